import csv
import json

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import uqflow as uq
from tests.support import runs_of
from uqflow.core.points import design_dataset
from uqflow.io import export

FORMATS = ["csv", "tsv", "parquet", "nc"]
LABELS = ["=A1", "none", 'oak, "old"']


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(export, "BATCH_CELLS", 50)


@pytest.fixture
def runs():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=12) * 1e-12, np.arange(12) * 10**14, np.arange(12) % 3])
    description = {"names": ["@x", "k", "wood"], "integers": ["k"], "labels": {"wood": LABELS}}
    runs = design_dataset({"input_x": da.from_array(x)}, description, "lhs", seed=3)
    status = np.array([4, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, -1], np.int8)
    runs["=y"] = ("sample", rng.normal(size=12), {"units": "m"})
    runs["m/s"] = ("sample", rng.normal(size=12))
    runs["T"] = (("sample", "time", "side"), rng.normal(size=(12, 3, 2)))
    for name in ("=y", "m/s", "T"):
        runs[name][status != 0] = np.nan
    runs["run_status"] = ("sample", status)
    return runs.assign_coords(time=[0, 0.1 + 0.2, 1e-9], side=["in", "out"]).chunk(sample=5)


@pytest.mark.filterwarnings("error::uqflow.UQFlowWarning")
@pytest.mark.parametrize("outputs", [["=y", "m/s", "T"], ["m/s"]])
@pytest.mark.parametrize("suffix", FORMATS)
def test_what_is_written_reads_back_exactly(tmp_path, runs, suffix, outputs):
    uq.export(runs, tmp_path / f"r.{suffix}")
    back = uq.read_table(tmp_path / f"r.{suffix}", outputs=outputs)
    xr.testing.assert_equal(back, runs[["input_x", *outputs, "run_status"]])
    described = json.loads(back.attrs["inputs"])
    assert (described["labels"], described["integers"]) == ({"wood": LABELS}, ["k"])


def test_other_programs_read_csv_and_find_no_formula(tmp_path, runs):
    uq.export(runs, tmp_path / "r.csv")
    with (tmp_path / "r.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert rows[0][:6] == ["sample", "'@x", "k", "wood", "run_status", "'=y"]
    assert rows[0][7] == "T[time=0.0][side=in]"
    assert rows[1][2:6] == ["0", "'=A1", "timeout", ""]
    assert rows[3][2:5] == ["200000000000000", 'oak, "old"', "done"]
    assert float(rows[3][5]) == runs["=y"].values[2]


def test_other_programs_read_parquet_and_netcdf(tmp_path, runs):
    uq.export(runs, tmp_path / "r.parquet")
    uq.export(runs, tmp_path / "r.nc")
    with xr.open_dataset(tmp_path / "r.nc") as data:
        for table in (pd.read_parquet(tmp_path / "r.parquet"), data):
            assert table["k"].dtype == np.int64
            assert list(table["wood"].values[:3]) == LABELS
        xr.testing.assert_equal(data["T"], runs["T"])


@pytest.mark.parametrize("suffix", ["parquet", "nc"])
def test_the_design_travels_only_with_all_its_runs(tmp_path, runs, suffix):
    path = tmp_path / f"r.{suffix}"
    uq.export(runs, path)
    back = uq.read_table(path, outputs=["=y"])
    assert (back.attrs["design"], back.attrs["seed"], back["=y"].units) == ("lhs", 3, "m")
    uq.export(runs.isel(sample=slice(None, None, -1)), path)
    assert uq.read_table(path, outputs=["=y"]).attrs["design"] == "table"


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_quadrature_grid_never_passes_for_a_sample(tmp_path, runs, suffix):
    uq.export(runs.assign(sample_weight=("sample", np.full(12, 1 / 12))), tmp_path / f"r.{suffix}")
    with pytest.raises(uq.UQFlowError, match="quadrature grid"):
        uq.quantiles(uq.read_table(tmp_path / f"r.{suffix}", outputs=["=y"]), 0.5)


@pytest.mark.parametrize("suffix", FORMATS)
def test_an_input_may_share_the_name_of_an_output(tmp_path, suffix):
    runs = runs_of(np.array([[0.5], [1.5]]), names=["y"], y=np.array([2.5, 3.5]))
    uq.export(runs, tmp_path / f"r.{suffix}")
    back = uq.read_table(tmp_path / f"r.{suffix}", outputs=["y"])
    assert back["input_x"].sel(input="y_input").values.tolist() == [0.5, 1.5]
    assert back["y"].values.tolist() == [2.5, 3.5]


@pytest.mark.filterwarnings("ignore::uqflow.UQFlowWarning")  # 1e300 may well be a sentinel
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=20))
def test_every_float_survives_text(tmp_path, values):
    y = np.array(values)
    uq.export(runs_of(-y[:, None], chunks=3, y=y), tmp_path / "r.csv")
    back = uq.read_table(tmp_path / "r.csv", outputs=["y"])
    assert back["y"].values.tolist() == values == (-back["input_x"].values[:, 0]).tolist()


@pytest.mark.parametrize("suffix", FORMATS)
def test_chunks_are_computed_once_and_an_interruption_leaves_the_old_file(tmp_path, runs, suffix):
    seen = []

    def watch(block, block_id=None):
        seen.append(block_id[0])
        if block_id[0] == 2:
            raise KeyboardInterrupt
        return block

    runs["=y"] = ("sample", runs["=y"].data.map_blocks(watch, meta=np.empty(0)))
    path = tmp_path / f"r.{suffix}"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        uq.export(runs, path)
    assert seen == [0, 1, 2]
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


@pytest.mark.parametrize(
    ("name", "message"), [("r.xls", "suffix must name"), ("no/r.nc", "cannot be written")]
)
def test_refusals(tmp_path, runs, name, message):
    with pytest.raises(uq.UQFlowError, match=message):
        uq.export(runs, tmp_path / name)


@pytest.mark.parametrize(
    "labels",
    [["007", "1e3"], ["1", "2", "x"], ["1.50", "1.5"], ["NA", "none"], ["-1", "5%", "nan"]],
)
@pytest.mark.parametrize("suffix", FORMATS)
def test_labels_that_look_like_numbers_or_gaps_survive(tmp_path, suffix, labels):
    codes = np.arange(7) % len(labels)
    described = {"names": ["part"], "labels": {"part": labels}}
    runs = design_dataset({"input_x": da.from_array(codes[:, None] * 1.0)}, described, "random")
    runs["T"] = (("sample", "node"), np.ones((7, 2)))
    uq.export(runs.assign_coords(node=["007", "1e3"]), tmp_path / f"r.{suffix}")
    back = uq.read_table(tmp_path / f"r.{suffix}", outputs=["T"])
    read = json.loads(back.attrs["inputs"])["labels"]["part"]
    assert [read[int(x)] for x in back["input_x"].values[:, 0]] == [labels[x] for x in codes]
    assert back["node"].values.tolist() == ["007", "1e3"]
