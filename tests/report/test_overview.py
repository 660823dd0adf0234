"""The first screen: its figures, how far it says to trust them, its warnings and its advice."""

import numpy as np
import pytest

from tests.results import failure, of_outputs, result, sobol_result, summary, with_interval
from uqflow.core.status import ONLY_WHERE_IT_WORKS
from uqflow.report.background import PLAIN, Background
from uqflow.report.overview import Overview
from uqflow.report.results import by_output

SHARES = {"a": 0.8, "b": 0.2}
TAYLOR = result(
    coords={"input": ["a"]}, mean_first_order=1.0, std=1.0, variance=1.0, importance=("input", [1])
)


def overview(state=None, background=PLAIN, **outputs):
    named = {
        of: {name: data.assign_coords(output=[of]) for name, data in found.items()}
        for of, found in outputs.items()
    }
    return Overview.of(by_output(of_outputs(named)), state, background)


def moments(mean=10.0, std=2.0, half_width=0.01, **options):
    figures = with_interval("mean", (), mean, half_width) | with_interval(
        "std", (), std, half_width
    )
    return result(variance=std**2, **figures, **options)


def exceedance(value, low, high, **options):
    chance = with_interval("probability", "threshold", [value], 0)
    chance |= {"probability_low": ("threshold", [low]), "probability_high": ("threshold", [high])}
    return result(coords={"threshold": [250.0]}, units="MPa", **chance, **options)


def test_a_good_study_has_its_answers_and_no_warning():
    quantiles = result(
        coords={"quantile": [0.5, 0.95, 0.05]},
        **with_interval("value", "quantile", [10, 13.29, 6.71], 0.1),
    )
    found = overview(
        summary(),
        y={
            "moments": moments(),
            "quantiles": quantiles,
            "exceedance": exceedance(0.1, 0.08, 0.12),
            "sobol": sobol_result(SHARES),
            "chaos": result(q2=0.9987),
        },
    )
    (row,) = found.rows
    assert (row.figures.mean.value, row.figures.std.value) == ("10.00", "2.000")
    assert (found.levels, row.figures.range) == ("5% to 95%", "6.71 to 13.29")
    assert row.drivers == ["a 80%", "b 20%"]
    assert [(each.event, each.chance.value) for each in row.figures.limits] == [
        ("above 250 MPa", "10.0%")
    ]
    assert (row.trust.grade, row.trust.why) == ("good", "q2 = 0.998")
    assert found.cautions == []
    assert found.answer == "The probability is 10.0% that y is above 250 MPa."
    assert found.steps == [
        "If 10.0% is too likely for y above 250 MPa, look first at a.",
        "To reduce the scatter, narrow the uncertainty of a for y.",
    ]


@pytest.mark.parametrize(("q2", "mean"), [(0.999, "10.00"), (0.95, "11.0")])
def test_the_surrogates_statistics_lead_only_if_it_is_good(q2, mean):
    results = {
        "moments": moments(11.0, half_width=1.1),
        "chaos_moments": moments(),
        "chaos": result(q2=q2),
    }
    assert overview(y=results).rows[0].figures.mean.value == mean


def test_a_warning_of_several_outputs_is_said_once_with_the_range_of_its_figure():
    def poor(q2):
        text = f"the fit of x1 is poor (q2 is {q2}, below 0.9); make more runs"
        return {"sobol": sobol_result(SHARES, warning=text), "chaos": result(q2=q2, warning=text)}

    found = overview(u=poor(0.81), v={"sobol": sobol_result(SHARES)}, w=poor(0.7))
    (caution,) = found.cautions
    assert caution.label == "warning 1 (u and w)"
    assert caution.text == "the fit of x1 is poor (q2 is 0.7 to 0.81, below 0.9); make more runs"
    grades = {row.figures.first.name: row.trust.grade for row in found.rows}
    assert grades == {"u": "take care", "v": "good", "w": "take care"}
    assert found.standing.startswith("Take care with u and w.")
    assert found.steps[0].startswith("Act on warning 1")


@pytest.mark.parametrize("names", [("3", "5"), ("x1", "x2"), ("t_0.5", "t_1.5")])
def test_warnings_about_different_inputs_stay_apart(names):
    outputs = {
        of: {"moments": moments(warning=f"failures depend on {name}")}
        for of, name in zip("uv", names, strict=True)
    }
    assert len(overview(**outputs).cautions) == 2


def test_a_warning_that_no_leading_figure_rests_on_comes_last_and_spoils_no_grade():
    linear = with_interval("pcc", "input", [0.4, 0.1], 0.05)
    pcc = result(coords={"input": list(SHARES)}, r2=0.2, warning="R² is low", **linear)
    found = overview(
        u={"pcc": pcc, "sobol": sobol_result(SHARES)},
        v={"sobol": sobol_result(SHARES, warning="q2 is low")},
    )
    assert [(each.text, each.is_minor) for each in found.cautions] == [
        ("q2 is low", False),
        ("R² is low", True),
    ]
    assert [row.trust.grade for row in found.rows] == ["good", "take care"]


