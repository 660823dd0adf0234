import json

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from SALib.analyze import morris as salib_analyze
from SALib.sample import morris as salib_sample
from scipy import stats

import uqflow as uq
from tests.campaigns import Study
from tests.support import nothing_computes
from uqflow.cli import commands
from uqflow.core.result import Result
from uqflow.report.findings import findings

pytestmark = pytest.mark.filterwarnings("error::uqflow.UQFlowWarning")


def screened(function, d, r, law=None, outputs=("y",), **options):
    """The runs of a function of an array (run, input)."""
    inputs = uq.Inputs({f"x{i}": law or stats.uniform() for i in range(d)})
    model = uq.Model(
        lambda **x: function(np.column_stack([*x.values()])), outputs=outputs, vectorized=True
    )
    return uq.evaluate(model, uq.sample(inputs, r, design="morris", **options))


def g_function(x):
    a = np.array([78, 12, 0.5, 2, 97, 33])
    return ((np.abs(4 * x - 2) + a) / (1 + a)).prod(axis=1)


def test_a_linear_model_of_200_inputs_gives_its_slopes():
    slopes = np.random.default_rng(0).normal(size=200) * (np.arange(200) % 7 > 0)
    with nothing_computes():
        lazy = uq.morris(screened(lambda x: (x * slopes).sum(axis=1), 200, 6))
    result = lazy.compute().isel(output=0)
    for end in ("", "_low", "_high"):
        np.testing.assert_allclose(result["mu" + end], slopes, atol=1e-12)
        np.testing.assert_allclose(result["mu_star" + end], np.abs(slopes), atol=1e-12)
        np.testing.assert_allclose(result["sigma" + end], 0, atol=1e-12)


@pytest.mark.parametrize("law", [stats.norm(5, 2), stats.lognorm(1), stats.triang(0.2, 10, 5)])
@pytest.mark.parametrize("levels", [4, 8])
def test_an_effect_is_by_unit_of_probability(law, levels):
    runs = screened(lambda x: 1e6 + law.cdf(x) @ [3, -2], 2, 5, law, levels=levels)
    np.testing.assert_allclose(uq.morris(runs)["mu"], [[3, -2]], rtol=1e-9)


@pytest.mark.parametrize(
    "law", [stats.truncnorm(-5, 5), stats.truncnorm(-2, 2), stats.triang(0.5), stats.uniform()]
)
def test_inputs_of_equal_variance_have_like_effects_whatever_their_bounds(law):
    inputs = uq.Inputs({"free": stats.norm(0, law.std()), "bounded": law})
    runs = uq.evaluate(
        uq.Model(lambda free, bounded: free + bounded), uq.sample(inputs, 4, design="morris")
    )
    free, bounded = uq.morris(runs)["mu_star"].values[0]
    assert 1 <= bounded / free < 1.2


def test_it_equals_salib_on_the_same_runs_and_ranks_as_salib_does_on_its_own():
    problem = {"num_vars": 6, "names": list("abcdef"), "bounds": [[0, 1]] * 6}
    runs = screened(g_function, 6, 200).compute()
    result = uq.morris(runs).compute().isel(output=0)
    same = salib_analyze.analyze(problem, runs["input_x"].values, runs["y"].values, num_resamples=2)
    for name in ("mu", "mu_star", "sigma"):
        np.testing.assert_allclose(result[name], same[name], atol=1e-12)
    x = salib_sample.sample(problem, 200, seed=1)
    own = salib_analyze.analyze(problem, x, g_function(x), num_resamples=2)
    assert np.argsort(result["mu_star"].values).tolist() == np.argsort(own["mu_star"]).tolist()


def test_the_intervals_hold_the_closed_form():
    # The effect of x0 in x0 × x1 is the level of x1: 0, 1/3, 2/3 or 1, each as likely.
    runs = screened(lambda x: x[:, 0] * x[:, 1], 2, 64 * 60).compute()
    truth = {"mu": 0.5, "mu_star": 0.5, "sigma": np.std([0, 1 / 3, 2 / 3, 1])}
    parts = [runs.isel(sample=slice(at, at + 60)) for at in range(0, runs.sizes["sample"], 192)]
    results = xr.concat([uq.morris(part).compute(scheduler="sync") for part in parts], "seed")
    for name, value in truth.items():
        low, high = results[f"{name}_low"], results[f"{name}_high"]
        assert ((low <= value) & (value <= high)).mean() >= 0.9
        assert (high - low).mean() < 0.5


