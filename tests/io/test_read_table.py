import gzip
import json
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import uqflow as uq
from uqflow.core.status import Status

FRAME = pd.DataFrame(
    {
        "Débit": [1013.25, 870.5, 2200.125, 950.0, 1e-3, 7.5],
        "k": [2, 0, 1, 1, 2, 0],
        "y": [0.5, -1.25, np.nan, 3.0, np.inf, 0.0],
    }
)
pytestmark = pytest.mark.filterwarnings("ignore:.*counts as failed")
STATUS = [0, 0, Status.NO_OUTPUT, 0, Status.NOT_FINITE, 0]
WRITERS = {
    "csv": lambda path: FRAME.to_csv(path, index=False),
    "csv with its index": lambda path: FRAME.to_csv(path),
    "german": lambda path: FRAME.to_csv(path, sep=";", decimal=",", encoding="cp1252"),
    "tsv": lambda path: FRAME.to_csv(path, sep="\t", encoding="utf-16", index=False),
    "spaces": lambda path: path.write_text(FRAME.to_string(), "utf-8"),
    "aligned, with a hole": lambda path: path.write_text(
        FRAME[["Débit", "y", "k"]].to_string(na_rep=""), "utf-8"
    ),
    "single spaces": lambda path: FRAME.to_csv(path, sep=" ", index=False),
    "gzip": lambda path: path.write_bytes(gzip.compress(FRAME.to_csv().encode())),
    "xlsx": lambda path: FRAME.to_excel(path, engine="openpyxl", startrow=2, startcol=1),
    "parquet": lambda path: FRAME.set_axis([5, 3, 1, 0, 2, 4]).to_parquet(path),
    "netcdf 4": lambda path: FRAME.to_xarray().to_netcdf(path, engine="h5netcdf"),
    "netcdf 3": lambda path: FRAME.to_xarray().to_netcdf(path, engine="scipy"),
}


def read(tmp_path, text, outputs=("y",), **options):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    return uq.read_table(tmp_path / "t.csv", outputs=outputs, **options)


@pytest.mark.filterwarnings("ignore:.*'index'")
@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_the_same_runs(tmp_path, form):
    WRITERS[form](tmp_path / "t.xlsx")  # the suffix plays no part
    runs = uq.read_table(tmp_path / "t.xlsx", outputs=["y"])
    assert list(runs["input"].values) == ["Débit", "k"]
    np.testing.assert_array_equal(runs["input_x"], FRAME[["Débit", "k"]])
    np.testing.assert_array_equal(runs["y"], FRAME["y"])
    assert runs["run_status"].values.tolist() == STATUS


@pytest.mark.parametrize("gap", ["", "NaN", "#N/A", "failed", "-", "-1.#IND"])
@pytest.mark.parametrize("row", [0, 2, 4])
def test_an_empty_output_is_a_failed_run(tmp_path, gap, row):
    lines = [f"r{i},{i}.5,{gap if i == row else i}" for i in range(5)]
    with pytest.warns(uq.UQFlowWarning, match=f"line {row + 2}, column 'y': .* run {row} counts"):
        runs = read(tmp_path, "\n".join(["name,x,y", *lines]), inputs=["x"])
    with pytest.raises(uq.FailedRunsError, match=f"1 of 5 runs failed .*: {row}"):
        uq.moments(runs).compute()
    assert uq.moments(runs, failed="drop")["mean"].values == pytest.approx((10 - row) / 4)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Versuch", [1, 2, 3, 4, 5, 6]),
        ("Versuch", [104, 101, 106, 102, 103, 105]),
        ("run_id", [7, 19, 4, 88, 5, 23]),
        ("JobID", [70, 70, 70, 81, 81, 81]),
        ("seed", [831, 22, 94711, 5, 77, 1]),
        ("part", ["007", "012", "300", "041", "007", "650"]),
        ("tag", ["1e3", "a17", "b2", "c9", "2e5", "d1"]),
        ("day", ["2024-01-0" + str(day) for day in range(1, 7)]),
        ("material", ["steel", "oak"] * 3),
    ],
)
def test_ids_and_texts_are_left_out_with_a_warning(tmp_path, name, cells):
    with pytest.warns(uq.UQFlowWarning, match=f"not taken as inputs: '{name}'"):
        runs = read(tmp_path, FRAME.assign(**{name: cells}).to_csv(index=False))
    assert list(runs["input"].values) == ["Débit", "k"]


