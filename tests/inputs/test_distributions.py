import json
import subprocess
import sys

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import uqflow as uq
from uqflow import distribution

SCORES = np.linspace(-3, 3, 25)
INF = np.inf


class Ramp(stats.rv_continuous):
    def _cdf(self, x):
        return x**2

    def _pdf(self, x):
        return 2 * x


@pytest.mark.parametrize(
    ("law", "same"),
    [
        (distribution("normal", mean=30, std=8), stats.norm(30, 8)),
        (distribution("lognormal", mu_log=1, sigma_log=0.5), stats.lognorm(0.5, scale=np.e)),
        (distribution("uniform", low=7, high=9), stats.uniform(7, 2)),
        (distribution("uniform", loc=7, scale=2), stats.uniform(7, 2)),
        (distribution("loguniform", low=1e-3, high=10), stats.loguniform(1e-3, 10)),
        (distribution("loguniform", a=1e-3, b=10), stats.loguniform(1e-3, 10)),
        (distribution("triangular", low=1, mode=2, high=5), stats.triang(0.25, 1, 4)),
        (distribution("triangular", low=1, mode=1, high=5), stats.triang(0, 1, 4)),
        (distribution("gamma", a=2, scale=3), stats.gamma(2, scale=3)),
        (distribution("truncnorm", a=1, b=INF), stats.truncnorm(1, INF)),
        (distribution("integer", low=-1, high=5), stats.randint(-1, 6)),
        (distribution("integer", low=0, high=10**9), stats.randint(0, 10**9 + 1)),
        (distribution("poisson", mu=4), stats.poisson(4)),
        (distribution("geom", p=1e-5), stats.geom(1e-5)),
        (distribution("zipf", a=3.5), stats.zipf(3.5)),
        (distribution(stats.weibull_min(2, 1, scale=3)), stats.weibull_min(2, 1, 3)),
        (distribution(stats.Normal(mu=1, sigma=2)), stats.norm(1, 2)),
        (distribution(stats.Normal()), stats.norm()),
        (distribution(stats.Uniform(a=1, b=3)), stats.uniform(1, 2)),
        (distribution(2 * stats.make_distribution(stats.gamma)(a=3) + 1), stats.gamma(3, 1, 2)),
        (distribution(stats.truncate(stats.Normal(), -1, 2)), stats.truncnorm(-1, 2)),
        (distribution(stats.Binomial(n=9, p=0.3)), stats.binom(9, 0.3)),
        (distribution(stats.Mixture([stats.Normal(), stats.Normal()])), stats.norm()),
        (distribution(Ramp(a=0, b=1)(loc=1)), stats.beta(2, 1, loc=1)),
        (distribution(stats.rv_histogram(([1, 1], [0, 1, 2]))), stats.uniform(0, 2)),
        (distribution(stats.rv_discrete(values=([0, 1], [0.7, 0.3]))), stats.bernoulli(0.3)),
        (distribution("normal", mean=2, std=1, truncate=[1, 5]), stats.truncnorm(-1, 3, loc=2)),
        (distribution(stats.norm(), truncate=(None, -8)), stats.truncnorm(-INF, -8)),
        (distribution("expon", truncate=[100, INF]), stats.expon(100)),
        (distribution("pareto", b=1, truncate=[0, 9]), stats.truncpareto(1, 9)),
        (distribution("integer", low=0, high=10**9, truncate=[2.5, 6]), stats.randint(3, 7)),
    ],
    ids=lambda law: str(law)[:40] if hasattr(law, "text") else "",
)
def test_every_form_is_the_law_that_scipy_has(law, same):
    law = cloudpickle.loads(cloudpickle.dumps(law))
    x = same.ppf(special.ndtr(SCORES + 0.01))
    assert_allclose(law.from_normal(SCORES + 0.01), x, rtol=1e-10)
    assert_allclose(law.draw(SCORES + 0.01), x, rtol=1e-9)
    assert_allclose([law.mean, law.std], [same.mean(), same.std()], rtol=1e-7, atol=1e-12)
    assert_allclose(law.pdf(x), same.pmf(x) if law.discrete else same.pdf(x), rtol=1e-9)
    assert_allclose(law.from_normal(law.to_normal(x)), x, rtol=1e-10)
    assert law.integer == law.discrete


