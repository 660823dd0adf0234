"""Totals and statistics below a table are no runs, and no run is taken for one."""

import itertools

import numpy as np
import pandas as pd
import pytest

import uqflow as uq
from tests.io.tables import heard, read
from uqflow.io import read_column

FRAME = pd.DataFrame(np.random.default_rng(0).normal([30, 2, 400], [3, 0.1, 50], (12, 3)).round(2))
FRAME.columns = ["a", "b", "y"]
NAMES = ["ant", "bee", "cat", "dog", "eel", "fox", "gnu", "hen", "ibis", "jay", "koi", "lynx"]
IDS = {"numbers": range(1, 13), "codes": [f"r{i}" for i in range(12)], "names": NAMES}


@pytest.mark.parametrize(
    "labels",
    [
        ("Mean", "Std Dev"),
        ("Moyenne", "Écart type"),
        ("Mittel", "Max"),
        ("平均", "標準偏差"),
        ("среднее", "СКО"),
        ("P50", "P95"),
    ],
)
def test_words_below_numbered_runs(tmp_path, labels):
    text = "run,x,y\n1,1.5,3.5\n2,2.5,4.5\n3,0.5,1.2\n{},1.5,3.07\n{},1.0,1.69\n".format(*labels)
    runs, said = read(tmp_path, text)
    assert runs["y"].values.tolist() == [3.5, 4.5, 1.2]
    assert ("line 5 was left out" in said, "line 6 was left out" in said) == (True, True)


@pytest.mark.parametrize("ids", IDS)
@pytest.mark.parametrize("digits", [2, 9])
def test_all_that_pandas_describes(tmp_path, ids, digits):
    frame = FRAME.set_axis(IDS[ids])
    for labelled in (True, False):
        text = pd.concat([frame, frame.describe().round(digits)]).to_csv(index=labelled)
        assert read(tmp_path, text)[0]["y"].values.tolist() == FRAME["y"].tolist()


@pytest.mark.parametrize(
    "statistics",
    [
        ["sum"],
        ["mean"],
        ["mean", "std"],
        ["min", "max", "std"],
        ["min", "max"],
        ["mean", "std", "skew"],
    ],
)
@pytest.mark.parametrize("place", ["below", "above"])
@pytest.mark.parametrize("form", ["csv", "german", "xlsx"])
def test_statistics_with_no_label(tmp_path, statistics, place, form):
    parts = [FRAME, FRAME.agg(statistics[:: 1 if place == "below" else -1]).round(3)]
    frame, path = pd.concat(parts if place == "below" else parts[::-1]), tmp_path / "t.xlsx"
    if form == "xlsx":
        frame.to_excel(path, index=False)
    else:
        frame.to_csv(
            path, index=False, **({"sep": ";", "decimal": ","} if form == "german" else {})
        )
    runs, said = heard(path)
    assert (runs["y"].values.tolist(), "left out" in said) == (FRAME["y"].tolist(), True)


def test_a_total_of_the_output_alone_and_of_measurements(tmp_path):
    text = FRAME.to_csv(index=False) + f",,{FRAME['y'].sum():.2f}\n"
    assert read(tmp_path, text)[0].sizes["sample"] == 12
    (tmp_path / "loads").write_text(FRAME["y"].to_csv(index=False) + f"{FRAME['y'].mean()}\n")
    with pytest.warns(uq.UQFlowWarning, match="line 14 was left out"):
        assert read_column(tmp_path / "loads").tolist() == FRAME["y"].tolist()


@pytest.mark.parametrize("digits", [0, 1])
def test_a_rounded_mean_and_deviation_below_measurements(tmp_path, digits):
    for seed in range(10):
        values = np.random.default_rng(seed).normal(3550, 110, 10 + 4 * seed).round(digits)
        rows = [*values, *np.round([values.mean(), values.std(ddof=1)], digits)]
        (tmp_path / "fy").write_text("fy\n" + "".join(f"{each:.{digits}f}\n" for each in rows))
        with pytest.warns(uq.UQFlowWarning, match="was left out"):
            assert read_column(tmp_path / "fy").tolist() == values.tolist()


