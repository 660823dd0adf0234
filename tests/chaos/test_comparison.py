"""The runs are compared with the inputs that a fit is told."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import uqflow as uq
from tests.hard import N, U, chaos_of, inputs_of, runs_of, said, silent, unheard

FORCE = stats.uniform(800, 400)


def stress(force, h):
    return 200 * force / h**2


def on_points(function, inputs, x):
    return uq.fit_chaos(runs_of(function, uq.nataf(inputs, x)), inputs)


@pytest.fixture(scope="module")
def beam():
    return runs_of(stress, inputs_of(FORCE, stats.uniform(38, 4)), 256)


@pytest.mark.parametrize("h", [stats.uniform(45, 10), stats.uniform(37, 6), stats.norm(41, 1)])
@pytest.mark.parametrize("degree", [None, 2])
def test_a_law_beyond_the_runs_is_warned_of(beam, h, degree):
    chaos = uq.fit_chaos(beam, inputs_of(FORCE, h), degree=degree)
    assert "of the distribution of b has no run" in said(uq.moments(chaos))


@pytest.mark.parametrize(
    "h", [stats.uniform(39, 1), stats.uniform(41, 1), stats.norm(40, 0.3), stats.triang(0, 38, 4)]
)
def test_a_narrower_law_works_with_no_warning(beam, h):
    found = silent(uq.moments(uq.fit_chaos(beam, inputs_of(FORCE, h))))
    assert_allclose(found["mean"], 2e5 * h.expect(lambda x: x**-2, lb=36, ub=44), rtol=1e-5)


def test_another_law_on_the_same_range_is_warned_of():
    runs = runs_of(lambda a, b: a + b, inputs_of(U, stats.beta(1, 1.8)), 512)
    assert "runs do not follow" in said(uq.fit_chaos(runs, inputs_of(U, U)))


def test_a_category_with_no_run_is_warned_of():
    some, every = (uq.distribution("choice", values=v) for v in ([1, 2], [1, 2, 3]))
    runs = runs_of(lambda a, b: a + b, inputs_of(U, some), 64)
    assert "33% of the distribution of b" in said(uq.fit_chaos(runs, inputs_of(U, every)))


@pytest.mark.parametrize(
    "keep",
    [
        lambda a, b: a < 0.8,
        lambda a, b: np.abs(a - 0.5) > 0.1,
        lambda a, b: a + b < 1.3,
        lambda a, b: np.abs(a - b) > 0.2,
        lambda a, b: np.hypot(a - 0.5, b - 0.5) > 0.3,
    ],
    ids=["a tail", "a gap", "a corner", "the diagonal", "the middle"],
)
def test_filtered_runs_are_warned_of(keep):
    inputs = inputs_of(U, U)
    runs = runs_of(lambda a, b: a + 2 * b, inputs, 1024)
    kept = runs.isel(sample=keep(*runs["input_x"].values.T))
    assert "extrapolates" in said(uq.sobol(uq.fit_chaos(kept, inputs)))


@pytest.mark.parametrize(
    "law",
    [
        uq.distribution("choice", values=["ok", "worn", "cracked"], weights=[0.7, 0.299, 0.001]),
        uq.distribution("choice", values=[1, 2, 3, 100], weights=[0.4, 0.3, 0.299, 0.001]),
        stats.Mixture([stats.Normal(), stats.Normal(mu=80)], weights=[0.999, 0.001]),
    ],
    ids=["a category", "a value", "a mode"],
)
def test_what_no_run_of_a_fair_sample_has_met_is_warned_of(law):
    inputs = inputs_of(U, law)
    for size, warned in ((64, True), (2048, False)):
        chaos = uq.fit_chaos(
            runs_of(lambda a, b: a + b, inputs, size), inputs, degree=1, method="sparse"
        )
        assert ("no run has met" in said(chaos)) == warned


def test_a_warning_is_heard_by_one_who_takes_a_single_variable(beam):
    chaos = uq.fit_chaos(beam, inputs_of(FORCE, stats.uniform(45, 10)), degree=2)
    with unheard():
        computed = chaos.compute()
    for source in (chaos, computed):
        with pytest.warns(uq.UQFlowWarning, match="do not follow"):
            uq.sobol(source)["first_order"].compute()


def test_sorted_pairs_are_dependent():
    x = np.sort(np.random.default_rng(0).random((400, 2)), axis=1)
    chaos = on_points(lambda a, b: b - a, inputs_of(stats.beta(1, 2), stats.beta(2, 1)), x)
    assert "runs are dependent" in said(uq.sobol(chaos))


@pytest.mark.parametrize(
    ("runs", "told", "warned"),
    [(0.7, 0, True), (0.5, -0.5, True), (0.95, 0.5, True), (0, 0.9, False), (0.6, 0.6, False)],
)
def test_the_correlation_is_compared(runs, told, warned):
    x = np.random.default_rng(0).multivariate_normal([0, 0], [[1, runs], [runs, 1]], 300)
    chaos = on_points(lambda a, b: a + b, inputs_of(N, N, gaussian={("a", "b"): told}), x)
    assert ("runs are dependent" in said(chaos)) == warned


def test_fair_samples_of_any_law_and_size_pass():
    laws = [U, N, stats.lognorm(1), stats.poisson(3), stats.bernoulli(0.1), stats.gumbel_r()]
    inputs, rng = inputs_of(*laws), np.random.default_rng(0)
    for size in [12, 30, 100, 1000] * 5:
        x = np.column_stack([law.rvs(size, random_state=rng) for law in laws])
        chaos = uq.fit_chaos(
            runs_of(lambda *x: x[0], uq.nataf(inputs, x)), inputs, method="sparse", degree=1
        )
        assert "the runs" not in said(chaos)


def test_points_far_outside_the_runs_are_warned_of(beam):
    inputs = inputs_of(FORCE, stats.uniform(38, 4))
    chaos = uq.fit_chaos(beam, inputs).compute()
    with unheard():
        misled = uq.fit_chaos(beam, inputs_of(FORCE, stats.uniform(45, 10))).compute()
    for each in (chaos, misled):
        with pytest.warns(uq.UQFlowWarning, match=r"far outside the runs.*b = 50"):
            uq.predict(each, [[1000, 40], [1000, 50]]).compute()
    wider = uq.sample(inputs_of(FORCE, stats.uniform(30, 20)), 256)
    assert "far outside the runs" in said(uq.ancova(chaos, wider))


def test_a_large_sample_of_the_same_law_is_not_far_outside():
    inputs = inputs_of(N, stats.lognorm(0.5))
    chaos = chaos_of(lambda a, b: a + np.log(b), inputs, 20)
    with warnings.catch_warnings():
        warnings.simplefilter("error", uq.UQFlowWarning)
        assert_allclose(uq.predict(chaos, uq.sample(inputs, 2**18))["y"].var(), 1.25, rtol=1e-3)


@pytest.mark.parametrize(
    "works", [lambda a, b: a < 0.5, lambda a, b: a + b < 1.2, lambda a, b: b > 0.3]
)
def test_dropped_runs_leave_a_chaos_that_extrapolates(works):
    inputs = inputs_of(U, U)
    runs = runs_of(lambda a, b: np.where(works(a, b), a + 2 * b, np.nan), inputs, 256)
    text = said(uq.sobol(uq.fit_chaos(runs, inputs, failed="drop")))
    assert "extrapolates" in text and "only the region" not in text
    assert "only the region" in said(uq.moments(runs, failed="drop"))


def test_truncated_inputs_describe_the_region_that_works():
    runs = runs_of(lambda a, b: np.where(a < 0.5, a + 2 * b, np.nan), inputs_of(U, U), 256)
    chaos = uq.fit_chaos(runs, inputs_of(stats.uniform(0, 0.5), U), failed="drop")
    assert_allclose(silent(uq.sobol(chaos))["first_order"], [1 / 17, 16 / 17])
