import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from scipy.stats import qmc

import uqflow as uq
from tests.problems import FLOOD_CORRELATED, flood, flood_inputs
from tests.support import nothing_computes
from uqflow.designs.kernels.sobol_sequence import BITS, direction_numbers

DESIGNS = ["sobol", "random", "halton", "lhs"]
CUBE = uq.Inputs(dict.fromkeys("abc", stats.uniform()))
MIXED = uq.Inputs(
    {
        "a": stats.lognorm(0.5),
        "b": stats.triang(0.3),
        "c": stats.gamma(2),
        "k": stats.poisson(3),
        "u": stats.uniform(),
    },
    gaussian={("a", "b"): 0.5, ("b", "c"): -0.3, ("a", "c"): 0.2},
)


def mixed(n, design, **options):
    groups = [["a", "b", "c"]] if design == "pick_freeze" else None
    return uq.sample(MIXED, n, design=design, groups=groups, **options)


def unit_points(n, design, **options):
    return uq.sample(CUBE, n, design=design, **options)["input_x"].values


@pytest.mark.parametrize("design", [*DESIGNS, "pick_freeze"])
@given(cuts=st.sets(st.integers(1, 4998), max_size=3), seed=st.integers(0, 2**63 - 1))
def test_any_chunking_gives_the_same_bits(design, cuts, seed):
    n = 1000 if design == "pick_freeze" else 5000
    chunks = np.diff([0, *sorted(cuts), 4999, 5000]).tolist()
    whole, cut = (mixed(n, design, seed=seed, chunks=each) for each in (-1, chunks))
    assert cut["input_x"].chunksizes["sample"] == tuple(chunks)
    xr.testing.assert_identical(whole.compute(scheduler="sync"), cut.compute(scheduler="sync"))


def test_workers_give_the_same_bits(client):
    design = mixed(3000, "sobol", chunks=700)
    xr.testing.assert_identical(design.compute(), design.compute(scheduler="sync"))


@pytest.mark.parametrize("design", ["sobol", "random", "halton", "pick_freeze"])
def test_growing_keeps_the_points_and_a_seed_changes_them(design):
    small, large = mixed(100, design)["input_x"].values, mixed(3000, design)["input_x"].values
    assert_array_equal(small, large[: len(small)])
    assert not np.isin(mixed(100, design, seed=1)["input_x"][:, 0], small).any()


@pytest.mark.parametrize("design", [*DESIGNS, "pick_freeze"])
def test_the_end_of_a_huge_design_needs_none_of_the_rest(design):
    with nothing_computes():
        huge = mixed(10**9 // (5 if design == "pick_freeze" else 1), design)
    assert huge.attrs["design_size"] == 10**9
    u = huge["input_u"].data.blocks[-2].compute()
    assert_allclose([u.mean(axis=0), u.std(axis=0) - 1], 0, atol=0.02)


@pytest.mark.parametrize("design", [*DESIGNS, "pick_freeze"])
def test_the_three_variables_are_one_nataf_map(design):
    points = mixed(200, design).compute()
    assert_allclose(points["input_z"], points["input_u"].values @ MIXED.cholesky.values.T, 0, 1e-14)
    p = special.ndtr(points["input_z"].values)
    assert_allclose(points["input_x"][:, 2], stats.gamma(2).ppf(p[:, 2]), rtol=1e-10)
    assert_array_equal(points["input_x"][:, 3], stats.poisson(3).ppf(p[:, 3]))


@pytest.mark.parametrize(
    ("design", "tolerance"), [("sobol", 2e-4), ("random", 0.02), ("halton", 5e-4), ("lhs", 0.01)]
)
def test_the_correlated_flood_has_its_known_moments(design, tolerance):
    y = flood(*uq.sample(flood_inputs(True), 2**15, design=design)["input_x"].values.T)
    assert_allclose(y.mean(), FLOOD_CORRELATED["mean"], atol=tolerance)
    assert_allclose(y.std(), FLOOD_CORRELATED["std"], atol=tolerance)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.slow
def test_over_the_seeds_one_point_is_uniform(design):
    points = np.array([unit_points(3, design, seed=seed)[2] for seed in range(100)])
    assert stats.kstest(points.ravel(), "uniform").pvalue > 0.001


def test_direction_numbers_are_scipys():
    engine, ours = qmc.Sobol(300, scramble=False), direction_numbers(300)
    for bit in range(18):
        engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated)
        assert_array_equal(ours[:, bit] / 2**BITS, engine.random(1)[0])