@pytest.mark.parametrize(
    ("state", "words"),
    [
        (summary(failures=[failure()]), '3 of 100 runs failed, with "exception: ValueError'),
        (summary(older=[range(8)]), "another version of the model"),
    ],
)
def test_what_is_wrong_with_the_runs_concerns_every_output(state, words):
    found = overview(state, u={"moments": moments()}, v={"moments": moments()})
    assert words in found.cautions[0].text
    assert [row.trust.why for row in found.rows] == ["warning 1"] * 2


@pytest.mark.parametrize(
    ("results", "grade", "step"),
    [
        ({"sobol": sobol_result(SHARES, half_width=0.15)}, "rough", "raise the design's size"),
        ({"moments": moments(half_width=0.9)}, "rough", "raise the design's size"),
        ({"exceedance": exceedance(0.01, 0.001, 0.05)}, "rough", "rare_event"),
        ({"exceedance": exceedance(0.99, 0.95, 0.999)}, "rough", "rare_event"),
        ({"moments": moments(std=np.nan, reason="no variance")}, "take care", "undefined"),
        ({"sobol": sobol_result({"a": np.nan})}, "take care", "undefined"),
        ({"taylor": TAYLOR}, "unchecked", "scatter"),
    ],
)
def test_a_figure_that_is_not_sure_is_never_graded_good(results, grade, step):
    found = overview(y=results)
    assert found.rows[0].trust.grade == grade
    assert "well determined" not in found.standing
    assert step in found.steps[0]


@pytest.mark.parametrize(
    ("chance", "text"), [((0, 0, 0.023), "at most 2.3%"), ((1, 0.977, 1), "at least 97.7%")]
)
def test_a_limit_that_no_run_or_every_run_passes_has_only_a_bound(chance, text):
    (limit,) = overview(y={"exceedance": exceedance(*chance)}).rows[0].figures.limits
    assert limit.chance.value == text


def test_the_picture_has_each_outputs_own_index_and_none_from_a_useless_surrogate():
    found = overview(
        u={"sobol": sobol_result({"a": 0.3, "b": 0.7})},
        v={"sobol": sobol_result({"a": 0.9, "b": 0.1})},
        w={"sobol": sobol_result(SHARES), "chaos": result(q2=0.1)},
    )
    bars = {
        (row.name, output): bar.length
        for row in found.drivers.rows
        for output, bar in zip(found.drivers.outputs, row.bars, strict=True)
    }
    assert bars == {("a", "u"): 0.3, ("a", "v"): 0.9, ("b", "u"): 0.7, ("b", "v"): 0.1}
    assert [row.name for row in found.drivers.rows] == ["a", "b"]
    assert found.drivers.caption[-1] == "There is no ranking for w."
    assert "not known" in [text for row in found.rows for text in row.drivers]


@pytest.mark.parametrize(
    ("state", "words"),
    [
        (summary(pending=10), "Run the study again"),
        (summary(pending=10, live=True), "Wait"),
        (summary(failures=[failure()]), "--retry-failed"),
    ],
)
def test_without_results_it_says_how_to_get_them(state, words):
    found = overview(state)
    assert found.standing == "There are no results yet." and words in found.steps[0]


GOOD_FIT = {"chaos": result(q2=0.9999)}


def rare_event(value, failed=0, error=0.1):
    return result(
        coords={"input": ["a", "b"]},
        importance=("input", [0.1, 0.9]),
        **with_interval("probability", (), value, error * value),
        **{"limit": 250.0, "side": "above", "runs": 40, "failed_runs": failed, "units": "MPa"},
    )


def test_a_surrogate_beyond_its_runs_gives_way_to_their_bound():
    beyond = {
        "exceedance": exceedance(0, 0, 0.023),
        "chaos_exceedance": exceedance(1e-10, 0.9e-10, 1.1e-10),
    }
    found = overview(y=beyond | GOOD_FIT)
    (limit,) = found.rows[0].figures.limits
    assert limit.chance.value == "at most 2.3%" and "extrapolates to 1.00e-10" in limit.note
    assert found.rows[0].trust.grade == "rough" and "rare_event" in found.steps[0]


@pytest.mark.parametrize(("runs", "grade"), [(128, "rough"), (2 * 10**4, "rough"), (10**5, "good")])
def test_a_surrogate_that_was_asked_for_says_where_it_extrapolates(runs, grade):
    asked = exceedance(1e-4, 0.9e-4, 1.1e-4).assign_attrs(source="chaos")
    (row,) = overview(summary(runs), y={"exceedance": asked} | GOOD_FIT).rows
    assert row.trust.grade == grade
    assert ("extrapolated" in row.figures.limits[0].note) == (grade == "rough")


