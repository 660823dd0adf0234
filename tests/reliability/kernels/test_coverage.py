"""How often the sampled methods' intervals hold the truth."""

import numpy as np
import pytest
from scipy import stats

from uqflow.reliability.kernels.design_points import find_design_points
from uqflow.reliability.kernels.importance import importance_sampling
from uqflow.reliability.kernels.subset import subset_simulation

TRIES = 100
PROBLEMS = {
    "plane": (5, lambda u: 4.5 - u.sum(axis=1) / np.sqrt(5), stats.norm.sf(4.5)),
    "two modes": (2, lambda u: 3.5 - u.max(axis=1), 1 - stats.norm.cdf(3.5) ** 2),
}


class State:
    left = 10**6

    def __init__(self, width, g):
        self.width, self._g = width, g

    def __call__(self, u):
        return self._g(u)

    def report(self, _):
        pass


def by_subset(g, rng):
    return subset_simulation(g, 200, rng)


def by_importance(g, rng):
    return importance_sampling(
        g, find_design_points(g, np.eye(g.width), 9, 0.05, rng), 500, 0.1, rng
    )


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("method", [by_subset, by_importance])
def test_the_interval_holds_the_truth_nine_times_in_ten_and_is_no_wider_than_need_be(method, name):
    width, g, truth = PROBLEMS[name]
    found = [method(State(width, g), np.random.default_rng(seed)) for seed in range(TRIES)]
    value, low, high = np.transpose([(each.probability, each.low, each.high) for each in found])
    assert np.mean((low <= truth) & (truth <= high)) >= 0.9
    assert np.median(np.log(high / low)) < 6 * np.log(value).std()
    assert abs(value.mean() - truth) < 4 * value.std() / np.sqrt(TRIES)
