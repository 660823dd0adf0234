"""Tables as other programs write them, and with no headings."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import uqflow as uq
from tests.io.tables import heard, read

X, Y = [[1.5, 2.5], [0.25, 4], [7, 1.125]], [3.5, -1, 2]
ROWS = "1.5 2.5 3.5\n0.25 4 -1\n7 1.125 2\n"
CSV = ROWS.replace(" ", ",")
NAMED = "".join(f'"{i}",{line}\n' for i, line in enumerate(CSV.split(), 1))
FORMS = {
    "uranie": "#COLUMN_NAMES: x1| x2| y\n\n" + ROWS,
    "uranie, in full": "#NAME: beam\n#TITLE: x1 and y\n#COLUMN_NAMES: x1|x2|y\n#COLUMN_TYPES: D|D|D"
    "\n#COLUMN_TITLES: x_{1} | x_{2} | y\n\n" + ROWS,
    "tecplot": 'VARIABLES = "x1" "x2" "y"\n' + ROWS,
    "tecplot, with commas": 'TITLE = "a"\nVARIABLES="x1","x2","y"\nZONE I= 3, F=POINT\n' + ROWS,
    "tecplot, bare": "variables = x1, x2, y\n" + ROWS,
    "tecplot, over commas": 'VARIABLES = "x1", "x2", "y"\n' + CSV,
    "tecplot, a name a line": 'TITLE = "a"\nVARIABLES = "x1"\n"x2"\n"y"\nZONE T="b"\n I=3, J=1\n'
    " DT=(SINGLE SINGLE SINGLE )\n" + ROWS,
    "tecplot, two zones": 'VARIABLES = "x1" "x2" "y"\nZONE T="a"\n'
    + ROWS.replace("\n7", '\nZONE T="b", I= 1\n7'),
    "r": '"x1","x2","y"\n' + NAMED,
    "r, spaces": ('"x1","x2","y"\n' + NAMED).replace(",", " "),
    "r, semicolons": ('"x1","x2","y"\n' + NAMED).replace(",", ";").replace(".", ","),
    "r, write.csv": '"","x1","x2","y"\n' + NAMED,
    "numpy, commas above spaces": "# x1,x2,y\n" + ROWS,
    "numpy, spaced commas above spaces": "# x1, x2, y\n" + ROWS,
    "numpy, spaces above commas": "# x1 x2 y\n" + CSV,
    "units": "x1,x2,y\n1,1,Pa\n" + CSV,
    "units, between spaces": "x1 x2 y\n1 - kg/m3\n" + ROWS,
}


@pytest.mark.parametrize("by_number", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_runs(tmp_path, form, by_number):
    by_number &= "above commas" not in form  # with no name to go by, that is any comment
    runs, said = read(tmp_path, FORMS[form], [3 + form.startswith("r") if by_number else "y"])
    assert list(runs["input"].values) == ["x1", "x2"]
    assert (runs["input_x"].values.tolist(), runs["y"].values.tolist()) == (X, Y)
    assert not said


@pytest.mark.parametrize("above", ["", "% Model:  plate.mph\n% Table:  Table 1 - T (K)\n"])
@pytest.mark.parametrize("width", [None, 25, 12])
@pytest.mark.parametrize("output", ["Temperature (K), Point: 1", "Temperature"])
def test_comsol(tmp_path, above, width, output):
    head = '% L (m),k (W/(m*K)),"Temperature (K), Point: 1"\n'
    text = head + CSV
    if width:
        rows = [["% L (m)", "k (W/(m*K))", "Temperature (K), Point: 1"]]
        rows += [line.split() for line in ROWS.splitlines()]
        text = "".join("".join(cell.ljust(width) for cell in row) + "\n" for row in rows)
    runs, said = read(tmp_path, above + text, [output])
    assert runs["input_units"].to_series().to_dict() == {"L": "m", "k": "W/(m*K)"}
    assert (runs["input_x"].values.tolist(), runs[output].values.tolist()) == (X, Y)
    assert (runs[output].units, said) == ("K", "")


def test_marked_units_and_a_unit_of_one(tmp_path):
    runs, _ = read(tmp_path, "#COLUMN_NAMES: x1 | x2 | y\n#COLUMN_UNITS: m | | N m\n" + ROWS)
    assert (runs["input_units"].values.tolist(), runs["y"].units) == (["m", ""], "N m")
    runs, _ = read(tmp_path, FORMS["units"])
    assert ("input_units" in runs, runs["y"].units) == (False, "Pa")


def test_headings_with_spaces_as_pandas_prints_them(tmp_path):
    frame = pd.DataFrame(X, columns=["wall thickness", "b"]).assign(y=Y)
    runs, _ = read(tmp_path, frame.to_string())
    assert runs["input_x"].sel(input=["wall thickness", "b"]).values.tolist() == X


@pytest.mark.parametrize("name", ["% fines", "# of bolts", "#cells", "% Cr"])
def test_a_heading_may_start_like_a_comment(tmp_path, name):
    runs, _ = read(tmp_path, f"{name},x2,y\n{CSV}", inputs=[name, "x2"])
    assert runs["input_x"].sel(input=[name, "x2"]).values.tolist() == X


def test_a_label_may_start_like_a_comment(tmp_path):
    text = "bar,x,y\nD12,1.5,3\n#4 bar,2.5,4\n#old,0.5,5\n# 3 May,1,2\nD16,3.5,6\n"
    runs, said = read(tmp_path, text, inputs=["x"])
    assert runs["y"].values.tolist() == [3, 4, 6]
    assert (said.count("left out"), "line 4 was left out" in said) == (1, True)


def test_texts_that_would_merge_as_numbers_are_labels(tmp_path):
    frame = pd.DataFrame({"version": ["1.1", "1.10", "1.2"] * 2, "y": np.arange(6) ** 2 / 7})
    frame.to_parquet(tmp_path / "p")
    frame.to_csv(tmp_path / "c", quoting=2, index=False)
    for name in "pc":
        runs, _ = heard(tmp_path / name, inputs=["version"])
        assert runs["input_x"].values.ravel().tolist() == [0, 1, 2] * 2


def test_netlogo(tmp_path):
    text = (
        '"BehaviorSpace results (NetLogo 6.4.0)"\n"ants.nlogo"\n"trial"\n"05/03/2024 10:00"\n'
        '"min-pxcor","max-pxcor","min-pycor","max-pycor"\n"-16","16","-16","16"\n'
        '"[run number]","x1","[step]","y"\n"2","1.5","40","3.5"\n"9","0.25","77","-1"\n'
    )
    runs, said = read(tmp_path, text)
    assert (runs["input_x"].values.tolist(), runs["y"].values.tolist()) == ([[1.5], [0.25]], Y[:2])
    assert said.endswith(
        "'[run number]', '[step]' (an id or a status). To use one, name the inputs"
    )
    assert "\n" not in said
    steps = "".join(
        f'"{run}","{run}.5","{step}","{step}.25"\n' for run in (1, 2) for step in (0, 1)
    )
    assert "several rows" in read(tmp_path, '"[run number]","x1","[step]","y"\n' + steps)[1]


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize("ids", [["3", "8", "20"], ["0.1", "0.2", "0.10"]])
def test_optislang(tmp_path, delimiter, ids):
    rows = ["# x1 x2 y", *map(" ".join, zip(ids, ROWS.splitlines(), strict=True))]
    runs, said = read(tmp_path, "\n".join(rows).replace(" ", delimiter))
    assert (runs["input_x"].values.tolist(), runs["y"].values.tolist()) == (X, Y)
    assert "not taken as inputs: '#'" in said


def test_a_concentration_in_brackets_is_an_input(tmp_path):
    assert read(tmp_path, "[Ca],[O2],y\n" + CSV)[0]["input_x"].values.tolist() == X


@pytest.mark.parametrize("words", ["TRUE FALSE", "true false", "WAHR FALSCH", "T F", "yes no"])
def test_a_true_or_false_output(tmp_path, words):
    true, false = words.split()
    runs, _ = read(tmp_path, f"x,y\n1.5,{true}\n2.5,{false}\n0.5,#N/A\n3.5,{false}\n")
    np.testing.assert_array_equal(runs["y"], [1, 0, np.nan, 0])


BARE = "0,1.5,20,0.11\n1,2.5,30,0.27\n2,3.5,10,0.47\n3,1.7,40,0.78\n4,2.9,25,1.18\n"
BARE += "5,2.2,35,1.82\n6,3.1,15,2.61\n"


@pytest.mark.parametrize("header", [None, False])
@pytest.mark.parametrize("output", [4, "4"])
@pytest.mark.parametrize("above", ["", "# made on 3 May\n", "Beam study\n\n"])
def test_columns_with_no_headings_go_by_number(tmp_path, header, output, above):
    runs, said = read(tmp_path, above + BARE, [output], header=header)
    assert runs["4"].values.tolist() == [0.11, 0.27, 0.47, 0.78, 1.18, 1.82, 2.61]
    assert list(runs["input"].values) == ["2", "3"]
    assert "not taken as inputs: '1'" in said


@given(st.lists(st.lists(st.integers(0, 4), min_size=3, max_size=3), min_size=2, max_size=3))
def test_no_run_is_ever_taken_for_headings(tmp_path, rows):
    text = "\n".join(",".join(map(str, row)) for row in rows)
    options = {"outputs": ["3"], "inputs": ["1"], "decimal": "."}
    assert read(tmp_path, text, header=False, **options)[0].sizes["sample"] == len(rows)
    try:
        assert read(tmp_path, text, **options)[0]["3"].values.tolist() == [row[2] for row in rows]
    except uq.UQFlowError as error:
        assert "header=False" in str(error)


@pytest.mark.parametrize(
    ("head", "output", "header"),
    [
        ("0,1,2", "2", None),
        ("400,500,600", "600", None),
        ("5,1,3", "3", True),
        ("Study 7\n9,9,9\n5,1,3", "3", 3),
        ("a,b,3", "3", None),
    ],
)
def test_headings_that_are_numbers(tmp_path, head, output, header):
    runs, _ = read(tmp_path, f"{head}\n{CSV}", [output], header=header)
    assert (runs["input_x"].values.tolist(), runs[output].values.tolist()) == (X, Y)


def test_a_first_run_that_failed_is_no_header(tmp_path):
    runs, _ = read(tmp_path, "r1,0.5,failed\nr2,1.5,2\nr3,2.5,7\n", [3], header=False)
    assert (runs["run_status"] == 0).values.tolist() == [False, True, True]


def test_a_first_run_with_a_word_is_not_lost_in_silence(tmp_path):
    assert "line 1 was taken for the headings" in read(tmp_path, "0.5,abc,9\n" + CSV, [3])[1]


def test_a_workbook_with_no_headings(tmp_path):
    pd.DataFrame(X).assign(y=Y).to_excel(tmp_path / "t.xlsx", header=False, index=False)
    assert heard(tmp_path / "t.xlsx", [3], header=False)[0]["3"].values.tolist() == Y


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("9.5,8.5,7.5\nx1,x2,y\n" + CSV, "line 1 lies above the table"),
        ("x1\tx2\ty\n" + NAMED.replace('"', "").replace(",", "\t"), "one heading too few"),
        ("x1,x2,y\n#OOPS,2,3\n" + CSV, "line 2 was left out as a comment"),
    ],
)
def test_what_is_left_out_is_said(tmp_path, text, warning):
    runs, said = read(tmp_path, text)
    assert (runs["input_x"].values.tolist(), warning in said) == (X, True)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("5,1,3\n" + CSV, {"outputs": ["3"]}, "line 1 may be a run or the headings"),
        ("0,1,2\n" + CSV, {"outputs": [3]}, "line 1 may be a run or the headings"),
        ("0.5,abc,9\n" + CSV, {"outputs": ["3"]}, "line 1 may be a run or the headings"),
        ("0.5,abc,9\n" + CSV, {"outputs": [3], "header": False}, "'abc' is not a number"),
        (CSV, {}, "by their numbers from 1"),
        (CSV, {"outputs": [4]}, "it has 3"),
        (CSV, {"header": False}, "with header=False, give columns by their numbers"),
        (CSV, {"header": 0}, "header: give False"),
        ("x1,x2,y\n" + CSV, {"header": 99}, "holds no rows of numbers"),
        ("x1,x2,y\n1,1,singular\n" + CSV, {}, "'singular' is not a number"),
        ("x1,y\n1,5,2\n2,5,3\n", {}, "has 3 cells, where the table has 2"),
        (f"# x1 x2 y\n{ROWS}# x2 x1 y\n{ROWS}", {}, "line 5 gives the headings again"),
        ('VARIABLES = "x1" "x2" "y"\nZONE I=3, F=BLOCK\n' + ROWS, {}, "column by column"),
        ('VARIABLES = "x1" "x2" "y"\nZONE N=3, E=1, F=FEPOINT\n' + ROWS, {}, "a mesh follows"),
        ('VARIABLES = "x1" "x2" "y"\nZONE\n ZONETYPE=FETriangle\n' + ROWS, {}, "a mesh follows"),
        ("A =\n\n   1.0e+03 *\n\n" + ROWS, {"outputs": [3]}, "line 3 is a factor"),
        ("   1.0e-04 *\n" + ROWS, {"outputs": [3], "header": False}, "line 1 is a factor"),
        ("x1 x2 y\n" + ROWS + "x2 x1 y\n" + ROWS, {}, "in another order"),
        (",0,1,2\nx,1.5,2.5,3\ny,4,5.5,6\n", {}, "line 3 has a name and then its values"),
        ("y 4 5.5 6\nF 1.5 2.5 3\nt 7 8 9.5\n", {}, "line 1 has a name and then its values"),
    ],
)
def test_refusals(tmp_path, text, options, message):
    with pytest.raises(uq.UQFlowError, match=message):
        read(tmp_path, text, **options)


def test_a_category_beside_headings_that_are_numbers_is_not_transposed(tmp_path):
    rows = [
        f"{wood},0.5,{i * i}.25,7.5\n" for i, wood in enumerate(["oak", "elm", "ash", "fir"] * 2)
    ]
    runs, _ = read(tmp_path, "wood,100,200,300\n" + "".join(rows), ["200"], inputs=["wood"])
    assert runs["200"].values.tolist() == [i * i + 0.25 for i in range(8)]


@pytest.mark.parametrize("title", ["Bolt study; mode f = block shear", "Taken at: f = fepoint 3"])
def test_a_title_is_no_zone(tmp_path, title):
    assert read(tmp_path, f"{title}\nx1,x2,y\n{CSV}")[0]["y"].values.tolist() == Y
