"""The real ngspice against the closed form of a loaded RC filter."""

import tomllib
from pathlib import Path

import numpy as np

from tests.models.helpers import run
from uqflow.models.command import Command

FOLDER = Path(__file__).parents[2] / "pipelines" / "rc_filter"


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