@given(chunks=st.integers(1, 40), seed=st.integers(0, 9))
@pytest.mark.slow
def test_chunks_and_order_change_nothing(chunks, seed):
    runs = screened(g_function, 6, 5, seed=seed).compute()
    shuffled = runs.isel(sample=np.random.default_rng(seed).permutation(35))
    xr.testing.assert_allclose(
        uq.morris(shuffled.chunk(sample=chunks)), uq.morris(runs), atol=1e-12
    )


def test_effects_across_the_seams_of_tall_chunks_count(client):
    runs = screened(g_function, 6, 1500).compute()
    xr.testing.assert_allclose(
        uq.morris(runs.chunk(sample=2501)).compute(), uq.morris(runs), atol=1e-12
    )


def test_a_field_has_effects_by_cell_and_as_a_whole():
    t = np.linspace(0, 2, 4001)
    outputs = {"T": {"dims": {"time": t}}}
    runs = screened(lambda x: np.outer(x[:, 0], t) - np.outer(x[:, 1], t**2), 3, 4, outputs=outputs)
    lazy = uq.morris(runs)
    assert len(lazy.chunks["time"]) > 1
    result = lazy.compute().isel(output=0)
    np.testing.assert_allclose(result["mu"], [t, -(t**2), 0 * t], atol=1e-12)
    expected = np.average([t, t**2, 0 * t], axis=1, weights=t**2 + t**4)
    np.testing.assert_allclose(result["mu_star_aggregated"], expected)


def test_an_input_that_leads_only_where_a_field_is_small_is_not_called_negligible():
    runs = screened(lambda x: x[:, :2] * [100, 1], 3, 4, outputs={"T": {"dims": {"time": 2}}})
    said = findings({"morris": Result(uq.morris(runs).compute().isel(output=0))}).sentences
    assert said[-2].startswith("x2 has less than 5%")
    assert "confined to less than 53% of the grid may have been missed" in said[-1]  # 0.47⁴ = 0.05


def test_a_failed_run_costs_only_the_effects_beside_it():
    runs = screened(lambda x: x @ [1, 2, 3], 3, 20).compute()
    runs["run_status"][[5, 30]], runs["y"][[5, 30]] = 1, np.nan
    with pytest.raises(uq.FailedRunsError, match="2 of 80"):
        uq.morris(runs).compute()
    np.testing.assert_allclose(uq.morris(runs, failed="drop")["mu"], [[1, 2, 3]])


def test_an_input_whose_steps_all_fail_has_no_effect_but_a_reason():
    runs = screened(lambda x: np.where(x[:, 0] > 0.5, np.nan, x[:, 1]), 2, 20)
    with pytest.warns(uq.UQFlowWarning) as said:
        result = uq.morris(runs, failed="drop").compute()
    assert any("lost to failed runs" in str(each.message) for each in said)
    np.testing.assert_allclose(result["mu_star"], [[np.nan, 1]])
    assert "x0: every step" in result["reason"].item()


def test_one_trajectory_has_no_sigma():
    result = uq.morris(screened(lambda x: x @ [1, 2], 2, 1)).compute()
    np.testing.assert_allclose(result["mu"], [[1, 2]])
    assert result[["sigma", "mu_star_low", "mu_star_high"]].to_array().isnull().all()
    assert "need 2 effects" in result["reason"].item()


def test_a_category_of_several_values_is_not_ruled_out():
    inputs = uq.Inputs({"kind": uq.distribution("choice", values=list("abcd"))})
    runs = uq.evaluate(uq.Model(lambda kind: kind in "ac"), uq.sample(inputs, 8, design="morris"))
    with pytest.warns(uq.UQFlowWarning, match="kind: only some pairs"):
        uq.morris(runs).compute()