def test_an_inner_diameter_is_no_id_and_a_named_column_is_taken(tmp_path):
    text = FRAME.assign(y=1, ID=np.linspace(0.1, 0.2, 6), n=range(6)).to_csv(index=False)
    with pytest.warns(uq.UQFlowWarning, match="'n'"):
        assert list(read(tmp_path, text)["input"].values) == ["Débit", "k", "ID"]
    with warnings.catch_warnings(action="error"):
        assert read(tmp_path, text, inputs=["n", "k"])["input_x"].values[1].tolist() == [1, 0]


def test_rising_whole_numbers_are_taken_with_a_warning(tmp_path):
    with pytest.warns(uq.UQFlowWarning, match="'load' was taken as an input"):
        runs = read(tmp_path, FRAME.assign(load=range(0, 600, 100)).to_csv(index=False))
    assert "load" in runs["input"]


def test_runs_named_like_totals(tmp_path):
    text = "m,x,y\nmin,1.5,2\nSubtotal,1.5,2\nnominal,2.5,3\nmax,3.5,4\nTotal,7.5,9\n"
    with pytest.warns(uq.UQFlowWarning) as caught:
        assert read(tmp_path, text, inputs=["x"])["y"].values.tolist() == [2, 2, 3, 4]
    assert "line 6 was left out" in str(caught[0].message)
    assert "line 3 was taken as a run" in str(caught[1].message)


@pytest.mark.parametrize(("y", "x"), [("2,5", 1234), ("2", 1.234)])
def test_a_point_among_semicolons_is_never_guessed_in_silence(tmp_path, y, x):
    with pytest.warns(uq.UQFlowWarning, match=f"line 2, column 'x': '1.234' was read as {x};"):
        assert read(tmp_path, f"x;y\n1.234;{y}\n")["input_x"].values == x
    assert read(tmp_path, f"x;y\n1.234;{y}\n", decimal=",")["input_x"].values == 1234


def test_a_named_text_column_is_a_category(tmp_path):
    runs = read(tmp_path, "m,y\nsteel,1\noak,2\nsteel,3\noak,4\n", inputs=["m"])
    assert runs["input_x"].values.ravel().tolist() == [1, 0, 1, 0]
    assert '"m": ["oak", "steel"]' in runs.attrs["inputs"]


@pytest.mark.parametrize("grades", [["304", "316", "316L"], ["10.9", "12.9", "8.8", "A2"]])
def test_a_category_whose_labels_are_mostly_numbers(tmp_path, grades):
    text = "m,x,y\n" + "".join(f"{m},{i / 8},{i / 4}\n" for i, m in enumerate(grades * 3))
    runs = read(tmp_path, text, inputs=["m"])
    assert json.loads(runs.attrs["inputs"])["labels"] == {"m": grades}
    assert runs["input_x"].values.ravel().tolist() == [*range(len(grades))] * 3
    with pytest.warns(uq.UQFlowWarning, match=r"'m' \(text\)"):
        read(tmp_path, text)
    with pytest.raises(uq.UQFlowError, match="'1O' is not a number"):
        read(tmp_path, "m,y\n" + "10,0.5\n20,1.5\n" * 3 + "1O,2.5\n", inputs=["m"])