@pytest.mark.parametrize("mark", ["sentinel", "sentinel's row", "gap", "status"])
def test_statistics_of_the_good_runs_alone(tmp_path, mark):
    frame, is_bad = FRAME.copy(), FRAME.index == 4
    good = FRAME.assign(y=FRAME["y"].mask(is_bad)) if mark == "sentinel" else FRAME[~is_bad]
    if mark == "status":
        frame["status"] = np.where(is_bad, "failed", "ok")
    else:
        frame.loc[is_bad, "y"] = np.nan if mark == "gap" else -999
    text = pd.concat([frame, good.agg(["mean", "std"]).round(3)]).to_csv(index=False)
    assert read(tmp_path, text)[0]["input_x"].values.tolist() == FRAME[["a", "b"]].values.tolist()


@pytest.mark.parametrize("gap", ["\n", ",,\n", "-----\n", "\n\n"])
def test_last_rows_that_stand_apart_are_named(tmp_path, gap):
    text = FRAME.to_csv(index=False) + gap + FRAME.agg(["skew"]).to_csv(index=False, header=False)
    assert f"line {14 + gap.count(chr(10))} and any below it" in read(tmp_path, text)[1]


def test_gaps_that_set_no_statistic_apart(tmp_path):
    lines = FRAME.to_csv(index=False).splitlines()
    numbered = FRAME.to_csv(index_label="run").splitlines()
    for rows in (
        [lines[0], "", *lines[1:]],
        [*lines[:7], "", *lines[7:]],
        [*lines[:5], "", *lines[5:9], "", *lines[9:]],
        [*lines[:11], "", lines[0], *lines[11:]],
        [*lines[:11], "# restarted", *lines[11:]],
        [*numbered[:11], "", *numbered[11:]],
        [f"{line}\n" for line in lines],
    ):
        runs, said = read(tmp_path, "\n".join(rows), inputs=["a", "b"])
        assert (runs.sizes["sample"], said) == (12, "")


def test_a_subtotal_in_the_middle_is_named(tmp_path):
    text = FRAME.set_axis([*range(5), "Zwischensumme", *range(6, 12)]).to_csv()
    assert (
        "line 7 was taken as a run, though it is named 'Zwischensumme'" in read(tmp_path, text)[1]
    )


@pytest.mark.parametrize(
    "labels",
    [
        NAMES,
        ["nominal", *IDS["codes"][1:]],
        [*range(11), "3b"],
        ["oak", "elm"] * 6,
        ["low"] * 8 + ["average"] * 4,
        ["mean", "total", "max"] * 4,
    ],
)
def test_runs_with_names_stay(tmp_path, labels):
    runs, said = read(tmp_path, FRAME.set_axis(labels).to_csv(), inputs=["a", "b"])
    assert (runs.sizes["sample"], said) == (12, "")


@pytest.mark.parametrize("levels", [[10.25, 20.75], [0.125, 0.25, 0.375]])
@pytest.mark.parametrize("centres", [0, 1, 3])
def test_the_corner_and_the_centre_of_a_grid_stay(tmp_path, levels, centres):
    x = [*itertools.product(levels, repeat=3), *[[np.mean(levels)] * 3] * centres]
    frame = pd.DataFrame(x, columns=list("abc")).assign(y=np.prod(x, axis=1))
    runs, said = read(tmp_path, frame.to_csv(index=False))
    assert (runs.sizes["sample"], said) == (len(x), "")


@pytest.mark.parametrize("last", ["2,6,", "3,4,", "2,,"])
def test_an_empty_cell_is_no_proof_of_a_statistic(tmp_path, last):
    runs, said = read(tmp_path, f"a,b,y\n1,1,0.5\n0,3,1.7\n1,2,0.9\n0,0,1.2\n{last}\n")
    assert ((runs["run_status"] == 0).values.tolist(), "left out" in said) == (
        [True] * 4 + [False],
        False,
    )


def test_a_level_that_equals_a_statistic_stays(tmp_path):
    values = [1.0, 2.0, 3.0, 10.0, *[4.0] * 14]  # 4 is the count and the mean of the first four
    runs, said = read(tmp_path, "y\n" + "".join(f"{each}\n" for each in values))
    assert (runs["y"].values.tolist(), said) == (values, "")


@pytest.mark.slow
def test_random_tables_lose_no_run(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(100):
        shape = rng.integers(4, 30), rng.integers(1, 4)
        values = rng.normal(rng.choice([0, 5]), 2, shape).round(rng.integers(0, 4))
        text = pd.DataFrame(values, columns=list("yab")[: shape[1]]).to_csv(index=False)
        assert read(tmp_path, text)[0].sizes["sample"] == shape[0]
