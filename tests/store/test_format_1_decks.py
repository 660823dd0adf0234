"""Stores that uqflow 0.1 wrote with an `.inp` deck, which got every digit. Never rewrite them.

Each has four runs of y = rho. The numbers of `short.zarr` have at most 20 characters, and its
folders are kept. Those of the others are longer: the solver read all of them for `whole.zarr`, and
the first 20 for `cut.zarr`.
"""

import runpy

import numpy as np
import pytest

import uqflow as uq

ARCHIVE = "format_1_decks.zip"


@pytest.fixture
def evaluate(calls, monkeypatch):
    monkeypatch.setenv("WIDTH", "20")
    return runpy.run_path("models.py")["evaluate"]


@pytest.mark.parametrize(("store", "scale", "replays"), [("short", 1, 0), ("whole", 1e-9, 3)])
def test_right_runs_are_kept(evaluate, calls, store, scale, replays):
    for size in (8, 16):
        runs = evaluate(f"{store}.zarr", scale, size)
    np.testing.assert_allclose(runs["y"], runs["input_x"][:, 0], rtol=1e-6)
    assert len(calls.read_text().split()) == 12 + replays


def test_runs_of_numbers_that_were_cut_are_not_mixed_with_right_ones(evaluate):
    with pytest.raises(uq.StoreError, match=r"fit in 20 characters.*--rerun-older"):
        evaluate("cut.zarr", 1e-9, 8)
    runs = evaluate("cut.zarr", 1e-9, 8, rerun_older=True)
    np.testing.assert_allclose(runs["y"], runs["input_x"][:, 0], rtol=1e-6)


def test_a_new_output_is_read_from_its_folders(evaluate, calls):
    runs = evaluate("short.zarr", 1, 4, {name: {"regex": f"{name} = (.+)"} for name in "yz"})
    np.testing.assert_allclose(runs["y"], runs["input_x"][:, 0], rtol=1e-6)
    assert (runs["z"] == 2).all()
    assert not calls.read_text()
