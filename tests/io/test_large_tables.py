"""Lazy reading, with blocks made so small that a short file has many."""

import numpy as np
import pandas as pd
import pytest

import uqflow as uq
from tests.io.tables import heard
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
    "statistics": PLAIN + "Durchschnitt,1,,2\nStreuung,1,,2\n",
    "row names": FRAME.set_index("name").to_csv(index_label=False, quoting=2),
    "zones": 'VARIABLES = "y" "x" "wood"\n'
    + FRAME[["y", "x", "wood"]]
    .to_csv(index=False, header=False, sep=" ", na_rep="nan")
    .replace("\nnan", '\nZONE T="next", I= 97\nnan'),
    "errors": FRAME[["y", "x", "wood"]].to_csv(index=False, na_rep="#¡VALOR!"),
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


def test_failed_runs_far_down(tmp_path):
    late = np.arange(600) >= 590
    frame = FRAME.assign(y=np.where(late, -999, np.arange(600) % 61 / 7))
    frame.assign(status=np.where(late, "killed", "ok")).to_csv(tmp_path / "t", index=False)
    said = heard(tmp_path / "t", inputs=["x"])[1]
    assert ("status='status'" in said, "failed_values=[-999]" in said) == (True, True)
    for option in ({"status": "status"}, {"failed_values": [-999]}):
        runs, _ = heard(tmp_path / "t", inputs=["x"], **option)
        np.testing.assert_array_equal(runs["run_status"] != 0, late)


@pytest.mark.parametrize("statistics", [["sum"], ["mean", "std"], []])
def test_no_headings_and_statistics_with_no_label(tmp_path, statistics):
    frame = pd.DataFrame(1 + RNG.random((600, 2)))
    pd.concat([frame, *(frame.agg([name]) for name in statistics)]).to_csv(
        tmp_path / "t", index=False, header=False
    )
    runs, said = heard(tmp_path / "t", [2])
    np.testing.assert_array_equal(runs["2"][:600], frame[1])
    assert ("if it is a total" in said) == bool(statistics)


@pytest.mark.parametrize("is_spaced", [False, True])
def test_last_rows_below_the_only_gap(tmp_path, is_spaced):
    lines = pd.DataFrame(RNG.random((600, 2)), columns=["x", "y"]).to_csv(index=False).split()
    lines[3] += "\n" * is_spaced
    (tmp_path / "t").write_text("\n".join([*lines, "", "0.5,0.5", "0.29,0.29"]))
    assert ("below a gap" in heard(tmp_path / "t")[1]) != is_spaced


def test_remarks_that_begin_far_down(tmp_path):
    frame = FRAME.assign(y=1.5, note=np.where(np.arange(600) >= 590, "diverged", ""))
    frame.to_csv(tmp_path / "t", index=False)
    assert "status='note'" in heard(tmp_path / "t", inputs=["x"])[1]
