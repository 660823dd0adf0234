import io
import json
from functools import partial

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from tests.report.test_overview import exceedance, rare_event
from tests.results import failure, of_outputs, result, sobol_result, summary, tree, with_interval
from uqflow.report.as_json import results_to_json
from uqflow.report.status import print_status
from uqflow.report.terminal import print_results

FIELD = result(
    coords={"input": ["a", "b"], "time": [0, 1, 2]},
    first_order=(("time", "input"), [[np.nan, np.nan], [0.5, 0.5], [0.2, 0.8]]),
    first_order_aggregated=("input", [0.25, 0.75]),
    reason="the output does not vary (at time = 0)",
)


def printed(content, width=80, show=print_results):
    console = Console(file=io.StringIO(), width=width)
    show(content, console)
    return console.file.getvalue()


def rows(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_indices_are_ranked_with_intervals_marks_and_notes():
    indices = sobol_result({"a": 0.2, "gone": np.nan, "b": 0.7, "c": 0.005}, warning="q2 is low")
    lines = rows(printed(tree(sobol=indices)))
    start = lines.index("Sobol' indices")
    assert lines[start + 1 : start + 7] == [
        "input first order total order",
        "b 0.700 [0.690, 0.710] 0.700 [0.690, 0.710]",
        "a 0.200 [0.190, 0.210] 0.200 [0.190, 0.210]",
        "c 0.005~ [-0.005, 0.015] 0.005~ [-0.005, 0.015]",
        "gone NaN NaN",
        "See warning 1.",
    ]
    assert lines.index("y b 70%, a 20% warning 1") < lines.index("warning 1 (y): q2 is low") < start
    assert "is a 95% confidence interval" in " ".join(lines[start:])


def test_an_interval_of_no_visible_width_is_left_out():
    lines = rows(printed(tree(sobol=sobol_result({"a": 0.75, "b": 0.25}, half_width=1e-9))))
    assert "a 0.7500 0.7500" in lines


def test_twelve_outputs_fit_two_screens_until_their_tables_are_asked_for():
    shares = dict(zip("abcdef", [0.5, 0.3, 0.1, 0.05, 0.03, 0.02], strict=True))
    results = of_outputs(
        {f"y{i}": {"sobol": sobol_result(shares, output=f"y{i}")} for i in range(12)}
    )
    lines = rows(printed(results))
    assert len(lines) <= 48 and "Sobol' indices" not in lines
    assert all(f"y{i} a 50%, b 30%, c 10% good" in lines for i in range(12))
    in_full = rows(printed(results, show=partial(print_results, in_full=True)))
    assert in_full.count("Sobol' indices") == 12


def test_a_long_ranking_says_what_it_leaves_out():
    results = tree(sobol=sobol_result({f"x{i}": 0.5 ** (i + 1) for i in range(200)}))
    assert "Left out: 180 lesser rows" in (text := printed(results)) and "x199" not in text
    assert "x199" in printed(results, show=partial(print_results, in_full=True))


@pytest.mark.parametrize(
    ("mean", "std", "shown"), [(1e9 + 1.512, 0.65, "1000000001.512"), (1.5e-20, 6e-21, "1.5e-20")]
)
def test_a_mean_has_the_figures_that_its_spread_needs(mean, std, shown):
    moments = result(mean=mean, std=std, variance=std**2, units="m/s")
    assert f"mean (m/s) {shown}" in rows(printed(tree(moments=moments)))


def test_a_field_is_summed_up():
    moments = result(
        mean=("time", [0.0, 7.5, 3.0]), std=("time", [0.0, 1, 2]), variance=("time", [0.0, 1, 4])
    )
    lines = rows(printed(tree(sobol=FIELD, moments=moments)))
    assert lines.index("mean 0 to 7.5") < lines.index("b 0.7500") < lines.index("a 0.2500")
    assert "Aggregated over time, weighted by variance." in lines
    assert "undefined: the output does not vary (at time = 0)" in lines


@given(st.integers(20, 120), st.integers(1, 100))
def test_nothing_is_cut_at_any_width(width, length):
    variables = {}
    for name, value in (("pcc", -0.9876), ("src", -0.5432), ("pearson", -0.4321)):
        variables |= with_interval(name, "input", [value], 0.001)
    text = printed(tree(pcc=result(coords={"input": ["n" * length]}, **variables)), width)
    for whole in ("n" * length, "-0.9876 [-0.9886, -0.9866]", "-0.5432", "-0.4321"):
        assert whole in text
    assert "[-0.4331, -0.4311]" in text or width < max(length, 5) + 86
    assert max(map(len, text.splitlines())) <= max(width, max(length, 5) + 30)


def test_names_stay_text():
    names = ["[bold]x", "<b>", ":smile:", "a\x1b[2J\nb"]
    text = printed(tree(sobol=sobol_result(dict.fromkeys(names, 0.25), output="[/]")))
    for shown in (*names[:3], "[/]", "a\\x1b[2J\\nb"):
        assert shown in text


def test_a_narrow_encoding_gets_escapes():
    stream = io.TextIOWrapper(io.BytesIO(), "ascii")
    print_results(tree(sobol=sobol_result({"débit": 1.0})), Console(file=stream))
    assert b"d\\xe9bit" in stream.buffer.getvalue()


def test_status_gives_the_pace_and_the_failures():
    state = summary(1000, [failure()], 90, live=True, rate=0.5, seconds_left=180, note="queued")
    assert rows(printed(state, show=print_status)) == [
        "1,000 runs: 907 done, 3 failed, 90 pending",
        "Running now, 30.0/min, about 3 min 0 s left",
        "queued",
        "",
        "3 runs failed: exception: ValueError: <b>dry",
        "run 17: Q=0.1234567890123456 kind=[red]",
        "| Traceback",
        "| line 7",
    ]


def test_json_has_labels_outermost_and_null_for_what_is_not_finite():
    quantiles = result(coords={"quantile": [0.05, 0.5]}, value=("quantile", [-np.inf, 2.0]))
    chaos = result(q2=np.nan, coefficient=("term", [1.0, 2.0]), recurrence=("k", [0.0]))
    results = tree(sobol=FIELD.chunk(time=1), quantiles=quantiles, chaos=chaos)
    found = json.loads(json.dumps(results_to_json(results), allow_nan=False))
    assert found["sobol"]["y"]["first_order"] == {"a": [None, 0.5, 0.2], "b": [None, 0.5, 0.8]}
    assert found["quantiles"]["y"]["value"] == {"0.05": None, "0.5": 2.0}
    assert found["chaos"] == {"y": {"q2": None, "coefficient": [1, 2], "reason": "", "warning": ""}}


def test_no_results():
    assert results_to_json(xr.DataTree()) == {}
    assert printed(xr.DataTree()) == ""


def test_two_estimates_for_one_limit_say_which_is_which():
    search = rare_event(0.021).assign(converged=True, earlier_runs=0, method="active")
    search = search.assign(beta=2.0, design_point=("input", [0.0, 1.0], {"labels": "{}"}))
    lines = rows(printed(tree(exceedance=exceedance(0.02, 0.015, 0.025), rare_event=search)))
    assert any(line.startswith("y above 250 MPa (sample) 2.0") for line in lines)
    assert any(line.startswith("y above 250 MPa (search) 2.1") for line in lines)
