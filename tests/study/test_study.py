"""A study from Python, and what a campaign gives back."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import uqflow as uq
from tests.campaigns import Study

UNIT = uq.distribution("uniform", low=0, high=1)
INPUTS = uq.Inputs({"a": UNIT, "b": UNIT, "k": 2})
MODEL = uq.Model(lambda a, b, k: {"tip": a + k * b, "root": a * b}, outputs=["tip", "root"])


@pytest.fixture(scope="module")
def campaign(tmp_path_factory, session_client):
    study = uq.Study(INPUTS, MODEL, {"size": 64}, {"sobol": {"order": 2}, "chaos": {"degree": 2}})
    store = tmp_path_factory.mktemp("study") / "s.zarr"
    return uq.run(study, store=store, scheduler=session_client.scheduler.address)


def test_a_study_needs_no_file(campaign, tmp_path):
    assert isinstance(campaign, uq.Campaign)
    np.testing.assert_allclose(campaign.results["sobol/tip"]["first_order"], [[0.2, 0.8]])
    assert campaign.results["sobol/root"]["interaction"][0, -1] == pytest.approx(1 / 7)
    campaign.report(tmp_path / "report.html")
    assert "<h1>s.zarr</h1>" in (tmp_path / "report.html").read_text()


def test_a_stored_chaos_serves_as_it_is(campaign):
    chaos = campaign.results["chaos/tip"]
    np.testing.assert_allclose(uq.predict(chaos, [[0.5, 0.25]])["tip"], 1)
    np.testing.assert_allclose(uq.moments(chaos)["variance"], 5 / 12)
    np.testing.assert_allclose(uq.sobol(chaos)["total_order"], [[0.2, 0.8]])
    np.testing.assert_allclose(uq.shapley(chaos, campaign.inputs)["shapley"], [[0.2, 0.8]])
    parts = uq.ancova(chaos, uq.sample(campaign.inputs, 4096))
    np.testing.assert_allclose(parts["ancova"], [[0.2, 0.8]], atol=1e-3)
    np.testing.assert_allclose(uq.moment_indices(chaos)["kurtosis"], 3 - 1.2 * 17 / 25)


@pytest.mark.parametrize(
    ("node", "words"),
    [("chaos", r'results\["chaos/tip"\] or'), ("sobol/tip", "no polynomial chaos")],
)
def test_a_branch_that_is_not_one_chaos_is_refused(campaign, node, words):
    with pytest.raises(uq.UQFlowError, match=words):
        uq.predict(campaign.results[node], [[0.5, 0.5]])


def test_a_file_gives_back_its_inputs_and_model_and_shares_their_store(tmp_path, client):
    files = Study(tmp_path)
    study = uq.Study.from_file(files.path)
    uq.run(study)
    runs = uq.evaluate(study.model, uq.sample(study.inputs, 40), store=files.store).compute()
    np.testing.assert_array_equal(runs["y"], runs["input_x"].values @ [1, 2])
    larger = uq.Study(study.inputs, study.model, {"size": 48}, ["moments"])
    assert uq.run(larger, store=files.store).status.done == files.calls() == 48


def test_the_order_of_the_tables_does_not_change_the_chaos():
    tables = {"shapley": {"outputs": ["root"]}, "sobol": {"outputs": ["tip"]}}
    for each in (tables, dict(reversed(tables.items()))):
        assert uq.Study(INPUTS, MODEL, {"size": 8}, each).requests[0].outputs == ("tip", "root")


@pytest.mark.slow
def test_an_option_that_prints_alike_is_no_stored_result(tmp_path, client):
    def gradient_of(slope):
        study = uq.Study(INPUTS, MODEL, analyses={"taylor": {**options, "gradient": slope}})
        return uq.run(study, store=tmp_path / "s.zarr").results["taylor/tip"]["gradient"][0, 1]

    options = {"order": 1, "outputs": ("tip",)}
    for slope in (2.0, 2 + 1e-11):
        assert gradient_of(np.array([1, slope])) == slope
    for slope in (3.0, 4.0):
        assert gradient_of(lambda slope=slope, **_: [1, slope]) == slope


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"inputs": {"a": UNIT}}, "must be a uq.Inputs"),
        ({"model": MODEL.function}, r"uq\.Model\(function\)"),
        ({"model": uq.Model(lambda a, c, k: a)}, "'c', which is not an input"),
        ({"design": None}, "design: is missing"),
        ({"inputs": MODEL, "model": INPUTS}, "inputs first"),
        ({"design": uq.sample(INPUTS, 8)}, "makes its own points"),
        ({"design": 64}, "design: must be a table.*dict"),
        ({"design": {"sise": 64}}, "did you mean 'size'"),
        ({"analyses": ["sobel"]}, "did you mean 'sobol'"),
        ({"analyses": {"sobol": {"ordre": 2}}}, "did you mean 'order'"),
        ({}, "store: a study with no file needs one"),
    ],
)
def test_a_mistake_is_named(change, words):
    with pytest.raises(uq.UQFlowError, match=words):
        uq.run(uq.Study(**{"inputs": INPUTS, "model": MODEL, "design": {"size": 8}} | change))


LAWS = {
    "normal": uq.distribution("normal", mean=30, std=8, truncate=[15, np.inf], units="m"),
    "twice": uq.distribution(uq.distribution("gumbel_r", truncate=[-1, 9]), truncate=[0, np.inf]),
    "lognormal": uq.distribution("lognormal", mean=2e11, std=1e10, description="stiffness"),
    "scipy": stats.beta(2, 5, loc=-1e-7, scale=3),
    "open": stats.truncnorm(-np.inf, 2),
    "count": uq.distribution("poisson", mu=3, truncate=[1, 6]),
    "whole": uq.distribution("integer", low=1, high=4),
    "floats": uq.distribution("choice", values=[1.0, 2.0], weights=[1, 3]),
    "labels": uq.distribution("choice", values=["it's truncated to [1, 2]", "b)", True]),
    "data": uq.distribution("empirical", values=[0.1, 0.7, 0.7, 3.3, 9.0, 9.5], truncate=[0, 9.2]),
    "text": "steel",
    "k": 2.5,
}


def test_a_reopened_campaign_has_the_inputs_of_its_study(tmp_path, client):
    inputs = uq.Inputs(LAWS, pearson={("normal", "lognormal"): 0.4})
    study = uq.Study(inputs, uq.Model(lambda **x: x["normal"]), {"size": 16}, ["moments"])
    uq.run(study, store=tmp_path / "s.zarr")
    reopened = uq.open_campaign(tmp_path / "s.zarr").inputs
    assert reopened.describe() == inputs.describe()
    xr.testing.assert_allclose(uq.sample(reopened, 64), uq.sample(inputs, 64), rtol=1e-10)


def test_a_store_of_the_first_format_gives_its_inputs(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "store/format_1.zip", tmp_path)
    expected = uq.Study.from_file(tmp_path / "study.toml").inputs.describe()
    assert uq.open_campaign(tmp_path / "finished.zarr").inputs.describe() == expected


def test_a_law_that_a_store_cannot_hold_is_refused_and_not_guessed(tmp_path, client):
    inputs = uq.Inputs({"a": stats.Mixture([stats.Normal(), stats.Normal(mu=3)])})
    study = uq.Study(inputs, uq.Model(lambda a: a), {"size": 8}, ["moments"])
    assert uq.run(study, store=tmp_path / "s.zarr").inputs is inputs
    with pytest.raises(uq.StoreError, match=r"distribution of a .*use the uq\.Inputs"):
        uq.open_campaign(tmp_path / "s.zarr").inputs  # noqa: B018