def test_scrambled_sobol_points_are_still_a_net():
    x = unit_points(4096, "sobol", seed=3)[2048:]
    for bits in range(12):
        boxes = np.floor(x[:, :2] * [2**bits, 2 ** (11 - bits)])
        assert len(np.unique(boxes, axis=0)) == 2048


def test_scrambled_halton_points_fill_each_box_once():
    boxes = np.floor(unit_points(1807, "halton")[7:] * [8, 9, 25])
    assert len(np.unique(boxes, axis=0)) == 1800


@pytest.mark.parametrize("n", [1, 7, 4097, 20_000])
def test_a_latin_hypercube_has_one_point_in_each_stratum(n):
    strata = np.floor(unit_points(n, "lhs", chunks=3000) * n)
    assert_array_equal(np.sort(strata, axis=0).T, [np.arange(n)] * 3)


@pytest.mark.parametrize("design", ["lhs", "random"])
def test_columns_and_neighbouring_rows_are_unrelated(design):
    x = unit_points(40_000, design)
    for first, second in ((x[:, 0], x[:, 1]), (x[1:, 2], x[:-1, 2]), (x[2048:, 0], x[:-2048, 0])):
        counts = np.histogram2d(first, second, 20)[0]
        assert stats.chisquare(counts.ravel()).pvalue > 0.001


def test_pick_freeze_blocks_hold_a_then_b_then_a_with_each_group_from_b():
    design = uq.sample(CUBE, 16, design="pick_freeze", groups={"ends": ["c", "a"]})
    assert json.loads(design.attrs["groups"]) == {"ends": ["a", "c"], "b": ["b"]}
    a, b, ends, middle = design["input_x"].values.reshape(16, 4, 3).transpose(1, 0, 2)
    assert (a != b).all()
    assert_array_equal(ends, np.where([True, False, True], b, a))
    assert_array_equal(middle, np.where([False, True, False], b, a))


def test_a_design_carries_its_kind_seed_and_units():
    design = uq.sample(flood_inputs(), 4, design="halton", seed=5)
    assert (design.attrs["design"], design.attrs["seed"]) == ("halton", 5)
    assert design["input_units"].sel(input="Q") == "m3/s"


def test_a_law_that_overflows_never_reaches_the_model():
    with pytest.raises(uq.UQFlowError, match=r"lognorm\(s=900\) gives inf"):
        uq.sample(uq.Inputs({"a": stats.lognorm(900)}), 64).compute()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "n: must be at least 1"),
        ({"n": 10.5}, "whole number"),
        ({"n": 10**15}, "1,000,000,000,000,000 is above the limit"),
        ({"n": 10**9, "chunks": 1}, "limit of .* chunks"),
        ({"design": "sobel"}, "did you mean 'sobol'"),
        ({"seed": -1}, "seed"),
        ({"chunks": 0}, "chunks"),
        ({"chunks": [3, 3]}, "add up to 6"),
        ({"groups": [["a"]]}, "only a pick_freeze design"),
        ({"design": "pick_freeze"}, "a, b, c are correlated.*ANCOVA.*Shapley"),
        ({"design": "pick_freeze", "groups": [["a", "b"]]}, "a, b, c are correlated"),
        ({"design": "pick_freeze", "groups": ""}, "give lists of input names"),
        ({"design": "pick_freeze", "groups": [["aa"]]}, "did you mean 'a'"),
        ({"design": "pick_freeze", "groups": {"k": ["a", "b", "c"]}}, "another input's name"),
        ({"inputs": {"a": stats.norm()}}, "must be a uq.Inputs"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(uq.UQFlowError, match=message):
        uq.sample(**{"inputs": MIXED, "n": 8} | options)


def test_a_group_that_is_listed_twice_counts_once():
    inputs = uq.Inputs(dict.fromkeys("abc", stats.uniform()))
    design = uq.sample(inputs, 2, design="pick_freeze", groups=[["a", "b"], ["a", "b"]])
    assert design.sizes["sample"] == 2 * (2 + 2)
