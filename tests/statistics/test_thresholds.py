"""Thresholds for each output, `below`, and the default analyses beside named ones."""

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from tests.support import runs_of
from uqflow.report.as_json import results_to_json
from uqflow.report.plots import canvas

LAW = uq.distribution("uniform", low=0, high=1)
INPUTS = uq.Inputs({"a": LAW, "b": LAW})
TIME = {"time": {"start": 0, "stop": 160, "num": 5, "units": "d"}}
MODEL = uq.Model(
    lambda a, b: {"p": 10 * a, "q": b, "w": np.outer(a, [0, 1, 4, 2, 1])},
    outputs={"p": {}, "q": {}, "w": {"dims": TIME}},
    vectorized=True,
)


def test_below_is_strict_and_its_interval_mirrors_that_above():
    y = np.repeat([1.0, 2, 3], [3, 10, 87])
    runs = runs_of(np.zeros((100, 1)), y=y, z=-y)
    below = uq.exceedance(runs, [2, 1], below=True, outputs=["y"]).compute()
    above = uq.exceedance(runs, [-2, -1], outputs=["z"]).compute()
    assert below["probability"].values.tolist() == [[0.03, 0]]
    for name in ("probability_low", "probability_high"):
        np.testing.assert_array_equal(below[name], above[name])
    assert below["side"].values.tolist() == ["below"]


@pytest.mark.parametrize("of_chaos", [False, True])
def test_each_output_has_its_own_thresholds_and_side(of_chaos):
    runs = uq.evaluate(MODEL, uq.sample(INPUTS, 256))
    source = uq.fit_chaos(runs, INPUTS, degree=1, outputs=["p", "q"]) if of_chaos else runs
    result = uq.exceedance(source, {"q": [0.25], "p": [7.5, 5]}, below=["q"]).compute()
    expected = [[0.25, np.nan, np.nan], [np.nan, 0.25, 0.5]]
    np.testing.assert_allclose(result["probability"], expected, atol=2e-3)
    assert result["side"].values.tolist() == ["below", "above"]


def test_a_far_lower_tail_of_a_chaos():
    inputs = uq.Inputs({"a": stats.norm(), "b": stats.norm()})
    runs = uq.evaluate(uq.Model(lambda a, b: 0.6 * a + 0.8 * b), uq.sample(inputs, 32))
    found = uq.exceedance(uq.fit_chaos(runs, inputs, degree=1), -3.5, below=True).compute()
    assert found["probability_low"] <= stats.norm.cdf(-3.5) <= found["probability_high"]
    np.testing.assert_allclose(found["probability"], stats.norm.cdf(-3.5), rtol=0.1)


@pytest.mark.slow
def test_a_study_reports_each_output_against_its_own_limits(tmp_path, client):
    limits = {"threshold": {"p": [7.5], "q": 0.125, "w": 3}, "below": ["q"]}
    study = uq.Study(INPUTS, MODEL, {"size": 64}, {"defaults": True, "exceedance": limits})
    campaign = uq.run(study, store=tmp_path / "s.zarr")
    found = results_to_json(campaign.results)
    assert set(found) == {"moments", "quantiles", "exceedance", "pcc", "chaos", "sobol"}
    assert found["exceedance"]["p"]["probability"] == {"7.5": 0.25}
    assert found["exceedance"]["q"]["probability"] == {"0.125": 0.125}
    campaign.report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    for words in (
        "It is below 0.125 with a probability of 12.5%",
        "Probability of lying below a threshold",
        "where that is likeliest, at time = 80.0 d",
        "Over time (0 to 160 d)",
    ):
        assert words in page
    assert uq.plot.band(campaign.runs).get_xlabel() == "time (d)"
    assert "(at time = 0.0 d)" in campaign.results["sobol/w"]["reason"].item()


def test_a_bare_length_is_shown_as_a_position():
    a = np.linspace(0, 1, 16)
    runs = runs_of(a[:, None], y=np.outer(a, [1, 0, 1]))
    assert uq.plot.band(runs).get_xlabel() == "time (position)"
    assert uq.moments(runs)["reason"].compute().item().endswith("(at time position 1)")


@pytest.mark.slow
def test_a_report_does_not_take_a_position_for_a_value(tmp_path, client, monkeypatch):
    labels, literal = [], canvas.literal
    monkeypatch.setattr(
        canvas, "literal", lambda text, *a, **k: labels.append(text) or literal(text, *a, **k)
    )
    model = uq.Model(lambda a, b: a * np.array([1, 5, 2]), outputs={"y": {"dims": {"day": 3}}})
    study = uq.Study(INPUTS, model, {"size": 16}, ["moments"])
    uq.run(study, store=tmp_path / "s.zarr").report(tmp_path / "r.html")
    assert {text.removeprefix("mean of ") for text in labels if "day" in text} == {
        "day (position)",
        "y at day position = 1",
    }


def planned(analyses):
    study = uq.Study(INPUTS, MODEL, {"size": 64}, analyses)
    return {each.path.removeprefix("results/"): each for each in study.requests}


def test_defaults_are_added_to_what_is_named_and_do_not_replace_it():
    named = {"sobol": {"order": 2, "outputs": ["p"]}, "failed": "drop"}
    assert planned({"defaults": True}).keys() == planned({}).keys()
    assert planned(named).keys() == {"chaos/scalar", "sobol/scalar"}
    both = planned(named | {"defaults": True})
    assert both.keys() == planned({}).keys() - {"sobol/by_time"}
    assert both["sobol/scalar"].options == {"order": 2}
    assert both["chaos/scalar"].outputs == ("p", "q")
    assert not both["chaos/scalar"].by_default


def test_a_default_analysis_keeps_to_the_outputs_of_a_named_chaos():
    found = planned({"defaults": True, "chaos": {"outputs": ["q"]}})
    assert found["sobol/scalar"].outputs == ("q",)
    assert "sobol/by_time" not in found


@pytest.mark.parametrize(
    ("analyses", "words"),
    [
        ({"exceedance": {"threshold": {"pp": 1}}}, "exceedance.threshold: 'pp'.*did you mean 'p'"),
        ({"exceedance": {"threshold": {"p": "1"}}}, "exceedance.threshold.p: must be a number"),
        ({"exceedance": {"threshold": {"p": 1}, "below": ["q"]}}, "'q' has no threshold"),
        ({"exceedance": {"threshold": 1, "below": 22}}, "below: must be true, false or a list"),
        ({"defaults": "yes"}, "analysis.defaults: must be true or false"),
        ({"defaults": False}, "name one"),
    ],
)
def test_a_mistake_is_refused(analyses, words):
    with pytest.raises(uq.UQFlowError, match=words):
        planned(analyses)