@pytest.mark.parametrize(
    "step",
    [
        *(uq.moments, uq.quantiles, uq.pcc, uq.prcc, uq.sobol),
        *(uq.plot.distribution, uq.plot.convergence),
        lambda runs: uq.exceedance(runs, 1),
        lambda runs: uq.fit_chaos(runs, uq.Inputs({"x0": stats.uniform()})),
    ],
)
def test_its_runs_are_no_sample(step, tmp_path):
    runs = screened(lambda x: x[:, 0], 1, 16)
    uq.export(runs, tmp_path / "runs.parquet")
    for each in (runs, uq.read_table(tmp_path / "runs.parquet", outputs=["y"])):
        with pytest.raises(uq.UQFlowError, match=r"(?i)morris.*sampled design"):
            step(each)


def test_refusals():
    tied = uq.Inputs(dict.fromkeys(["x0", "x1"], stats.uniform()), gaussian={("x0", "x1"): 0.5})
    runs = screened(lambda x: x[:, 0], 2, 8).compute()
    with pytest.raises(uq.UQFlowError, match=r"correlated.*inputs\.independent\(\).*Shapley"):
        uq.sample(tied, 8, design="morris")
    for wrong, words in [
        (runs.assign_attrs(inputs=json.dumps(tied.describe())), "correlated"),
        (runs.assign_attrs(design="sobol"), "needs the runs of a Morris design"),
        (runs.isel(input=[1, 0]), "not a step"),
        (runs.isel(input=[0]), "all 2 inputs"),
        (runs.isel(sample=slice(None, None, -1)).drop_vars("sample"), "not a step"),
        (runs.isel(sample=slice(23)), "incomplete"),
    ]:
        with pytest.raises(uq.UQFlowError, match=words):
            uq.morris(wrong).compute()


@pytest.mark.parametrize("scale", [1, 1e-20])
def test_the_findings_and_the_plot_hold_in_any_units(scale):
    runs = screened(lambda x: scale * (9 * x[:, 0] + 16 * x[:, 1] * (x[:, 2] - 0.5)), 4, 40)
    result = uq.morris(runs).compute()
    found = findings({"morris": Result(result.isel(output=0))})
    assert f"x0 ({9 * scale:g})" in found.headline and "x3" not in found.headline
    text = " ".join(found.sentences)
    assert "The effect of x2 and x1 changes much" in text and "x3 has less than 5%" in text
    ax = uq.plot.morris(result, ax=Figure().add_subplot())
    np.testing.assert_array_equal(
        ax.lines[0].get_xydata().T, [result["mu_star"][0], result["sigma"][0]]
    )
    assert {"x0", "x3"} <= {each.get_text() for each in ax.texts}


@pytest.mark.slow
def test_a_study_screens_grows_and_reports(tmp_path, client):
    def invoke(*words):
        return CliRunner().invoke(commands, list(map(str, words)), catch_exceptions=False).stdout

    study = Study(tmp_path, analyses="")
    study.edit("size = 32", 'method = "morris"\nlevels = 6\nsize = 4')
    assert "Morris screening" in invoke("run", study.path)
    study.edit("size = 4", "size = 7")
    found = json.loads(invoke("run", study.path, "--json"))
    assert found["runs"]["done"] == study.calls() == 21
    assert found["results"]["morris"]["y"]["mu_star"] == pytest.approx({"x1": 1, "x2": 2})
    invoke("report", study.store, "-o", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "x2 (2) and x1 (1) drive y" in page and 'alt="Morris screening' in page
    assert "Not drawn" not in page and "Against each input" not in page
    for old, new, words in [
        ("levels = 6", "levels = 4", "design.levels: was 6"),
        ("levels = 4", "levels = 3", "design.levels: must be even"),
        (
            "levels = 3\nsize = 7",
            "levels = 6\nsize = 7\n[analysis.moments]",
            "Morris design, not a",
        ),
    ]:
        study.edit(old, new)
        with pytest.raises(uq.UQFlowError, match=words):
            uq.run(study.path)
