import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from uqflow.inputs.kernels.tails import Tail

P = np.array([1e-4, 1e-12, 1e-40])
CASES = pytest.mark.parametrize(
    ("law", "upper"),
    [
        (stats.norm(), True),
        (stats.logistic(), False),
        (stats.pareto(2), True),
        (stats.gamma(3), False),
    ],
    ids=["light", "exponential", "heavy", "bounded"],
)


def tail_of(law, upper):
    tail = Tail(law.pdf, law.median(), law.support()[upper])
    return (tail, law.sf, law.isf) if upper else (tail, law.cdf, law.ppf)


@CASES
def test_a_far_probability_keeps_its_digits(law, upper):
    tail, _, quantile = tail_of(law, upper)
    assert_allclose(tail.integrate(quantile(P)), P, rtol=1e-10)


@CASES
def test_a_far_quantile_is_found_from_a_near_one(law, upper):
    tail, beyond, quantile = tail_of(law, upper)
    with np.errstate(all="ignore"):
        found = tail.walk_out(beyond, quantile(np.full(3, 0.01)), P)
    assert_allclose(found, quantile(P), rtol=1e-12)
