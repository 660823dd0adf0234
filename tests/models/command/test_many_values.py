"""`reduce`, `section`, `against`, and axes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqflow.errors import UQFlowError
from uqflow.models.command.model import Command
from uqflow.models.command.readers import Unreadable

AXIS = {"t": {"start": 0, "stop": 2, "num": 5}}


def read(text, **options):
    (reader,) = Command(["true"], outputs={"y": options}).solver.readers
    return reader.read(text.encode()).tolist()


@pytest.mark.parametrize(
    ("reduce", "expected"),
    [("min", -7), ("max", 3), ("max_abs", 7), ("mean", -1), ("sum", -3), ("first", 1), ("last", 3)],
)
@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("s = 1\ns = -0.7D+01\ns = 3", {"regex": r"s = ([-\d.]+)"}),
        ("s = 1\ns = -0.7e1\ns = 3", {"regex": r"s = (-?[\d.]+(e\d)?)"}),
        ("n,s\n1,1\n2,-7\n3,3\n", {"column": "s"}),
        ('{"s": [1, -7, 3]}', {"key": "s"}),
        ("1 -7\n3", {}),
        ("F\n9\nS\n1\n-7\n3\nF\n99", {"section": "(?s)S(.*?)F"}),
    ],
)
def test_many_values_become_one(text, options, reduce, expected):
    assert read(text, reduce=reduce, **options) == [expected]


def test_every_group_counts_and_a_nan_is_not_skipped():
    assert read("1 5\n2 3", regex=r"(\S+) (\S+)", reduce="max") == [5]
    assert np.isnan(read("1\nNaN\n3", reduce="max")).all()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("v,t\n0,0\n3,1.5\n2,2.5\n", {"column": "v", "against": "t"}),
        ("2.5 2\n1.5 3\n0 0\n", {"column": 2, "against": 1}),
        ('{"t": [0, 1.5, 2.5], "v": [0, 3, 2]}', {"key": "v", "against": "t"}),
        (
            "time 0.0\n u 0\ntime 0.15E+01\n u 3\ntime 2.5\n u 2",
            {"regex": r"time (\S+)\s+u (\S+)", "against": 1},
        ),
    ],
)
def test_a_curve_is_interpolated(text, options):
    assert read(text, dims=AXIS, **options) == [0, 1, 2, 3, 2.5]


@given(st.lists(st.floats(0.001, 1.999), max_size=20), st.floats(-5, 5))
def test_a_line_comes_out_whatever_its_steps(steps, slope):
    text = "".join(f"{t!r} {1 + slope * t!r}\n" for t in [0.0, *sorted(steps), 2.0])
    expected = 1 + slope * np.linspace(0, 2, 5)
    np.testing.assert_allclose(read(text, column=2, against=1, dims=AXIS), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0 0\n1.99 1\n", "ends short of the axis t\nit covers 0 to 1.99"),
        ("0.1 0\n2 1\n", "starts after"),
        ("0 0\n2 1\n0 5\n2 6\n", "turn back"),
        ("0 0\nNaN 1\n2 1\n", "a row with no t"),
    ],
)
def test_a_curve_is_never_made_up(text, words):
    with pytest.raises(Unreadable, match=words):
        read(text, column=2, against=1, dims=AXIS)


def test_an_end_may_be_short_by_its_printing():
    assert read("0 0\n1.999999 4\n", column=2, against=1, dims=AXIS)[-1] == 4


@pytest.mark.parametrize(
    ("axis", "values"),
    [
        ({"start": -0.3, "stop": 0.4, "num": 8}, [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3, 0.4]),
        ({"start": 1e-3, "stop": 10, "num": 5, "log": True}, [0.001, 0.01, 0.1, 1, 10]),
        ({"values": [1, 5]}, [1, 5]),
    ],
)
def test_an_axis_has_round_values_and_its_units(axis, values):
    (output,) = Command(["true"], outputs={"y": {"dims": {"t": axis | {"units": "s"}}}}).outputs
    assert (output.coords, output.axis_units) == ({"t": values}, {"t": "s"})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"regex": "(", "reduce": "max"}, "y.regex: .* not valid"),
        ({"section": "[a"}, "y.section: .* not valid"),
        ({"reduce": "absmax"}, "use min, max, max_abs"),
        ({"reduce": "max", "dims": AXIS}, "both reduce and dims"),
        ({"column": 2, "against": 1, "dims": {"t": 5}}, "y.against: needs one axis"),
        ({"column": 2, "against": 2, "dims": AXIS}, "another column"),
        ({"regex": "(.+)", "against": 1, "dims": AXIS}, "two groups"),
        ({"formula": "1", "regex": "a"}, "both formula and regex"),
        ({"dims": {"t": {"start": 0, "stop": 1}}}, "t.num: is missing"),
        ({"dims": {"t": {"start": 0, "end": 1, "num": 3}}}, "'end' is not known"),
        ({"dims": {"t": {"start": 0, "stop": "1m", "num": 3}}}, "t.stop: must be a number"),
        ({"dims": {"t": {"start": 0, "stop": 1, "num": 3, "log": True}}}, "above 0"),
    ],
)
def test_a_mistake_is_refused(options, words):
    with pytest.raises(UQFlowError, match=words):
        read("1", **options)
