import io
import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from tests.results import failure, result, sobol_result, summary, tree, with_interval
from uqflow.report.as_json import results_to_json
from uqflow.report.terminal import print_results, print_status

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
    assert rows(printed(tree(sobol=indices)))[4:] == [
        "Sobol' indices",
        "input first order total order",
        "b 0.7000 [0.6900, 0.7100] 0.7000 [0.6900, 0.7100]",
        "a 0.2000 [0.1900, 0.2100] 0.2000 [0.1900, 0.2100]",
        "c 0.0050~ [-0.0050, 0.0150] 0.0050~ [-0.0050, 0.0150]",
        "gone NaN NaN",
        "warning: q2 is low",
        "",
        "[low, high] is a 95% interval. ~ cannot be told from zero.",
    ]


@pytest.mark.parametrize(
    ("mean", "std", "shown"), [(1e9 + 1.512, 0.65, "1000000001.512"), (1.5e-20, 6e-21, "1.5e-20")]
)
def test_a_mean_has_the_figures_that_its_spread_needs(mean, std, shown):
    moments = result(mean=mean, std=std, variance=std**2, units="m/s")
    assert f"mean (m/s) {shown}" in rows(printed(tree(moments=moments)))


def test_a_field_is_summed_up():
    moments = result(mean=("time", [0.0, 7.5, 3.0]), variance=("time", [0.0, 1.0, 2.0]))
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