def test_lognormal_by_its_own_mean_and_deviation():
    law = distribution("lognormal", mean=500, std=270)
    assert_allclose(np.log(law.from_normal([0, 1])), [6.086667, 6.086667 + 0.505848], atol=1e-6)


@pytest.mark.filterwarnings("ignore:truncate keeps only")
def test_truncation_in_the_body_and_in_a_far_tail():
    assert_allclose(
        distribution("normal", mean=2, std=1, truncate=[1, 5]).mean, 2.282786, atol=1e-6
    )
    far = distribution("normal", mean=0, std=1, truncate=[10, 39])
    assert_allclose(far.mean, 10.09809, atol=1e-5)
    assert_allclose(uq.sample(uq.Inputs({"a": far}), 4096)["input_x"].mean(), 10.09809, atol=1e-4)


def test_an_open_heavy_tail_keeps_its_lack_of_variance():
    assert distribution("cauchy", truncate=[0, INF]).std == INF
    assert distribution("t", df=2, truncate=[0, INF]).std == INF
    assert_allclose(distribution("t", df=3, truncate=[0, INF]).mean, 2 * np.sqrt(3) / np.pi)


@pytest.mark.parametrize(
    "law",
    [
        *(stats.gamma(0.3), stats.gamma(50), stats.beta(0.5, 0.5), stats.beta(2, 5), stats.t(1.5)),
        *(stats.triang(0.3, 49, 2), stats.laplace(), stats.dweibull(3), stats.weibull_min(1.5)),
        *(stats.gumbel_r(1e9, 1), stats.loguniform(1e-30, 1e30), stats.trapezoid(0.2, 0.5)),
    ],
    ids=lambda law: law.dist.name,
)
def test_the_quick_map_keeps_its_tolerance_everywhere(law):
    marginal, z = distribution(law), np.random.default_rng(0).uniform(-6, 6, 5000)
    exact = marginal.from_normal(z)
    allowed = 1e-10 * stats.norm.pdf(z) / law.pdf(exact) + 16 * np.spacing(np.abs(exact))
    assert (np.abs(marginal.draw(z) - exact) <= allowed).all()


def test_choices_of_numbers_and_of_labels():
    inputs = uq.Inputs(
        {
            "size": distribution("choice", values=[8, 2, 4], weights=[2, 1, 1]),
            "gap": distribution("choice", values=[0.5, 1]),
            "metal": distribution("choice", values=["tin", "iron", "lead"], weights=[1, 0, 3]),
            "coated": distribution("choice", values=[True, False]),
        }
    )
    size, _, metal, _ = uq.sample(inputs, 64)["input_x"].values.T
    assert_array_equal(np.unique(size, return_counts=True), [[2, 4, 8], [16, 16, 32]])
    assert_array_equal(np.bincount(metal.astype(int)), [16, 0, 48])
    described = inputs.describe()
    assert described["integers"] == ["size"]
    assert described["labels"] == {"metal": ["tin", "iron", "lead"], "coated": [True, False]}


def test_the_model_gets_integers_equally_often_and_constants():
    inputs = uq.Inputs({"k": distribution("integer", low=0, high=2), "b": 1.5})
    model = uq.Model(lambda k, b: [10, 20, 30][k] * b)
    y = uq.evaluate(model, uq.sample(inputs, 30, design="lhs"))["y"]
    assert_array_equal(np.unique(y, return_counts=True), [[15, 30, 45], [10, 10, 10]])


def test_empirical_data_are_known_by_their_content(tmp_path):
    (tmp_path / "data.csv").write_text("id,load\n1,3.5\n2,1\n3,3.5\n4,8\n")
    law = distribution("empirical", file=tmp_path / "data.csv", column="load")
    assert_array_equal(law.atoms, [[1, 3.5, 8], [0.25, 0.5, 0.25]])
    assert law.describe() == distribution("empirical", values=[8, 3.5, 3.5, 1]).describe()
    assert law.describe() != distribution("empirical", values=[8, 3.6, 3.5, 1]).describe()


