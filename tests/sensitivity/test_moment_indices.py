from collections import Counter
from itertools import combinations, product

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import hermite_e
from scipy import special, stats

import uqflow as uq
from tests.sensitivity.helpers import UNIT_SQUARE, along, covers, fitted, normals, one, projected
from tests.support import nothing_computes
from uqflow.statistics.kernels import chaos_moments

LAWS = {"a": stats.uniform(-1, 2), "b": stats.norm(), "c": stats.expon()}
# For each law, from SciPy: its orthonormal polynomials, and a Gauss rule.
ORACLES = [
    (lambda k, x: special.eval_legendre(k, x) * np.sqrt(2 * k + 1), special.roots_legendre(9)),
    (
        lambda k, x: special.eval_hermitenorm(k, x) / np.sqrt(special.factorial(k)),
        special.roots_hermitenorm(9),
    ),
    (special.eval_laguerre, special.roots_laguerre(9)),
]


def g_function(x):
    return np.prod((np.abs(4 * x - 2) + np.arange(4) ** 2) / (1 + np.arange(4) ** 2), axis=1)


def force(patch, route):
    """Rule out the other ways to integrate."""
    patch.setattr(chaos_moments, "SMALL_GRID", 1e9 if route == "grid" else 0)
    patch.setattr(chaos_moments, "MAX_GRID", 0)
    patch.setattr(chaos_moments, "MAX_PRODUCTS", 1e9 if route == "square" else 0)


def direct_sum(terms, power):
    """The sum over all products of `power` terms, by the inputs that each involves."""
    sums = Counter()
    for chosen in product(terms, repeat=power):
        degrees, mean = np.array(chosen), np.prod([terms[each] for each in chosen])
        for (polynomial, (nodes, weights)), own in zip(ORACLES, degrees.T, strict=True):
            mean *= polynomial(own[:, None], nodes).prod(axis=0) @ weights / weights.sum()
        sums[",".join(np.array(list(LAWS))[degrees.any(axis=0)])] += mean
    return sums


@pytest.fixture(scope="module")
def g_chaos():
    inputs = uq.Inputs({f"x{i}": stats.uniform() for i in range(4)})
    return projected(g_function, inputs, 5, basis="tensor")


@pytest.mark.parametrize(
    ("points", "skewness", "kurtosis"),
    [
        (None, [0.870518, 0.166306, 0.619126], [3.123672, 0.266212, 0.504136]),
        (6, [0.874199, 0.168323, 0.617426], [3.037754, 0.256718, 0.510309]),
    ],
)
def test_g_function(g_chaos, points, skewness, kurtosis):
    result = one(uq.moment_indices(g_chaos, points=points))
    for name, expected in (("skewness", skewness), ("kurtosis", kurtosis)):
        found = [result[name], *result[f"{name}_index"].sel(subset=["x0", "x0,x1"])]
        np.testing.assert_allclose(found, expected, rtol=0, atol=5e-7)


def test_moments_of_the_g_function_chaos(g_chaos):
    result = one(uq.moments(g_chaos))
    expected = {"mean": 1.0361946889, "variance": 0.4230012914, "std": 0.4230012914**0.5}
    assert {name: result[name].item() for name in expected} == pytest.approx(expected, abs=1e-10)
    assert result["skewness"] == pytest.approx(0.870518, abs=5e-7)
    assert result["kurtosis"] == pytest.approx(3.123672, abs=5e-7)
    assert "mean_low" not in result