@pytest.mark.parametrize(
    ("of_chaos", "shown"),
    [((0.3, 0.29, 0.31), "10.0%"), ((0.13, 0.05, 0.2), "10.0%"), ((0.11, 0.109, 0.111), "11.0%")],
)
def test_a_surrogate_that_the_runs_contradict_or_beat_does_not_lead(of_chaos, shown):
    both = {"exceedance": exceedance(0.1, 0.07, 0.14), "chaos_exceedance": exceedance(*of_chaos)}
    assert overview(y=both | GOOD_FIT).rows[0].figures.limits[0].chance.value == shown


@pytest.mark.parametrize(("of_chaos", "grade"), [(1e-10, "take care"), (1.5e-5, "good")])
def test_a_rare_event_speaks_for_its_limit_and_checks_the_surrogate(of_chaos, grade):
    results = {
        "exceedance": exceedance(0, 0, 0.023),
        "chaos_exceedance": exceedance(of_chaos, 0.9 * of_chaos, 1.1 * of_chaos),
        "rare_event": rare_event(2e-5),
    }
    found = overview(y=results | GOOD_FIT)
    assert [limit.chance.value for limit in found.rows[0].figures.limits] == ["2.00e-5"]
    assert found.rows[0].trust.grade == grade
    assert ("disagree" if grade == "take care" else "look first at b") in found.steps[0]


def test_a_quantile_beyond_the_last_run_is_rough():
    far = result(
        coords={"quantile": [0.5, 0.9999]}, **with_interval("value", "quantile", [1, 4], 0.1)
    )
    assert overview(summary(512), y={"quantiles": far}).rows[0].trust.why == "in the range"


def test_groups_that_miss_most_of_the_variance_say_so_and_give_no_advice():
    found = overview(y={"sobol": sobol_result({"load": 0.04, "mat": 0.01}, half_width=0.002)})
    assert found.rows[0].drivers[-1] == "95% unaccounted for"
    assert not any("load" in step for step in found.steps)


def test_an_input_that_counts_only_by_correlation_is_marked_and_never_advised():
    """y = a + b, with h correlated to both."""
    shapley = result(
        coords={"input": ["a", "b", "h"]},
        **with_interval("shapley", "input", [0.3, 0.3, 0.4], 0.001),
        independent_total=("input", [0.13, 0.13, 0.0]),
    )
    found = overview(background=Background(is_correlated=True), y={"shapley": shapley})
    assert found.rows[0].drivers[0] == "h 40% by correlation"
    assert "look first at a and b for y. The inputs are correlated" in found.steps[0]


def test_the_advice_for_a_table_needs_no_study():
    rough = {"sobol": sobol_result(SHARES, half_width=0.15)}
    steps = " ".join(overview(background=Background(is_table=True), y=rough).steps)
    assert "add runs to the table" in steps and "size" not in steps and "rare_event" not in steps
    failed = overview(summary(failures=[failure()]), Background(is_table=True), y=rough)
    assert failed.cautions[0].text.endswith("repeat them")


def test_the_warning_of_a_ranking_that_failed_bears_on_the_one_that_stands_in():
    linear = with_interval("pcc", "input", [0.9, 0.1], 0.05)
    results = {
        "pcc": result(coords={"input": list(SHARES)}, r2=0.8, **linear),
        "sobol": sobol_result(dict.fromkeys(SHARES, np.nan), warning="the PCE fits poorly"),
    }
    assert overview(y=results).rows[0].trust.why == "warning 1"


def test_a_mean_that_is_only_rounding_error_is_zero():
    figures = with_interval("mean", (), 1e-16, 5e-17) | with_interval("std", (), 1.1, 0.01)
    found = overview(y={"moments": result(variance=1.21, **figures)})
    assert float(found.rows[0].figures.mean.value) == 0


def test_a_design_that_cannot_grow_is_not_told_to():
    rough = {"sobol": sobol_result(SHARES, half_width=0.15)}
    assert "new store" in overview(background=Background(can_grow=False), y=rough).steps[0]


def test_a_searchs_failed_runs_get_its_own_remedy_and_no_warning_once_they_are_counted():
    state, search = summary(failures=[failure()]), Background(is_search=True)
    assert 'failed = "failure"' in overview(state, search).steps[1]
    found = overview(state, search, y={"rare_event": rare_event(1e-4, failed=3)})
    assert found.cautions == [] and "3 with no value" in found.rows[0].figures.limits[0].note


def test_a_models_own_noise_is_named():
    indices = sobol_result({"a": 0.04}, **with_interval("noise", (), 0.96, 0.03))
    found = overview(y={"sobol": indices})
    assert found.rows[0].drivers[1:] == ["noise 96%"]
    assert not any("scatter" in step for step in found.steps)


