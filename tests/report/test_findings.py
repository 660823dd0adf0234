import numpy as np
import pytest

from tests.results import result, sobol_result, tree, with_interval
from uqflow.report.findings import findings
from uqflow.report.results import by_output


def said(**analyses):
    found = findings(by_output(tree(**analyses))["y"])
    return found.headline, " ".join(found.sentences)


def test_the_leaders_the_negligible_and_a_clear_order():
    indices = sobol_result({"c": 0.1, "a": 0.6, "d": 0.002, "b": 0.298}, half_width=0.004)
    moments = result(mean=-10.9445, std=1.0837, variance=1.0837**2, units="m")
    headline, text = said(sobol=indices, moments=moments, chaos=result(q2=0.9987))
    assert headline == "a (60%) and b (30%) drive y."
    assert "mean of y is -10.94 m and its standard deviation 1.084 m" in text
    assert "d accounts for less than 1%" in text
    assert "too close" not in text and "Interactions" not in text and "q2" not in text


def test_wide_intervals_allow_no_order_and_no_claim_that_an_input_is_negligible():
    _, text = said(sobol=sobol_result({"a": 0.52, "b": 0.475, "c": 0.005}, half_width=0.05))
    assert "too close to put in order: a and b." in text
    assert "less than 1%" not in text


def test_an_input_that_acts_only_through_interactions_still_leads():
    ishigami = sobol_result({"x1": 0.3139, "x2": 0.4424, "x3": 0}, [0.5576, 0.4424, 0.2437])
    headline, text = said(sobol=ishigami)
    assert headline.startswith("x1 (56%), x2 (44%) and x3 (24%)")
    assert "Interactions hold 24%" in text


@pytest.mark.parametrize(
    ("first", "headline"),
    [
        ({"a": 0.02, "b": 0.01}, "No input has an effect on y that can be told from zero."),
        ({"a": np.nan}, "No analysis ranks the inputs for y."),
        ({"a": 0.95, "b": 0.05}, "a (95%) drives y."),
        (dict.fromkeys("abcdefghij", 0.1), "Many inputs drive y; the largest are a (10%), b"),
    ],
)
def test_headlines(first, headline):
    assert said(sobol=sobol_result(first, half_width=0.03))[0].startswith(headline)


def test_a_warning_qualifies_the_headline():
    low = "q2 is 0.7"
    headline, text = said(
        moments=result(mean=0.0, std=1.0, variance=1.0),
        chaos=result(q2=0.7, warning=low),
        sobol=sobol_result({"a": 1.0}, warning=low),
    )
    assert "see the warning" in headline
    assert "predicts 70% of the variance" in text


@pytest.mark.parametrize(("design", "named"), [("sobol", False), ("pick_freeze", True)])
def test_indices_drawn_from_a_useless_chaos_name_no_driver(design, named):
    indices = sobol_result({"speed": 0.9, "b": 0.1}).assign_attrs(design=design)
    headline, text = said(chaos=result(q2=-0.2), sobol=indices)
    assert ("speed" in headline + text) == named
    assert ("predicts none of the variance" in text) != named


def test_inputs_left_out_of_every_group_are_not_taken_for_interactions():
    assert "Interactions" not in said(sobol=sobol_result({"river": 0.5, "dyke": 0.3}))[1]


def test_no_hit_is_not_called_impossible():
    chance = with_interval("probability", "threshold", [0.0], 0.006)
    _, text = said(exceedance=result(coords={"threshold": [4.0]}, **chance))
    assert text == "No run exceeds 4, but the probability may be up to 0.60%."


def test_correlations_are_not_called_shares():
    coefficients = with_interval("pcc", "input", [0.3, -0.99, 0.985], 0.004)
    headline, text = said(pcc=result(coords={"input": list("abc")}, r2=0.95, **coefficients))
    assert headline == "b (-0.990) and c (0.985) drive y."
    assert "too close to put in order: b and c." in text
    assert "95% of the variance" in text
    assert "share" not in text


def test_the_effect_of_correlation_and_the_chance_of_exceeding():
    parts = result(
        coords={"subset": ["Q", "Ks"]},
        ancova=("subset", [0.97, 0.03]),
        uncorrelated=("subset", [1.0, 0.18]),
        correlated=("subset", [-0.03, -0.15]),
    )
    chance = with_interval("probability", "threshold", [0.02], 0.005)
    risk = result(coords={"threshold": [-9.0]}, units="m", **chance)
    _, text = said(ancova=parts, exceedance=risk)
    assert "most for Ks. Its own effect has 18% of the output's variance" in text
    assert "correlated inputs offset that, so its ANCOVA index is 3.0%" in text
    assert "exceeds -9 m with a probability of 2.00% (95% interval: 1.50% to 2.50%)" in text


def test_descriptions_stand_beside_the_names():
    about = {"output_description": ("output", ["sag at\nthe tip."])}
    indices = sobol_result({"F": 0.9, "E": 0.1}).assign_coords(
        about | {"input_description": ("input", ["tip load", ""])}
    )
    moments = result(mean=2.0, std=1.0, variance=1.0).assign_coords(about)
    headline, text = said(sobol=indices, moments=moments)
    assert headline == "F (tip load: 90%) drives y."
    assert "The mean of y (sag at the tip) is 2" in text
