"""Lazy reading, with blocks made so small that a short file has many."""

import numpy as np
import pandas as pd
import pytest

import uqflow as uq
from tests.support import nothing_computes
from uqflow.io import netcdf, opening, parquet
from uqflow.io.text import blocks

pytestmark = pytest.mark.filterwarnings("ignore:.*counts as failed")

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "name": [f"r{i}" for i in range(600)],
        "x": RNG.normal(size=600) * 10.0 ** RNG.integers(-20, 20, 600),
        "wood": ["oak", "elm"] * 299 + ["ash", "oak"],
        "y": np.where(np.arange(600) % 97 == 96, np.nan, RNG.normal(size=600)),
    }
)
PLAIN = FRAME.to_csv(index=False)
FORMS = {
    "plain": PLAIN,
    "no last line end": PLAIN.rstrip(),
    "windows": "\ufeff" + PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "stray return": PLAIN.replace("\nr400,", "\rr400,"),
    "german": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted": FRAME.to_csv(index=False, quoting=1),
    "spaces": FRAME.to_csv(index=False, sep=" ", na_rep="nan").replace(" ", "  \t"),
    "numbers first": FRAME[["y", "x", "wood"]].to_csv(index=False),
    "title": "Runs of 3 May\n\n" + PLAIN,
    "blank rows": PLAIN.replace("\nr30", "\n\n,,,\n  \nr30"),
    "comments": PLAIN.replace("\nr30", "\n#r1,1,oak,2\nr30"),
    "joined": PLAIN.replace("\nr300", "\nname,x,wood,y\nr300"),
    "line breaks in cells": FRAME.assign(name="a\n1,2,oak,3\nb").to_csv(index=False),
    "totals": PLAIN + "\nTotal,1,,2\nMade with version 3\n",
    "fortran": PLAIN.replace("e+", "D+").replace("e-", "D-"),
}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(opening, "LARGE_TEXT_BYTES", 1000)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 4000)
    monkeypatch.setattr(blocks, "HEAD_BYTES", 500)
    for module in (parquet, netcdf):
        monkeypatch.setattr(module, "SMALL_CELLS", 100)
        monkeypatch.setattr(module, "PIECE_CELLS", 400)
    monkeypatch.setattr(parquet, "LARGEST_PIECE_CELLS", 900)


def check(path):
    with nothing_computes():
        runs = uq.read_table(path, outputs=["y"], inputs=["x", "wood"])
    runs = runs.compute()
    np.testing.assert_array_equal(runs["input_x"][:, 0], FRAME["x"])
    np.testing.assert_array_equal(runs["input_x"][:, 1], FRAME["wood"].astype("category").cat.codes)
    np.testing.assert_array_equal(runs["y"], FRAME["y"])
    np.testing.assert_array_equal(runs["run_status"] != 0, FRAME["y"].isna())


@pytest.mark.filterwarnings("ignore:.*left out")
@pytest.mark.parametrize("form", FORMS)
def test_text_in_blocks(tmp_path, form):
    (tmp_path / "t").write_bytes(FORMS[form].encode())
    check(tmp_path / "t")


@pytest.mark.parametrize("rows", [7, 250, 600])
def test_parquet_in_row_groups(tmp_path, rows):
    FRAME.to_parquet(tmp_path / "t", row_group_size=rows)
    check(tmp_path / "t")


def test_a_folder_of_parquet_parts(tmp_path):
    for part in range(12):
        FRAME[50 * part : 50 * part + 50].to_parquet(tmp_path / f"part.{part}.parquet")
    check(tmp_path)


def test_netcdf_in_slices(tmp_path):
    FRAME.to_xarray().to_netcdf(tmp_path / "t")
    check(tmp_path / "t")


def test_workers_read_the_file(tmp_path, client):
    (tmp_path / "t").write_text(PLAIN)
    check(tmp_path / "t")


def test_a_late_mistake_is_found_when_computed_and_names_its_line(tmp_path):
    (tmp_path / "t").write_text("Title\n\n" + PLAIN.replace("r500,", "\nr500,?!") + "Total,1,,2\n")
    with pytest.warns(uq.UQFlowWarning, match="line 605 was left out"):
        runs = uq.read_table(tmp_path / "t", outputs=["y"], inputs=["x"])
    with pytest.raises(uq.UQFlowError, match="line 505, column 'x'"):
        runs.compute()


def test_a_file_that_changed_is_refused(tmp_path):
    (tmp_path / "t").write_text(PLAIN)
    runs = uq.read_table(tmp_path / "t", outputs=["y"], inputs=["x"])
    (tmp_path / "t").write_text(PLAIN + "r600,1,oak,2\n")
    with pytest.raises(uq.UQFlowError, match="has changed"):
        runs.compute()