def test_a_rough_rare_event_is_to_be_confirmed():
    assert "another method" in overview(y={"rare_event": rare_event(1e-6, error=0.9)}).steps[0]


def test_a_probability_of_an_island_is_never_graded_good():
    search = rare_event(2e-3)
    search["probability"].attrs["is_island"] = 1
    found = overview(y={"rare_event": search})
    assert found.rows[0].trust.grade == "rough"
    assert "there may be others" in found.rows[0].figures.limits[0].note
    assert found.steps[0].startswith("Confirm the probability of y above 250 MPa")


def thresholds(chances, side="above"):
    columns = zip(("", "_low", "_high"), np.transpose(list(chances.values())), strict=True)
    figures = {f"probability{end}": ("threshold", values) for end, values in columns}
    return result(coords={"threshold": list(chances)}, units="MPa", side=side, **figures)


NONE, ALL, SOME = (0, 0, 0.023), (1, 0.977, 1), (0.004, 0.003, 0.005)


@pytest.mark.parametrize(
    ("chances", "side", "text"),
    [
        ({300.0: NONE, 200.0: SOME}, "above", "at most 0.50%"),
        ({100.0: NONE, 200.0: SOME}, "below", "at most 0.50%"),
        ({100.0: ALL, 200.0: (0.996, 0.995, 0.997)}, "above", "at least 99.50%"),
        ({300.0: NONE, 200.0: (0.004, 0.001, 0.009)}, "above", "at most 2.3%"),  # too rough to tell
    ],
)
def test_a_farther_limit_is_never_likelier_than_a_milder_one(chances, side, text):
    found = overview(y={"exceedance": thresholds(chances, side)})
    assert found.rows[0].figures.limits[0].chance.value == text


@pytest.mark.parametrize(
    ("limit", "side", "is_bounded"),
    [(300.0, "above", True), (240.0, "above", False), (100.0, "below", False)],
)
def test_a_rare_event_bounds_only_the_limits_beyond_it(limit, side, is_bounded):
    found = overview(
        y={"exceedance": thresholds({limit: NONE}, side), "rare_event": rare_event(1e-5)}
    )
    high = found.rows[0].figures.limits[0].estimate[2]
    assert high == pytest.approx(1.1e-5 if is_bounded else 0.023)


def test_a_probability_says_what_failed_runs_make_of_it():
    state, counted = summary(failures=[failure()]), {"exceedance": exceedance(0.1, 0.07, 0.14)}
    fitted = counted | GOOD_FIT | {"chaos_exceedance": exceedance(0.11, 0.109, 0.111)}
    assert overview(state, y=counted).answer.endswith("among the runs that gave a value.")
    assert overview(state, y=fitted).answer.endswith("if the PCE also holds where runs failed.")
    assert overview(state, y={"rare_event": rare_event(1e-4)}).answer.endswith("250 MPa.")
    undefined = {"exceedance": exceedance(0.1, 0.07, 0.14, warning=ONLY_WHERE_IT_WORKS)}
    assert "gave a value" in overview(summary(), y=undefined).rows[0].figures.limits[0].remark


def test_the_rare_event_leads_however_many_limits_are_likelier():
    mild = {"exceedance": exceedance(0.1, 0.08, 0.12), "sobol": sobol_result(SHARES)}
    found = overview(u=mild, v=mild, w=mild, y={"rare_event": rare_event(2e-5)})
    assert found.answer.startswith("The probability is 2.00e-5 that y")
    assert found.steps[0].startswith("If 2.00e-5 is too likely for y")


def test_a_study_with_a_rare_event_is_not_told_to_add_one():
    found = overview(u={"exceedance": exceedance(*NONE)}, y={"rare_event": rare_event(2e-5)})
    assert found.steps[0].endswith(
        ": change the study's one rare_event to that limit, and run again."
    )


def test_more_runs_are_advised_only_for_the_figures_that_need_them():
    def spread(std):
        values = with_interval("value", "quantile", [10 - std, 10 + std], std / 100)
        quantiles = result(coords={"quantile": [0.05, 0.95]}, **values)
        return {"moments": moments(std=std, half_width=std / 100), "quantiles": quantiles}

    found = overview(summary(32), u=spread(2.0), mass=spread(0.0))
    assert found.steps[0].startswith("To sharpen the range of u, raise")
    assert found.standing.endswith("Every run gives the same value of mass.")


@pytest.mark.parametrize(("second", "is_said"), [(0.2, False), (0.5, True)])
def test_total_indices_that_sum_to_more_than_all_are_explained(second, is_said):
    caption = overview(y={"sobol": sobol_result({"a": 0.8, "b": second})}).drivers.caption
    assert any("interact" in text for text in caption) == is_said
