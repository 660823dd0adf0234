"""How a search ends when it has no plain answer, and what it refuses."""

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from tests.reliability.helpers import METHODS, PAIR, N, holds, rare, said

pytestmark = pytest.mark.filterwarnings("error")
UNIT = uq.Inputs(dict.fromkeys("ab", stats.uniform()))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("most", [1, 13])
def test_at_max_runs_it_has_not_converged(method, most):
    calls = []

    def y(a, b):
        calls.append(len(a))
        return 2 * a + b

    with pytest.warns(uq.UQFlowWarning, match=f"not converged within max_runs = {most}"):
        found = rare(y, above=10, method=method, max_runs=most)
    assert not found["converged"]
    assert found["runs"] == sum(calls) <= most
    assert holds(found, N.sf(10 / np.sqrt(5)))


@pytest.mark.parametrize("method", ["active", "importance", "subset"])
def test_no_failure_found_is_a_bound(method):
    found = rare(lambda a, b: a + b, UNIT, above=3, method=method)
    assert np.isnan(found["probability"])
    assert found["probability_low"] == 0 < found["probability_high"] < 0.01
    assert found["reason"] == "no run is above the limit, so only a bound is known"
    assert "that y is above 3 is at most" in said(found)

    found = rare(lambda a, b: a + b, UNIT, below=3, method=method)
    assert 0.99 < found["probability_low"] < found["probability_high"] == 1
    assert "every run is below 3" in said(found)


@pytest.mark.parametrize("method", ["active", "form", "subset"])
def test_a_flat_output_claims_no_more_than_its_runs_show(method):
    with pytest.warns(uq.UQFlowWarning, match="flat"):
        found = rare(lambda a, b: 1.0 * (abs(a - 1) < 1e-4), above=0.5, method=method)
    assert not found["converged"]
    assert holds(found, 2e-4 * N.pdf(1))


def buckles(a, b):
    return np.where(b < -3.3, np.nan, a)


@pytest.mark.parametrize("method", METHODS)
def test_a_run_with_no_value_is_refused(method):
    with pytest.raises(uq.FailedRunsError, match=r'NaN.* b = -\d.*never taken for safe.*"failure"'):
        rare(buckles, above=3.5, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_a_broken_model_gives_no_probability_even_if_failed_runs_count(method):
    with pytest.raises(uq.FailedRunsError, match="no run gave a value"):
        rare(lambda a, b: a * np.nan, above=3, method=method, failed="failure")


def test_an_output_that_is_clipped_at_the_very_limit_is_pointed_out():
    with pytest.warns(uq.UQFlowWarning, match="exactly at the limit, which counts as safe"):
        rare(lambda a, b: np.maximum(4 - a, 0), below=0, method="importance")


def test_a_formula_with_no_value_is_refused_by_name():
    outputs = {"y": {}, "root": {"formula": "sqrt(y + 4)"}}
    model = uq.Model(lambda a, b: a, outputs=outputs, vectorized=True)
    with pytest.raises(
        uq.FailedRunsError, match=r"the formula of root is NaN.*or correct the formula"
    ):
        rare(model, output="root", above=2.8)


@pytest.mark.parametrize("method", [pytest.param("active", marks=pytest.mark.slow), "importance"])
def test_a_run_with_no_value_can_count_as_a_failure(method):
    found = rare(buckles, above=3.5, method=method, failed="failure")
    assert found["probability"] == pytest.approx(1 - N.cdf(3.3) * N.cdf(3.5), rel=0.15)
    assert found["failed_runs"] > 0


def test_form_says_that_it_cannot_measure_where_runs_fail():
    with pytest.warns(uq.UQFlowWarning, match="a region may be missing"):
        rare(buckles, above=3.5, method="form", failed="failure")


def test_data_say_nothing_of_a_far_tail():
    inputs = uq.Inputs({"a": N, "b": uq.distribution("empirical", values=np.arange(25) / 25)})
    with pytest.warns(uq.UQFlowWarning, match="25 values, which say nothing"):
        rare(lambda a, b: a + b, inputs, above=5)


def never(**_):
    pytest.fail("a run was made")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"above": None}, "either above or below"),
        ({"below": 0}, "either above or below"),
        ({"above": [1, 2]}, "above: must be one finite number"),
        ({"above": "3"}, "above: must be one finite number"),
        ({"above": np.nan}, "above: must be one finite number"),
        ({"method": "FORM"}, "did you mean 'form'"),
        ({"output": "z"}, "output: 'z' is not known"),
        ({"failed": "drop"}, "would take it for safe"),
        ({"max_runs": 0}, "max_runs: must be at least 1"),
        ({"batch": 2.5}, "batch: must be a whole number"),
        ({"tolerance": 10}, "tolerance: must lie between"),
        ({"step": 0.1}, "step: is for form and importance, not active"),
        (
            {"inputs": uq.Inputs({f"x{i}": N for i in range(31)})},
            '31 inputs are too many.*"subset"',
        ),
        (
            {"inputs": uq.Inputs({"n": stats.poisson(2)}), "method": "form"},
            'discrete n; use "active"',
        ),
        ({"model": uq.Model(never, outputs=["p", "q"])}, "has p and q; name the one"),
        ({"model": uq.Model(never, outputs={"T": {"dims": {"t": 3}}})}, r"field.*max\(T\)"),
        ({"model": uq.Model(never, stochastic=True)}, 'stochastic.*use "subset"'),
        ({"model": never}, r"uq\.Model\(function\)"),
        ({"model": PAIR}, "swap them"),
    ],
)
def test_a_wrong_call_is_refused_before_any_run_or_store(tmp_path, options, message):
    usual = {"model": uq.Model(never), "inputs": PAIR, "above": 3, "store": tmp_path / "s.zarr"}
    with pytest.raises(uq.UQFlowError, match=message):
        uq.rare_event(**usual | options)
    assert not list(tmp_path.iterdir())
