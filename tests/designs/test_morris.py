import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import uqflow as uq
from tests.support import nothing_computes

UNIT = uq.distribution("uniform", low=0, high=1)


def points(inputs, r, **options):
    with nothing_computes():
        design = uq.sample(uq.Inputs(inputs), r, design="morris", **options)
    return design["input_x"].values


@given(st.integers(1, 6), st.sampled_from([2, 4, 6, 10]), st.integers(0, 99), st.integers(1, 20))
def test_a_trajectory_moves_each_input_once_by_delta_in_any_chunking(d, levels, seed, chunks):
    inputs = {f"x{i}": UNIT for i in range(d)}
    x = points(inputs, 5, levels=levels, seed=seed, chunks=chunks)
    np.testing.assert_array_equal(x, points(inputs, 9, levels=levels, seed=seed)[: 5 * (d + 1)])
    np.testing.assert_allclose(x * (levels - 1), np.round(x * (levels - 1)), atol=1e-12)
    steps = np.abs(np.diff(x.reshape(5, d + 1, d), axis=1))
    assert (np.count_nonzero(steps, axis=1) == 1).all() and (
        np.count_nonzero(steps, axis=2) == 1
    ).all()
    np.testing.assert_allclose(steps.sum(axis=1), levels / (2 * (levels - 1)))


def test_levels_and_orders_are_equally_likely():
    x = points(dict.fromkeys("abc", UNIT), 6000).reshape(-1, 4, 3)
    orders = (np.diff(x, axis=1) != 0).argmax(axis=2) @ [9, 3, 1]
    for values, kinds in ((orders, 6), (x[:, 0].round(9) @ [100, 10, 1], 64)):
        counts = np.unique(values, return_counts=True)[1]
        assert len(counts) == kinds and stats.chisquare(counts).pvalue > 0.001


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (stats.norm(5, 2), stats.norm(5, 2).ppf([1 / 8, 3 / 8, 5 / 8, 7 / 8])),
        (stats.expon(), stats.expon.ppf([1 / 8, 3 / 8, 5 / 8, 7 / 8])),
        (stats.cauchy(), stats.cauchy.ppf([1 / 8, 3 / 8, 5 / 8, 7 / 8])),
        (stats.truncnorm(-40, 40), stats.norm.ppf([1 / 8, 3 / 8, 5 / 8, 7 / 8])),
        (stats.beta(2, 5), stats.beta(2, 5).ppf([1 / 8, 3 / 8, 5 / 8, 7 / 8])),
        (stats.arcsine(), [0, 1 / 4, 3 / 4, 1]),
        (stats.bernoulli(0.02), [0, 1]),
        (uq.distribution("choice", values=[1, 7], weights=[999, 1]), [1, 7]),
    ],
)
def test_the_levels_reach_the_ends_of_a_law_only_where_those_are_near(law, expected):
    design = uq.sample(uq.Inputs({"a": law}), 40, design="morris").compute()
    np.testing.assert_allclose(np.unique(design["input_x"]), expected)
    assert np.isfinite(design["input_u"]).all()


@pytest.mark.parametrize(
    ("inputs", "options", "words"),
    [
        ({"a": UNIT}, {"levels": 5}, "levels: must be even"),
        ({"a": UNIT}, {"levels": 0}, "levels: must be at least 2"),
        ({"a": UNIT}, {"groups": [["a"]]}, "only a pick_freeze design"),
        ({"a": UNIT}, {"level": 4}, "level: is not known.*levels"),
        ({"a": stats.poisson(0.01)}, {}, "give a the same value"),
    ],
)
def test_refusals(inputs, options, words):
    with pytest.raises(uq.UQFlowError, match=words):
        points(inputs, 4, **options)
