"""The real ngspice against the closed form of a loaded RC filter."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import uqflow as uq
from tests.models.helpers import run
from uqflow.core.status import Status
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
    np.testing.assert_allclose(values[:, 1:102], gain.T, atol=1e-8)
    rise = 1 - np.exp(-2 * np.pi * cutoff(R, C, R_load) * np.linspace(1e-4, 5e-3, 50)[:, None])
    np.testing.assert_allclose(values[:, 102:], (R_load / (R + R_load) * rise).T, atol=1e-4)


def transient(tmp_path, control, **options):
    """A step into an RC circuit."""
    (tmp_path / "d.cir.in").write_text(
        "charge\nV1 in 0 PULSE(0 1 0 1n 1n 1 2)\nR1 in out {{ R }}\nC1 out 0 1n\n"
        f".control\n{control}\nwrdata w.txt v(out)\nquit\n.endc\n.end\n"
    )
    command = ["ngspice", "-b", "d.cir"]
    return Command(command, templates=["d.cir.in"], folder=tmp_path, scratch=tmp_path, **options)


def test_runs_with_steps_of_their_own_share_one_axis_and_a_short_one_fails(tmp_path):
    axis = {"time": {"start": 1e-7, "stop": 5e-6, "num": 50}}
    wave = {"file": "w.txt", "column": 2, "against": 1, "dims": axis}
    model = transient(tmp_path, "tran 10n {{ end }}", outputs={"wave": wave}, keep=True)
    R = np.array([300.0, 1000, 2500, 1000])
    done = run(model, R=R, end=[5e-6, 5.3e-6, 7e-6, 4.9e-6])
    assert len({len(each.read_text().split()) for each in tmp_path.glob("run-*/w.txt")}) == 4
    rise = 1 - np.exp(-(np.linspace(1e-7, 5e-6, 50) - 0.5e-9) / (1e-9 * R[:3, None]))
    np.testing.assert_allclose(done.values[:3], rise, atol=5e-4)
    assert done.status.tolist() == [0, 0, 0, Status.NO_OUTPUT]
    assert "ends short of the axis time" in done.messages[3]


@pytest.mark.parametrize(("fail_if", "status"), [(None, 0), ([r"simulation\(s\) aborted"], 7)])
def test_an_aborted_simulation_fails_though_ngspice_exits_with_0(tmp_path, fail_if, status):
    (tmp_path / "d.cir.in").write_text(
        "no root past half a volt\nV1 in 0 PWL(0 0 1m 1)\nR1 in out {{ R }}\n"
        "B1 out 0 I = sqrt(0.5 - v(in)) * 1m\n"
        ".control\ntran 1u 1m\nmeas tran peak max v(in)\nquit\n.endc\n.end\n"
    )
    options = {"outputs": {"peak": {"regex": r"peak\s*=\s*(\S+)"}}, "fail_if": fail_if}
    model = Command(
        ["ngspice", "-b", "d.cir"], templates=["d.cir.in"], folder=tmp_path, scratch=".", **options
    )
    done = run(model, R=[1000.0])
    assert done.status.tolist() == [status]
    assert "aborted" in done.messages[0] if status else done.values[0, 0] < 0.9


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
