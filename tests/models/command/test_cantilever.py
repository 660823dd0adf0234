"""The real CalculiX against beam theory."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from tests.campaigns import uqflow
from tests.models.helpers import run

FOLDER = Path(__file__).parents[3] / "pipelines" / "cantilever"

pytestmark = pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")


@pytest.fixture
def study(tmp_path):
    ignored = shutil.ignore_patterns("*.zarr", "*.runs")
    return shutil.copytree(FOLDER, tmp_path / "beam", ignore=ignored) / "study.toml"


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def assert_is_a_beam(runs):
    L, b, h, E, rho, F, fy = runs["input_x"].values.T
    np.testing.assert_allclose(runs["deflection"], 4 * F * L**3 / (E * b * h**3), rtol=0.005)
    f1 = 1.8751**2 / (2 * np.pi * L**2) * np.sqrt(E * b**2 / (12 * rho))
    np.testing.assert_allclose(runs["f1"], f1, rtol=0.01)
    # The clamp holds back the cross-section's contraction, which beam theory leaves out.
    np.testing.assert_allclose(runs["stress"], 6 * F * L / (b * h**2), rtol=0.05)
    np.testing.assert_allclose(runs["margin"], fy / runs["stress"])


def yielding(runs):
    """Beam theory, with the clamp's own factor; the load is integrated, and the rest sampled."""
    L, b, h, _, _, F, _ = runs["input_x"].values.T
    factor = np.mean(runs["stress"].values / (6 * F * L / (b * h**2)))
    z, spread = np.random.default_rng(0).standard_normal((4, 10**5)), np.log1p((15 / 265) ** 2)
    fy = 265 * np.exp(np.sqrt(spread) * z[0] - spread / 2)
    load = fy * (30 + 0.5 * z[1]) * (40 + 0.6 * z[2]) ** 2 / (6 * factor * (1000 + 5 * z[3]))
    return stats.gumbel_r(1150, 100).sf(load).mean()


def test_a_density_of_21_characters_gives_the_right_frequency(study):
    model = uq.Study.from_file(study).model
    x = {"L": 1000.0, "b": 30.0, "h": 40.0, "E": 210e3, "F": 1e3, "rho": 7.865678564062628e-09}
    model.scratch = str(study.parent)
    f1 = run(model, **{name: [value] for name, value in x.items()}).values[0, -1]
    assert f1 == pytest.approx(1.8751**2 / (2e6 * np.pi) * np.sqrt(210e3 * 75 / x["rho"]), rel=0.01)


def test_an_error_in_the_deck_fails_the_run_in_calculixs_own_words(study):
    edit(study.with_name("beam.inp"), "MATERIAL=STEEL", "MATERIAL=STEAL")
    model = uq.Study.from_file(study).model
    model.scratch = str(study.parent)
    done = run(model, **{name: [1.0] for name in ("L", "b", "h", "E", "F", "rho")})
    assert done.status[0] > 0
    assert "matches fail_if '\\*ERROR'\n  *ERROR" in done.messages[0]


@pytest.mark.slow
def test_the_study_goes_from_its_deck_to_its_report(study):
    checked, ran = uqflow("check", study), uqflow("run", study)
    assert (checked.returncode, ran.returncode) == (0, 0), ran.stderr
    assert "warning" not in checked.stderr + ran.stderr
    campaign = uq.open_campaign(study.with_suffix(".zarr"))
    assert_is_a_beam(runs := campaign.runs.compute())
    found = campaign.results["rare_event/margin"]
    assert found["converged"].item()
    assert found["probability"].item() == pytest.approx(yielding(runs), rel=0.1)
    # The logarithm of f1 is linear in those of the inputs.
    effects = np.array([2 * 0.005, 0.5 / 30, 0, 0.5 * 6 / 210, 0.5 * 0.08 / 7.85, 0, 0]) ** 2
    indices = campaign.results["sobol/f1"]["first_order"][0]
    np.testing.assert_allclose(indices, effects / effects.sum(), atol=0.005)
    assert uqflow("report", study).returncode == 0
    assert "It is below 24 Hz with a probability" in study.with_suffix(".html").read_text()


@pytest.mark.slow
def test_check_finds_a_format_that_is_too_long_for_calculix(study):
    edit(study.with_name("beam.inp"), "{{ rho }}", "{{ rho:.15e }}")
    checked = uqflow("check", study)
    assert "the outputs jump" in checked.stderr
    assert "f1 goes from" in checked.stderr
