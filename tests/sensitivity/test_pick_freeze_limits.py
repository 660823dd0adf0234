"""Pick-freeze on rare events, on rounding, and on noise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import uqflow as uq
from tests.hard import ANGLE, N, U, holds, inputs_of, ishigami, runs_of, said, silent

SQUARE = inputs_of(U, U)


def indices(function, inputs, size, seed=0):
    return uq.sobol(runs_of(function, inputs, size, design="pick_freeze", seed=seed))


@pytest.mark.parametrize(
    ("function", "law"),
    [
        (lambda a, b: 1.0 * ((a > 0.9) & (b > 0.9)), U),
        (lambda a, b: np.maximum(a + b - 3, 0), N),
        (lambda a, b: np.exp(a + b), N),
    ],
    ids=["an indicator", "an excess", "a heavy tail"],
)
def test_too_few_events_are_warned_of(function, law):
    for seed in range(5):
        assert "too few events" in said(indices(function, inputs_of(law, law), 512, seed))


def test_an_event_in_a_mixed_run_alone_is_warned_of():
    runs = runs_of(lambda a, b: a + b, SQUARE, 256, design="pick_freeze")
    runs["y"][6] = 100
    assert "too few events" in said(uq.sobol(runs))


def test_enough_events_and_few_base_points_are_not():
    found = silent(indices(lambda a, b: 1.0 * ((a > 0.9) & (b > 0.9)), SQUARE, 8192))
    assert holds(found, "first_order", 1 / 11)
    silent(indices(ishigami, inputs_of(ANGLE, ANGLE, ANGLE), 32))


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: a / (a + b) + b / (a + b),
        lambda a, b: 1e9 * (np.sin(a * b) ** 2 + np.cos(a * b) ** 2),
        lambda a, b: -np.exp(np.log(7 + a) + b) / (7 + a) / np.exp(b),
    ],
)
def test_rounding_is_no_variation(function):
    runs = runs_of(function, SQUARE, 256, design="pick_freeze")
    assert np.ptp(runs["y"].values) > 0
    for source in (runs, uq.fit_chaos(runs, SQUARE)):
        found = silent(uq.sobol(source))
        assert found["total_order"].isnull().all() and "does not vary" in found["reason"].item()


def test_a_small_variation_about_a_large_mean_counts():
    found = silent(indices(lambda a, b: 1e12 + a + 2 * b, SQUARE, 1024))
    assert_allclose(found["total_order"], [0.2, 0.8], atol=0.01)


def noisy(function):
    def model(a, b, seed):
        return function(a, b, np.array([np.random.default_rng(each).normal() for each in seed]))

    return uq.Model(model, vectorized=True, stochastic=True)


@pytest.mark.parametrize(
    ("function", "first", "total", "noise", "whole"),
    [
        (lambda a, b, e: a + 0.3 * e, [1 / 12, 0], [1 / 12, 0], 0.09, 1 / 12 + 0.09),
        (lambda a, b, e: a + b * e / 2, [1 / 12, 0], [1 / 12, 1 / 48], 1 / 12, 1 / 6),
        (lambda a, b, e: 3 * a * b + 0.2 * e, [3 / 16] * 2, [1 / 4] * 2, 0.04, 7 / 16 + 0.04),
    ],
    ids=["added", "growing with an input", "beside an interaction"],
)
def test_noise_is_kept_apart(function, first, total, noise, whole):
    design = uq.sample(SQUARE, 4096, design="pick_freeze")
    found = silent(uq.sobol(uq.evaluate(noisy(function), design)))
    for name, truth in (("first_order", first), ("total_order", total), ("noise", noise)):
        assert_allclose(found[name], np.divide(truth, whole), atol=0.04)
        assert holds(found, name, np.divide(truth, whole), slack=0.005)
    assert (found["total_order"][1] == 0) == (total[1] == 0)


@pytest.mark.slow
def test_a_stored_noisy_study_grows_and_reports_its_noise(tmp_path, session_client):
    model, store = noisy(lambda a, b, e: a + 0.3 * e), tmp_path / "s.zarr"
    for size in (16, 512):
        study = uq.Study(SQUARE, model, {"method": "pick_freeze", "size": size}, ["sobol"])
        campaign = uq.run(study, store=store, scheduler=session_client.scheduler.address)
        found = campaign.results["sobol/y"]
        assert found["total_order"][0, 1] == 0
        assert np.isnan(found["noise"].item()) == (size == 16)
    assert holds(found, "noise", 0.09 / (1 / 12 + 0.09))
    campaign.report(tmp_path / "report.html")
    assert "own noise holds" in (tmp_path / "report.html").read_text()


def test_a_quiet_model_has_no_noise_variable():
    assert "noise" not in indices(lambda a, b: a + b, SQUARE, 64)


def test_a_morris_trajectory_shares_its_seed():
    runs = uq.evaluate(noisy(lambda a, b, e: 2 * a + e), uq.sample(SQUARE, 8, design="morris"))
    assert_allclose(silent(uq.morris(runs))["mu_star"], [2, 0], atol=1e-12)
