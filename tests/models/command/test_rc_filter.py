"""The real ngspice against the closed form of a loaded RC filter."""

import tomllib
from pathlib import Path

import numpy as np

import uqflow as uq
from tests.models.helpers import run
from uqflow.models.command.model import Command

FOLDER = Path(__file__).parents[3] / "pipelines" / "rc_filter"


def cutoff(R, C, R_load):
    return (1 / R + 1 / R_load) / (2 * np.pi * C)


def test_ngspice_agrees_with_the_closed_form(tmp_path):
    options = tomllib.loads((FOLDER / "study.toml").read_text())["model"]
    model = Command(**options, folder=FOLDER, scratch=tmp_path)
    R, C, R_load = np.array([[1000, 1e-6, 1e15], [953.7, 1.08e-6, 9800]]).T
    values = run(model, R=R, C=C, R_load=R_load).values
    np.testing.assert_allclose(values[:, 0], [159.155, cutoff(R, C, R_load)[1]], rtol=2e-6)
    ratio = np.logspace(0, 4, 101)[:, None] / cutoff(R, C, R_load)
    gain = 20 * np.log10(R_load / (R + R_load) / np.hypot(1, ratio))
    np.testing.assert_allclose(values[:, 1:], gain.T, atol=1e-8)


def test_the_study_blames_the_parts_as_the_closed_form_does(tmp_path):
    study = uq.Study.from_file(FOLDER / "study.toml")
    runs = uq.evaluate(study.model, uq.sample(study.inputs, 32), store=tmp_path / "rc.zarr")
    chaos = uq.fit_chaos(runs.compute(), study.inputs, degree=2, outputs=["cutoff"])
    indices = uq.ancova(chaos, uq.sample(study.inputs, 2**13, seed=1))["ancova"].squeeze()
    # To first order, each part moves log(fc) by its elasticity times its relative tolerance.
    effect = np.array([10 / 11 * 0.02, 0.04, 1 / 11 * 0.02])
    shares = effect * ([[1, 0, 0.8], [0, 1, 0], [0.8, 0, 1]] @ effect)
    np.testing.assert_allclose(
        indices.sel(subset=["R", "C", "R_load"]), shares / shares.sum(), atol=0.005
    )