@pytest.mark.parametrize("route", ["grid", "square"])
@given(seed=st.integers(0, 2**32 - 1))
@pytest.mark.slow
def test_equals_the_direct_sum_over_products(route, seed):
    rng = np.random.default_rng(seed)
    terms = {tuple(row): rng.normal() for row in rng.integers(3, size=(3, 3)) if row.any()}
    terms[0, 0, 1] = 1.0

    def model(x):
        return sum(
            size * np.prod([ORACLES[i][0](k, x[:, i]) for i, k in enumerate(term)], axis=0)
            for term, size in terms.items()
        )

    with pytest.MonkeyPatch.context() as patch:
        force(patch, route)
        chaos = projected(model, uq.Inputs(LAWS), 2, basis="tensor")
        result = one(uq.moment_indices(chaos, order=3))
    variance = sum(size**2 for size in terms.values())
    for name, power in (("skewness", 3), ("kurtosis", 4)):
        sums = direct_sum(terms, power)
        indices = [sums[label] / sums.total() for label in result["subset"].values]
        totals = [sum(sums[u] for u in sums if each in u) / sums.total() for each in LAWS]
        assert result[name] == pytest.approx(sums.total() / variance ** (power / 2))
        np.testing.assert_allclose(result[f"{name}_index"], indices, atol=1e-8)
        np.testing.assert_allclose(result[f"{name}_total"], totals, atol=1e-8)
        assert result[f"{name}_index"].sum() == pytest.approx(1)


@pytest.mark.parametrize("route", ["grid", "square"])
def test_discrete_inputs_equal_an_enumeration(route, monkeypatch):
    force(monkeypatch, route)
    values = np.array([[1.0, 4, 2], [0, -1, 7], [3, 3, 9], [2, 0, 0]])
    weights = [0.1, 0.2, 0.3, 0.4]
    inputs = uq.Inputs(
        {
            "kind": uq.distribution("choice", values=list("abcd"), weights=weights),
            "k": uq.distribution("integer", low=0, high=2),
        }
    )
    model = uq.Model(lambda kind, k: values["abcd".index(kind), k])
    runs = uq.evaluate(model, uq.quadrature(inputs, degree=3))
    result = one(uq.moments(uq.fit_chaos(runs, inputs, degree=3, basis="tensor")))
    population = np.repeat(values, [1, 2, 3, 4], axis=0).ravel()
    assert result["skewness"] == pytest.approx(stats.skew(population))
    assert result["kurtosis"] == pytest.approx(stats.kurtosis(population, fisher=False))


def test_twenty_inputs_at_degree_three():
    weights = 1 / np.arange(1, 21) / np.linalg.norm(1 / np.arange(1, 21))
    series = np.array([0, 1, 0.4, 0.1])
    chaos = fitted(lambda x: hermite_e.hermeval(x @ weights, series), normals(20), 3, 2200)
    exact = chaos.drop_vars(["coefficient_error", "coefficient_noise"], errors="ignore")
    result = one(uq.moment_indices(exact))
    nodes, masses = special.roots_hermitenorm(7)

    def within(*inputs):
        # Given some inputs, He_k(w·x) has the mean ρ^k He_k of a standard normal.
        rho = np.linalg.norm(weights[list(inputs)])
        part = hermite_e.hermeval(nodes, series * rho ** np.arange(4))
        return np.array([part**3, part**4]) @ masses

    whole = within(*range(20))
    indices = [within(i) for i in range(20)]
    indices += [within(i, j) - within(i) - within(j) for i, j in combinations(range(20), 2)]
    totals = [whole - within(*set(range(20)) - {i}) for i in range(20)]
    for position, name in enumerate(["skewness", "kurtosis"]):
        np.testing.assert_allclose(
            result[f"{name}_index"], (indices / whole)[:, position], atol=1e-8
        )
        np.testing.assert_allclose(
            result[f"{name}_total"], (totals / whole)[:, position], atol=1e-8
        )


def test_too_large_a_chaos_is_sampled_and_says_so(monkeypatch):
    inputs = uq.Inputs({f"x{i}": stats.uniform() for i in range(4)})
    chaos = projected(lambda x: np.exp(x @ [1, 0.8, 0.5, 0.2]), inputs, 3)
    exact = one(uq.moment_indices(chaos))
    force(monkeypatch, "sample")
    with pytest.warns(uq.UQFlowWarning, match="are sampled"):
        sampled = one(uq.moment_indices(chaos))
    for name in ("skewness", "kurtosis_index", "skewness_total"):
        np.testing.assert_allclose(sampled[name], exact[name], atol=0.01)
        assert covers(sampled, name, exact[name].values).mean() >= 0.7


