"""Runs that a table marks as failed: by an error, a status column or a sentinel value."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq
from tests.io.tables import heard, read
from uqflow.io import read_column

RNG = np.random.default_rng(0)
A, B = RNG.random((2, 1000))
BAD = np.arange(1000) % 100 < 29
ERRORS = "#¡DIV/0! #SPILL! ##### #NOM? #ДЕЛ/0! #Н/Д #N/D #ARVO! #¿NOMBRE? #CALC! Err:502"


def table(y, **more):
    return pd.DataFrame({"a": A, "b": B, **more, "y": y}).to_csv(index=False)


@pytest.mark.parametrize("error", ERRORS.split())
@pytest.mark.parametrize("delimiter", [",", "\t", " "])
def test_a_spreadsheet_error_is_no_comment(tmp_path, error, delimiter):
    text = f"y,x1,x2\n3.5,1.5,2.5\n{error},2.8,1.4\n1.2,0.5,0.7\n".replace(",", delimiter)
    runs, _ = read(tmp_path, text)
    assert (runs["run_status"] == 0).values.tolist() == [True, False, True]
    assert runs["input_x"].values[1].tolist() == [2.8, 1.4]


@pytest.mark.parametrize("line", ["#####", "### part 2 ###", "#TODO! check", "#2.8,1.4,3", "#NOTE"])
def test_comments_stay_comments(tmp_path, line):
    runs, said = read(tmp_path, f"y,x1,x2\n3.5,1.5,2.5\n{line}\n1.2,0.5,0.7\n")
    assert (runs["y"].values.tolist(), said) == ([3.5, 1.2], "")


COLUMNS = [
    ("status", "ok", "failed"),
    ("Status", "Succeeded", "Not succeeded"),
    ("outcome", "Converged", "max. iterations"),
    ("message", "", "solver crashed"),
    ("converged", 1, 0),
    ("success", True, False),
    ("exit_code", 0, 137),
    ("failed", "no", "yes"),
    ("Error", 0, 1),
]


@pytest.mark.parametrize(("name", "good", "bad"), COLUMNS)
def test_a_status_column_is_heeded_or_named(tmp_path, name, good, bad):
    text = table(A + B, **{name: [bad if each else good for each in BAD]})
    for inputs in (None, ["a", "b"]):
        runs, said = read(tmp_path, text, inputs=inputs)
        assert (list(runs["input"].values), f"set status={name!r}" in said) == (["a", "b"], True)
    runs, said = read(tmp_path, text, status=name)
    np.testing.assert_array_equal(runs["run_status"] != 0, BAD)
    assert (runs["y"].mean().item(), said) == (pytest.approx((A + B)[~BAD].mean()), "")
    assert read(tmp_path, text, inputs=["a"], status=False)[1] == ""


def test_an_unknown_word_counts_as_failed_and_is_named(tmp_path):
    runs, said = read(tmp_path, "x,s,y\n1.5,OK.,1\n2.5,coarse mesh,2\n", status="s")
    assert ((runs["run_status"] == 0).values.tolist(), "'coarse mesh'" in said) == (
        [True, False],
        True,
    )


def test_each_failure_may_have_its_own_message(tmp_path):
    text = table(A, log=[f"diverged at step {i}" if bad else "" for i, bad in enumerate(BAD)])
    assert "status='log'" in read(tmp_path, text)[1]
    assert (read(tmp_path, text, status="log")[0]["run_status"] != 0).sum() == 290


def test_two_rows_are_enough(tmp_path):
    assert (
        "status='status'" in read(tmp_path, "x1,x2,status,y\n1.5,2.5,ok,3.5\n2.5,1.5,failed,0")[1]
    )


def test_a_status_that_the_outputs_already_show_needs_no_word(tmp_path):
    text = table(np.where(BAD, np.nan, A), status=np.where(BAD, "failed", "ok"))
    assert "status=" not in read(tmp_path, text)[1]


def test_numbers_that_may_mean_either(tmp_path):
    text = table(A + B, status=np.where(BAD, 0, 1), flag=np.where(BAD, -2, 3 + (A > 0.5)))
    runs, said = read(tmp_path, text, inputs=["a"], status="status")
    assert ((runs["run_status"] != 0).sum(), "status='status=1'" in said) == (290, True)
    assert (read(tmp_path, text, status="status=0")[0]["run_status"] != 0).sum() == 710
    assert (read(tmp_path, text, status="flag=3,4")[0]["run_status"] != 0).sum() == 290
    with pytest.raises(uq.UQFlowError, match="not clear which mark a good run"):
        read(tmp_path, text, status="flag")
    with pytest.raises(uq.UQFlowError, match="holds no '7'"):
        read(tmp_path, text, status="flag=7")


def test_a_status_in_parquet(tmp_path):
    pd.DataFrame({"a": A, "converged": ~BAD, "y": B}).to_parquet(tmp_path / "t")
    assert "status='converged'" in heard(tmp_path / "t")[1]
    runs, _ = heard(tmp_path / "t", status="converged")
    np.testing.assert_array_equal(runs["run_status"] != 0, BAD)


@pytest.mark.parametrize(
    ("y", "sentinel", "bad"),
    [
        (A + B, -1, BAD),
        (1000 * A, -1, BAD),
        (A - 3 * B, -1, BAD),
        ((50 * A).round(), -1, BAD),
        (3 + A, 0, BAD),
        (np.exp(0.4 * stats.norm.ppf(A)), 0, BAD),
        (-stats.gamma(12).ppf(A), 0, np.arange(1000) == 7),
        (A + B, -999.25, np.arange(1000) == 7),
        (A + B, 1e30, np.arange(1000) == 7),
        (A + B, 9999, np.arange(1000) == 7),
        (A + B, 500, BAD),
        (A + B, np.finfo(float).max, BAD),
    ],
)
def test_a_sentinel_is_heeded_or_named(tmp_path, y, sentinel, bad):
    text = table(np.where(bad, sentinel, y))
    assert f"in {bad.sum()} of 1,000 runs" in (said := read(tmp_path, text)[1])
    assert f"failed_values=[{sentinel}]" in said
    runs, said = read(tmp_path, text, failed_values=[sentinel])
    np.testing.assert_array_equal(runs["y"], np.where(bad, np.nan, y))
    assert ((runs["run_status"] != 0).sum(), said) == (bad.sum(), "")
    assert read(tmp_path, text, failed_values=[])[1] == ""


def test_a_second_sentinel_a_text_and_single_precision(tmp_path):
    y = np.where(BAD, np.where(A < 0.5, -1, -2), A)
    assert "failed_values=[-2]" in read(tmp_path, table(y), failed_values=[-1])[1]
    runs, _ = read(tmp_path, table(np.where(BAD, "No conv.", A)), failed_values=["no conv."])
    assert (runs["run_status"] != 0).sum() == 290
    pd.DataFrame({"y": np.where(BAD, -999.9, A).astype("f4")}).to_parquet(tmp_path / "p")
    assert "failed_values=[-999.9]" in heard(tmp_path / "p")[1]
    assert (heard(tmp_path / "p", failed_values=-999.9)[0]["run_status"] != 0).sum() == 290


@pytest.mark.parametrize(
    "y",
    [
        np.maximum(A - 0.3, 0),
        np.maximum(A - 0.99, 0),
        np.clip(4 * A - 2, -1, 1),
        np.minimum(1 / A, 20),
        np.maximum(stats.norm(2).ppf(A), 0),
        np.sqrt(np.maximum(A - 0.3, 0)),
        np.sign(A - 0.5),
        (A > 0.9) * 1.0,
        RNG.poisson(3, 1000),
        RNG.poisson(3, 1000) - 1,
        RNG.normal(0, 2, 1000).round(1),
        (1 / A**2).round(),
        1e22 * (1 + A),
    ],
)
def test_outputs_with_limits_and_ties_are_left_in_peace(tmp_path, y):
    assert read(tmp_path, table(y))[1] == ""


def test_no_load_gives_no_response(tmp_path):
    load = np.where(BAD, 0, 100.5)
    assert read(tmp_path, table(load * (3 + A), load=load))[1] == ""


def test_a_sentinel_among_inputs_or_measurements(tmp_path):
    text = table(A, c=np.where(np.arange(1000) == 4, -9999, B))
    assert "line 6, column 'c': -9999 was taken as a value" in read(tmp_path, text)[1]
    with pytest.warns(uq.UQFlowWarning, match="-9999 was taken as a value"):
        read_column(tmp_path / "t", "c")
