import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqflow import UQFlowError, UQFlowWarning
from uqflow.io import read_column, read_text
from uqflow.io.text.cells import parse_number

PLAIN = "id,Débit,y\nr1,1234.5,-3\nr2,0.25,4\nr3,7,5\n"
FORMS = {
    "plain": PLAIN,
    "line ends": PLAIN.replace("\n", "\r", 1).replace("\n", "\r\n", 1).rstrip(),
    "blank rows": PLAIN.replace("\n", "\n\n ,, \n   \n"),
    "title": "Runs of 3 May, Débit in m3/s\nRows,3\n\n" + PLAIN,
    "groups": "id,in,out\n" + PLAIN,
    "units": PLAIN.replace("\n", "\n,m3/s,1\n".replace("1", "kg"), 1),
    "units in brackets": PLAIN.replace("Débit", "Débit [m3/s]"),
    "comments": "# made by hand\n" + PLAIN.replace("r2", "# r0,1,2\nr2"),
    "totals": PLAIN + "Total,1241.75,6\n",
    "joined": PLAIN.replace("r3", "id,Débit,y\nr3"),
    "semicolons": PLAIN.replace(",", ";").replace(".", ","),
    "thousands": PLAIN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "quoted": PLAIN.replace("1234.5", '"1,234.5"').replace("r2", '"two\nlines, quoted"'),
    "tabs": PLAIN.replace(",", "\t").replace("r1", "run 1"),
    "spaces": PLAIN.replace(",", "   ").replace(".", ","),
    "spaces, commented": "# " + PLAIN.replace(",", " "),
    "spaces, row names": PLAIN.replace("id,", "").replace(",", " "),
    "no-break spaces": PLAIN.replace(",", "\u00a0")
    .replace("1234", "1\u202f234")
    .replace("\u00a01\u202f", " 1\u202f"),
    "zero padding": PLAIN + "\0" * 100,
    "stray spaces": PLAIN.replace(",", " , "),
    "declared": "sep=;\n" + PLAIN.replace(",", ";"),
    "markdown": "```\n|id|Débit|\n|--|--:|\n|a|1234.5|\n|b|0.25|\n|c|7|\n```\n",
    "case": PLAIN.upper(),
    "decomposed": PLAIN.replace("é", "e\u0301"),
    "one column": "Débit\n1234,5\n0,25\n7\n",
    "shorter column": PLAIN + "r4,,6\n",
    "long log": "iteration 1 residual 0.5\n" * 300 + PLAIN.replace(",", " "),
}


@pytest.mark.filterwarnings("ignore::uqflow.UQFlowWarning")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_column(tmp_path, form):
    (tmp_path / "t").write_bytes(FORMS[form].encode())
    assert read_column(tmp_path / "t", "Débit").tolist() == [1234.5, 0.25, 7]


@pytest.mark.filterwarnings("ignore:.*'Elapsed'")
@pytest.mark.parametrize(
    "text",
    [
        "1 2.5\n2 3.5\n",
        "1,2.5\n2,3.5\n",
        "1;2,5\n2;3,5\n",
        "\t1\t\t2.5\n\t2\t\t3.5\n",
        "Results of case 7\n 1 0.25D+01\n 2 0.35D+01\nElapsed time 3 s\n",
        "t,v\ns,V\n1,2.5\n2,3.5\n",
        "2\n1 2.5\n2 3.5\n",
    ],
)
def test_column_by_number(tmp_path, text):
    (tmp_path / "t").write_bytes(gzip.compress(text.encode()))
    assert read_column(tmp_path / "t", 2).tolist() == [2.5, 3.5]


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ('a,b\n"1,234",2\n', "a", "line 2, column 'a': '1,234' may mean 1234 or 1.234"),
        ("a;b\n0.5;2\n0,5;3\n", "a", "line 3, column 'a': '0,5' lacks the decimal mark"),
        ("1,5\n2,25\n", 1, "line 1: '1,5' may be one number or two"),
        ('a\n950\n"1,008"\n', "a", "'1,008' may mean 1008 or 1.008"),
        ("Gap, mm\n1,95\n2,10\n", "Gap", "'1,95' may be one number or two"),
        ("Gap, mm\n1,95\n2,10\n", 1, "'1,95' may be one number or two"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "a", "line 2: has 4 cells, where the table has 2"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", "a", "line 3: has 2 cells"),
        ("a,b\n1,2\n,3\n4,5\n", "a", "line 3, column 'a': is empty"),
        ("a\nabout 12\n3\n", "a", "line 2, column 'a': 'about 12' is not a number"),
        ("a,b\n1_2,2\n", "a", "'1_2' is not a number"),
        ('a,b\n1,2\n"3,4\n5,6\n', "a", "line 3: a quote opens"),
        ("a,a\n1,2\n", "a", "both named 'a'"),
        ("flow,b\n1,2\n", "flw", "did you mean 'flow'"),
        ("a,b\n", "a", "no rows of numbers"),
        ("", "a", "is empty"),
    ],
)
def test_refusals_name_the_line_and_the_cause(tmp_path, text, column, message):
    (tmp_path / "t").write_text(text)
    with pytest.raises(UQFlowError, match=message):
        read_column(tmp_path / "t", column)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_in_any_encoding(tmp_path, encoding):
    (tmp_path / "t").write_bytes("Débit = 1\r\nµ = 2\r€\n".encode(encoding))
    assert read_text(tmp_path / "t") == "Débit = 1\nµ = 2\n€\n"


def test_a_stray_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "t").write_bytes("Débit, µ ".encode() + b"\xe9\n")
    assert read_text(tmp_path / "t") == "Débit, µ \ufffd\n"


def test_a_known_name_gives_the_code_page(tmp_path):
    (tmp_path / "t").write_bytes("Расход;y\n1,5;2\n".encode("cp1251"))
    assert read_column(tmp_path / "t", "Расход").tolist() == [1.5]
    with pytest.warns(UQFlowWarning, match="not UTF-8"):
        read_text(tmp_path / "t")


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "1.5D+03": 1500,
        "1.5-100": 1.5e-100,
        "−2.5": -2.5,
        "(2.5)": -2.5,
        "2.5-": -2.5,
        "1\u00a0234.5": 1234.5,
        "12.5%": 0.125,
        "１２": 12,
        "10³": None,
        "2024-105": None,
        "31.01.2024": None,
        "1,23": None,
    }.items(),
)
def test_spellings_of_numbers(text, value):
    assert parse_number(text) == value


@given(st.floats(allow_nan=False))
def test_every_float_is_read_exactly(value):
    assert parse_number(repr(value)) == value
    assert parse_number(repr(value).replace(".", ","), ",") == value