def test_a_small_rule_means_the_same_without_a_grid(monkeypatch):
    chaos = projected(lambda x: np.exp(x @ [0.5, 0.3, -0.2]), uq.Inputs(LAWS), 3)
    on_grid = uq.moment_indices(chaos, points=4).compute()
    force(monkeypatch, "square")
    xr.testing.assert_allclose(uq.moment_indices(chaos, points=4).compute(), on_grid)


def test_reordering_the_inputs_only_reorders_the_results():
    def indices(names):
        inputs = uq.Inputs({name: LAWS[name] for name in names})
        model = uq.Model(lambda a, b, c: a * c + b**2 + c, vectorized=True)
        chaos = uq.fit_chaos(uq.evaluate(model, uq.quadrature(inputs, degree=2)), inputs, degree=2)
        result = one(uq.moment_indices(chaos))
        labels = [",".join(sorted(label.split(","))) for label in result["subset"].values]
        return result.assign_coords(subset=labels).sortby(["subset", "input"])

    xr.testing.assert_allclose(indices("abc"), indices("cab"), atol=1e-12)


@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1e9, 1), (0, 1e-20)])
def test_a_symmetric_output_has_kurtosis_indices_alone(offset, scale):
    chaos = fitted(lambda x: offset + scale * (x @ [1, 2]), uq.Inputs(UNIT_SQUARE), 2)
    result = one(uq.moment_indices(chaos))
    assert result["skewness_index"].isnull().all()
    assert result["skewness_total"].isnull().all()
    assert "skewness is zero" in result["reason"].item()
    parts = np.array([1.8, 1.8 * 16, 6 * 4])
    np.testing.assert_allclose(result["kurtosis_index"], parts / parts.sum(), atol=1e-6)


def test_field_and_its_aggregate():
    inputs, times = uq.Inputs(dict.fromkeys(["x1", "x2"], stats.expon())), np.array([0, 1, 2])
    chaos = fitted(
        lambda x: times * x[:, :1] + times**2 * x[:, 1:], inputs, 1, outputs=along(times)
    )
    result = one(uq.moment_indices(chaos, order=1))
    np.testing.assert_allclose(result["skewness_index"][0], [np.nan, 1 / 2, 1 / 9])
    assert result["skewness_total_aggregated"][0] == pytest.approx((2 / 2 + 20 / 9) / 22)
    moments = one(uq.moments(chaos))
    np.testing.assert_allclose(moments["variance"], [0, 2, 20], atol=1e-10)
    np.testing.assert_allclose(moments["skewness"], [np.nan, 4 / 2**1.5, 144 / 20**1.5])
    assert moments["reason"].item() == "the output does not vary (at time = 0)"


def test_a_skewness_lost_in_the_noise_is_flagged():
    noise = np.random.default_rng(0).normal(0, 0.05, 128)
    chaos = fitted(lambda x: x @ [1, 2] + noise, uq.Inputs(UNIT_SQUARE), 2)
    with pytest.warns(uq.UQFlowWarning, match="cannot be told from zero"):
        uq.moment_indices(chaos).compute()


@pytest.mark.parametrize("step", ["moments", "moment_indices"])
def test_is_lazy_and_the_same_on_a_cluster(g_chaos, step, client):
    with nothing_computes():
        result = getattr(uq, step)(g_chaos.chunk())
    with dask.config.set(scheduler="threads"):
        expected = getattr(uq, step)(g_chaos).compute()
    xr.testing.assert_allclose(result.compute(), expected)


def test_refusals(g_chaos):
    dependent = fitted(lambda x: x.sum(axis=1), normals(2, gaussian={("x1", "x2"): 0.5}), 1)
    with pytest.raises(uq.UQFlowError, match=r"independent inputs.*ANCOVA"):
        uq.moment_indices(dependent)
    with pytest.raises(uq.UQFlowError, match="give at least 6"):
        uq.moment_indices(g_chaos, points=5)
    with pytest.raises(uq.UQFlowError, match="1,048,575 subsets"):
        uq.moment_indices(fitted(lambda x: x.sum(axis=1), normals(20), 1), order=20)
