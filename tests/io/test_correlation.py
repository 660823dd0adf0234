import numpy as np
import openpyxl
import pytest

from uqflow import UQFlowError
from uqflow.io import read_correlation

NAMES = ["Q", "Débit", "Zv"]
MATRIX = [[1, 0.5, -0.25], [0.5, 1, 0.125], [-0.25, 0.125, 1]]
FULL = ",Q,Débit,Zv\nQ,1,0.5,-0.25\nDébit,0.5,1,0.125\nZv,-0.25,0.125,1\n"
FORMS = {
    "labelled": FULL,
    "corner": "input" + FULL,
    "title": "Correlations of Q and Zv, 2024\n\n" + FULL + "\nSource: survey\n",
    "semicolons": FULL.replace(",", ";").replace(".", ","),
    "spaces": FULL.replace(",", "  ").replace(".", ","),
    "padded": FULL.replace(",", " , ").replace("\n", ",\r\n") + ",,,,\r\n",
    "case": FULL.upper(),
    "reordered": ",Zv,Q,Débit\nDébit,0.125,0.5,1\nZv,1,-0.25,0.125\nQ,-0.25,1,0.5\n",
    "lower": ",Q,Débit,Zv\nQ,1\nDébit,0.5,1\nZv,-0.25,0.125,1\n",
    "lower, no diagonal": ",Q,Débit,Zv\nQ,,,\nDébit,0.5,,\nZv,-0.25,0.125,\n",
    "lower, zeros": "1,0,0\n0.5,1,0\n-0.25,0.125,1\n",
    "upper": ",Q,Débit,Zv\nQ,1,0.5,-0.25\nDébit,,1,0.125\nZv,,,1\n",
    "upper, spaces": "Q Débit Zv\nQ 1 0.5 -0.25\nDébit   1 0.125\nZv     1\n",
    "headings alone": "Zv,Q,Débit\n1,-0.25,0.125\n-0.25,1,0.5\n0.125,0.5,1\n",
    "commented headings": "# Zv Q Débit\n1 -0.25 0.125\n-0.25 1 0.5\n0.125 0.5 1\n",
    "row names alone": "Zv,1\nQ,-0.25,1\nDébit,0.125,0.5,1\n",
    "row names last": "Zv,Débit,Q,\n-0.25,0.5,1,Q\n0.125,1,0.5,Débit\n1,0.125,-0.25,Zv\n",
    "remarks": FULL.replace("Zv\n", "Zv,Remarks\n").replace("25\n", "25,see report\n"),
    "bare": "1 0.5 -0.25\n0.5 1 0.125\n-0.25 0.125 1\n",
    "bare, title": "Correlation matrix\n1;0,5;-0,25\n0,5;1;0,125\n-0,25;0,125;1\n",
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp850"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_matrix(tmp_path, form, encoding):
    (tmp_path / "c.csv").write_bytes(FORMS[form].encode(encoding))
    assert read_correlation(tmp_path / "c.csv", NAMES).tolist() == MATRIX


def test_inputs_left_out_are_uncorrelated(tmp_path):
    (tmp_path / "c.csv").write_text(",Zv,Q\nZv,1,\nQ,0.3,1\n")
    expected = [[1, 0, 0.3], [0, 1, 0], [0.3, 0, 1]]
    assert read_correlation(tmp_path / "c.csv", NAMES).tolist() == expected


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the survey of", 2024])
    sheet = book.create_sheet()
    sheet.append([None, None, *NAMES])
    for name, row in zip(NAMES, MATRIX, strict=True):
        sheet.append([None, name, *row])
    book.save(tmp_path / "c.xlsx")
    np.testing.assert_array_equal(read_correlation(tmp_path / "c.xlsx", NAMES), MATRIX)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FULL.replace("Zv", "Zvv"), "line 1: 'Zvv' is not an uncertain input; did you mean 'Zv'"),
        (FULL.replace("Q,1,0.5", "Q,1,0.4"), "line 2 gives 0.4 .* line 3 gives 0.5"),
        (FULL.replace("0.125", "1.25"), "line 3: '1.25' for Débit and Zv"),
        (FULL.replace("0.125", "high"), "line 3: 'high'"),
        (FULL.replace("0.125", ""), "line 3: gives nothing for Débit and Zv"),
        (FULL.replace("Q,1,", "Q,4,"), "line 2: the diagonal"),
        (FULL.replace("\nZv", "\nQ"), "'Q' twice"),
        ("a,b,c\n1,0,0\n0,1,0\n0,0,1\n", "'a' is not an uncertain input"),
        ("1,0.5\n0.5,1\n", "2 rows of up to 2 numbers, for the 3 inputs"),
        ("", "no correlation matrix"),
    ],
)
def test_refusals_name_the_line_and_the_cause(tmp_path, text, message):
    (tmp_path / "c.csv").write_text(text, "utf-8")
    with pytest.raises(UQFlowError, match=message):
        read_correlation(tmp_path / "c.csv", NAMES)