@pytest.mark.parametrize("head", ["Q [m3/s],y (m)", "Q,y\nm3/s,m", "Q,y\n[m3/s],[m]"])
def test_units_are_kept(tmp_path, head):
    runs = read(tmp_path, head + "\n1.5,2\n2.5,3\n")
    assert runs["input_units"].to_series().to_dict() == {"Q": "m3/s"}
    assert runs["y"].attrs["units"] == "m"


def test_fields(tmp_path):
    runs = read(tmp_path, "x,y[t=0.5],y[t=2]\n0.5,1,2\n1.5,3,\n")
    assert runs["y"].sel(t=0.5).values.tolist() == [1, 3]
    assert runs["run_status"].values.tolist() == [0, Status.NO_OUTPUT]

    pd.DataFrame({"x": [0.5, 1.5, 2.5], "y": [None, [1, 2], [3, 4]]}).to_parquet(tmp_path / "p")
    values = uq.read_table(tmp_path / "p", outputs="y")["y"]
    np.testing.assert_array_equal(values, [[np.nan, np.nan], [1, 2], [3, 4]])

    data = {"x": ("case", [0.5, 1.5]), "y": (("t", "case"), [[1, 2], [3, 4], [5, 6]])}
    xr.Dataset(data, {"t": [0, 1, 4]}).to_netcdf(tmp_path / "n")
    assert uq.read_table(tmp_path / "n", outputs="y")["y"].sel(t=4).values.tolist() == [5, 6]


def test_a_column_headed_output(tmp_path):
    with pytest.warns(uq.UQFlowWarning, match="'output' is called 'Output'"):
        runs = read(tmp_path, "input,output\n0.5,1\n1.5,3\n", outputs=["output"])
    assert uq.moments(runs)["mean"].sel(output="Output").values == 2


def test_outputs_alone(tmp_path):
    assert uq.moments(read(tmp_path, "y\n1\n2\n6\n"))["mean"].values == pytest.approx(3)


def test_two_sheets_need_a_choice(tmp_path):
    book = openpyxl.Workbook()
    for sheet, value in ((book.active, 2), (book.create_sheet("new"), 3)):
        sheet.append(["x", "y"])
        sheet.append([0.5, value])
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(uq.UQFlowError, match="'Sheet' and 'new' both"):
        uq.read_table(tmp_path / "t.xlsx", outputs=["y"])
    assert uq.read_table(tmp_path / "t.xlsx", outputs=["y"], sheet="new")["y"].values == [3]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,y\n1.5,2\n,3\n2.5,4\n", {}, "line 3, column 'x': is empty"),
        ("x,y\n1.5,2\n1.5x,3\n2.5,4\n", {}, "line 3, column 'x': '1.5x' is not a number"),
        ("x,y\n1.5,2\n2.5,high\n3.5,4\n", {}, "line 3, column 'y': 'high' is not a number"),
        ("x,y\na,2\nb,3\nc,4\n", {"inputs": ["x"]}, "line 2, column 'x': 'a' is not a number"),
        ('x,y\n"1,234",2\n', {}, "line 2, column 'x': '1,234' may mean"),
        ("x,x,y\n1.5,2.5,3\n", {}, "columns 1 and 2 are both named 'x'"),
        ("x,y\n1,2\n", {"inputs": ["x", "y"]}, "'y' is named twice, or is an output"),
        ("x,stress\n1,2\n", {"outputs": ["stres"]}, "did you mean 'stress'"),
        ("x,y\n1,2\n", {"outputs": []}, "outputs: give the names"),
        ("x,y\n1,2\n", {"decimal": ";"}, "decimal"),
        ("x,y\n", {}, "no rows"),
        ("1.5,2\n2.5,3\n", {}, "no line above the numbers"),
        ("PAR1 and no more", {}, "damaged Parquet"),
        ("CDF\x01 and no more", {}, "damaged NetCDF"),
    ],
)
def test_refusals_name_the_line_and_the_cause(tmp_path, text, options, message):
    with pytest.raises(uq.UQFlowError, match=message):
        read(tmp_path, text, **options)