def test_the_description_is_the_same_in_another_process():
    source = (
        "uq.Inputs({'a': stats.gamma(2), 'b': stats.rv_histogram(([1, 2], [0, 1, 2])), 'c': 2,"
        "'d': stats.exp(stats.Normal())}, pearson={('a', 'd'): 0.3}).describe()"
    )
    script = f"import json, uqflow as uq; from scipy import stats; print(json.dumps({source}))"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert json.loads(printed.stdout) == eval(source)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("uniform", {"low": 9, "high": 7}, r"low \(9\) must be below high \(7\)"),
        ("uniform", {"low": 0, "scale": 7}, "low and scale cannot be mixed"),
        ("loguniform", {"low": -1, "high": 7}, r"low \(-1\) must be above 0"),
        ("normall", {}, "did you mean 'normal'"),
        ("categorical", {}, "did you mean 'choice'"),
        ("normal", {"mean": 0, "stdd": 1}, "did you mean 'std'"),
        ("normal", {"mean": 0, "std": 1, "trunc": [0, 1]}, "did you mean 'truncate'"),
        ("normal", {"mean": 0}, "std must be given"),
        ("normal", {"mean": 0, "std": 0}, "for a constant"),
        ("normal", {"mean": "0", "std": 1}, "mean must be a finite number, not '0'"),
        ("normal", {"mean": np.nan, "std": 1}, "finite"),
        ("lognormal", {"mean": 1, "sigma_log": 1}, "cannot be mixed"),
        ("lognormal", {"mean": -1, "std": 1}, r"mean \(-1\) must be above 0"),
        ("triangular", {"low": 0, "mode": 3, "high": 2}, r"mode \(3\) must lie between"),
        ("integer", {"low": 0.5, "high": 2}, "whole number"),
        ("gamma", {"a": -1}, r"gamma\(a=-1\) is not a valid distribution"),
        ("gamma", {"a": 1, "scale": -1}, r"scale \(-1\)"),
        ("norm", {"truncate": [2, 1]}, r"truncate: low \(2\) must be below"),
        ("norm", {"truncate": 3}, r"truncate must be \[low, high\]"),
        ("norm", {"truncate": [500, 600]}, "holds next to none"),
        ("expon", {"truncate": [-2, -1]}, "lies outside"),
        ("norm", {"units": 3}, "units must be a text"),
        ("choice", {"values": []}, "empty"),
        ("choice", {"values": "abc"}, "must be a list"),
        ("choice", {"values": [1, 2], "weights": [1]}, "2 values but 1 weights"),
        ("choice", {"values": [1, 2], "weights": [2, -1]}, "0 or more"),
        ("empirical", {}, "file and column, or values"),
        ("empirical", {"file": "missing.csv"}, "missing.csv"),
        ("empirical", {"values": [1, np.nan]}, "value number 2 is nan"),
    ],
)
def test_a_wrong_law_is_refused_with_its_remedy(name, parameters, message):
    with pytest.raises(uq.UQFlowError, match=message):
        distribution(name, **parameters)


@pytest.mark.parametrize(
    ("marginals", "message"),
    [
        ({"a": stats.norm}, "inputs.a: norm has no parameters yet"),
        ({"a": stats.norm(0, -1)}, "inputs.a: scale"),
        ({"a": stats.norm([0, 1])}, "inputs.a: loc must be a finite number"),
        ({"a": stats.multivariate_normal([0, 0])}, "inputs.a: .* is not a distribution"),
        ({"a": [0, 1]}, "inputs.a: .* is not a distribution"),
        ({"a": stats.norm(), "b": np.nan}, "inputs.b: a constant must be finite"),
        ({"a,b": stats.norm()}, "without commas"),
        ({"a": 1}, "none is uncertain"),
        ([stats.norm()], "give a dict"),
        (dict.fromkeys(map(str, range(1001)), stats.norm()), "1,001 is above the limit of 1,000"),
    ],
)
def test_wrong_inputs_are_named(marginals, message):
    with pytest.raises(uq.UQFlowError, match=message):
        uq.Inputs(marginals)


def test_the_views_show_everything_and_keep_text_as_text():
    law = distribution("normal", mean=3, std=2, units="m<s>", description="A & B")
    inputs = uq.Inputs({"<b>": law, "c": stats.cauchy(), "g": 9.81}, spearman={("<b>", "c"): 0.3})
    for shown in ("<b>", "normal(mean=3, std=2)", "m<s>", "9.81", "spearman", "0.312869"):
        assert shown in repr(inputs)
    page = inputs._repr_html_()
    assert "<table" in page and "&lt;b&gt;" in page and "A &amp; B" in page
    assert "<b>" not in page and "<s>" not in page
