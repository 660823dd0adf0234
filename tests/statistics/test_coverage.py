"""Small versions of benchmarks/coverage.py."""

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from benchmarks.coverage import coverage
from tests.support import runs_of


def held(result, name, truth):
    return ((result[f"{name}_low"] <= truth) & (truth <= result[f"{name}_high"])).values


@pytest.mark.parametrize(
    ("route", "problem", "seeds"),
    [("sample", "Ishigami", 25), ("pick-freeze", "G-function", 30), ("sparse", "correlated", 20)],
)
@pytest.mark.slow
def test_the_benchmark_on_a_few_seeds(route, problem, seeds):
    shares = list(coverage(route, problem, "random", seeds).values())
    assert 0.9 <= np.mean(shares) <= 0.99
    assert min(shares) >= 0.75


@pytest.mark.parametrize("law", [stats.norm(), stats.uniform(), stats.beta(2, 5)])
def test_each_statistic_on_a_thousand_samples_at_once(law):
    runs = runs_of(np.zeros((200, 1)), y=law.rvs((200, 1000), random_state=0))
    mean, variance, skewness, excess = law.stats("mvsk")
    truths = {"mean": mean, "variance": variance, "skewness": skewness, "kurtosis": excess + 3}
    moments = uq.moments(runs).compute()
    hits = [held(moments, name, truth) for name, truth in truths.items()]
    hits.append(held(uq.quantiles(runs, 0.9).compute(), "value", law.ppf(0.9)))
    hits.append(held(uq.exceedance(runs, law.ppf(0.9)).compute(), "probability", 0.1))
    for each in hits:
        assert 0.9 <= each.mean() <= 0.99


@pytest.mark.slow
def test_a_strong_prcc_allows_for_the_error_of_the_ranks():
    """With the ranks taken as fixed, most of these intervals miss."""
    x = stats.qmc.Sobol(2, rng=0).random(2**16)
    inverse = np.linalg.inv(stats.spearmanr(x, x @ [1, 2]).statistic)
    truth = -inverse[2, :2] / np.sqrt(inverse.diagonal()[:2] * inverse[2, 2])
    samples = np.random.default_rng(0).random((30, 100, 2))
    hits = [held(uq.prcc(runs_of(x, y=x @ [1, 2])).compute(), "prcc", truth) for x in samples]
    assert np.mean(hits) >= 0.8
