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


@pytest.mark.slow
def test_random_tables_lose_no_run(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(100):
        shape = rng.integers(4, 30), rng.integers(1, 4)
        values = rng.normal(rng.choice([0, 5]), 2, shape).round(rng.integers(0, 4))
        text = pd.DataFrame(values, columns=list("yab")[: shape[1]]).to_csv(index=False)
        assert read(tmp_path, text)[0].sizes["sample"] == shape[0]
