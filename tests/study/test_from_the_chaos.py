"""Studies whose figures come from the chaos: `correlated = false`, `source`, and what leads."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rich.console import Console

import uqflow as uq
from tests.hard import ANGLE, N, U, chaos_of, holds, inputs_of, ishigami, said, silent, unheard
from uqflow.report.terminal import print_results

STRONG = inputs_of(ANGLE, ANGLE, ANGLE, gaussian={("a", "c"): 0.9})
LINE = uq.Model(lambda a, b: a + 2 * b, vectorized=True)


def pair(rho):
    return inputs_of(N, N, gaussian={("a", "b"): rho})


@pytest.fixture
def run(tmp_path, session_client):
    def run(*parts):
        scheduler = session_client.scheduler.address
        return uq.run(uq.Study(*parts), store=tmp_path / "s.zarr", scheduler=scheduler)

    return run


def shown(campaign, tmp_path):
    """The terminal's text, and the report's."""
    console = Console(file=io.StringIO(), width=100)
    print_results(campaign._reported, console)
    campaign.report(tmp_path / "report.html")
    return console.file.getvalue(), (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("function", "rho"),
    [
        (ishigami, 0.9),
        (ishigami, -0.97),
        (lambda a, b, c: np.sin(a) * np.cos(c / 2) + b, 0.95),
    ],
)
def test_strong_correlation_is_covered_or_the_remedy_is_named(function, rho):
    inputs = inputs_of(ANGLE, ANGLE, ANGLE, gaussian={("a", "c"): rho})
    with unheard():
        found = uq.ancova(chaos_of(function, inputs, 256), uq.sample(inputs, 2**13)).compute()
    # As sin a has a mean of zero, c has no effect of its own.
    assert holds(found.sel(subset="c"), "ancova", 0) or "correlated = false" in said(found)


def test_an_exact_fit_needs_no_remedy():
    found = silent(
        uq.ancova(chaos_of(lambda a, b: a + 2 * b, pair(0.95), 32), uq.sample(pair(0.95), 2**13))
    )
    assert_allclose(found["ancova"], np.array([2.9, 5.9]) / 8.8, atol=2e-3)


def test_shapley_effects_for_another_correlation_than_that_of_the_runs():
    assert "correlated = false" in said(
        uq.shapley(chaos_of(ishigami, STRONG, 256), STRONG.independent())
    )


@pytest.mark.slow
def test_the_remedy_gives_the_right_indices(run):
    model = uq.Model(lambda a, b, c: ishigami(a, b, c), vectorized=True)
    campaign = run(STRONG, model, {"size": 256, "correlated": False}, ["ancova"])
    assert_allclose(campaign.results["ancova/y"]["ancova"][0, [0, 2]], [0.328, 0], atol=2e-3)


@pytest.mark.slow
def test_independent_runs_give_the_statistics_of_correlated_inputs(run, tmp_path):
    for rho in (0.8, -0.5):  # another correlation is no other design
        campaign = run(pair(rho), LINE, {"size": 64, "correlated": False})
        results = campaign.results
        assert set(results) == {"moments", "quantiles", "chaos", "ancova", "shapley"}
        assert_allclose(results["moments/y"]["variance"], 5 + 4 * rho, rtol=1e-3)
        assert_allclose(
            results["quantiles/y"]["value"][0, 2], N.ppf(0.95) * np.sqrt(5 + 4 * rho), rtol=1e-3
        )
    assert abs(np.corrcoef(campaign.runs["input_x"].values.T)[0, 1]) < 0.1
    assert uq.open_campaign(tmp_path / "s.zarr").inputs.corr_z[0, 1] == -0.5
    terminal, report = shown(campaign, tmp_path)
    assert "Moments, from the PCE" in terminal
    assert "no sample of" in report and "The runs that are done, by their value" not in report


@pytest.mark.parametrize(
    ("design", "analyses", "message"),
    [
        ({"correlated": False}, {"pcc": {}}, "use ancova or shapley"),
        ({"correlated": False}, {"moments": {"source": "runs"}}, 'set source = "chaos"'),
        ({"correlated": False, "method": "pick_freeze"}, None, "is for fitting a PCE"),
        ({"correlated": "no"}, None, "true or false"),
        ({}, {"moments": {"source": "pce"}}, r"analysis.moments.source"),
        ({}, {"sobol": {"source": "chaos"}}, "source"),
        ({}, {"chaos_moments": {}}, "unknown analysis"),
    ],
)
def test_refusals(design, analyses, message):
    with pytest.raises(uq.UQFlowError, match=message):
        uq.Study(pair(0.5), LINE, {"size": 64} | design, analyses)


@pytest.mark.slow
def test_source_names_what_a_result_holds(run):
    analyses = {"moments": {}, "exceedance": {"threshold": 10, "source": "chaos"}}
    campaign = run(pair(0), LINE, {"size": 32}, analyses)
    assert_allclose(campaign.results["exceedance/y"]["probability"], N.sf(10 / 5**0.5), rtol=0.01)
    assert_allclose(campaign.results["moments/y"]["variance"], campaign.runs["y"].var(ddof=1))


@pytest.mark.filterwarnings("ignore::uqflow.UQFlowWarning")
@pytest.mark.parametrize("good", [True, False])
@pytest.mark.slow
def test_a_good_chaos_leads(run, tmp_path, good):
    model = LINE if good else uq.Model(lambda a, b: (a > 0.5) + b, vectorized=True)
    campaign = run(inputs_of(U, U), model, {"size": 16, "method": "random"})
    terminal, report = shown(campaign, tmp_path)
    assert list(campaign.results) == ["moments", "quantiles", "pcc", "chaos", "sobol"]
    first = next(line for line in terminal.splitlines() if line.startswith("Moments"))
    assert first == ("Moments, from the PCE" if good else "Moments")
    assert ("sharper than the runs alone" in report) == good
    assert ("The mean of y is 1.500 and its standard deviation 0.6455." in report) == good


@pytest.mark.slow
def test_data_as_a_distribution_are_said_to_be_all_of_it(run):
    inputs = inputs_of(uq.distribution("empirical", values=np.arange(30)), U)
    assert "values given for a (30)" in run(inputs, LINE, {"size": 64}, ["moments"]).status.note


@pytest.mark.filterwarnings("ignore::uqflow.UQFlowWarning")
@pytest.mark.slow
def test_a_chaos_that_overshoots_a_clipped_output_does_not_lead(run, tmp_path):
    model = uq.Model(lambda a, b: np.minimum(a, 0.9), vectorized=True)
    analyses = {"defaults": True, "exceedance": {"threshold": 0.9}}
    campaign = run(inputs_of(U, U), model, {"size": 256}, analyses)
    assert campaign.results["chaos/y"]["q2"] > 0.99
    terminal, report = shown(campaign, tmp_path)
    assert all("The probability is at most 1." in text for text in (terminal, report))
