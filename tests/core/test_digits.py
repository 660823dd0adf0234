import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqflow.core import digits

NAN, INF = math.nan, math.inf


@pytest.mark.parametrize(
    ("write", "estimate", "text"),
    [
        (digits.quantity, (11.9574, 11.7061, 12.2233), "11.96 [11.71, 12.22]"),
        (digits.quantity, (12345.6, 11000.0, 13700.0), "12300 [11000, 13700]"),
        (digits.quantity, (2.1234e11, 2.05e11, 2.2e11), "2.123e+11 [2.050e+11, 2.200e+11]"),
        (digits.quantity, (3.21e-9, -2e-7, 2.1e-7), "0 [-2.0e-07, 2.1e-07]"),
        (digits.quantity, (2.04, 1.52, 3000.0), "2.0 [1.5, 3000]"),
        (digits.quantity, (5.4321, 5.1, INF), "5.43 [5.10, inf]"),
        (digits.quantity, (0.00831191, 0.00831190, 0.00831192), "0.0083119"),
        (digits.quantity, (0.0, 0.0, 0.0), "0"),
        (digits.quantity, (1.5, NAN, NAN), "1.5"),
        (digits.index, (0.71171, 0.711705, 0.711715), "0.7117"),
        (digits.index, (0.7117, 0.59, 0.83), "0.71 [0.59, 0.83]"),
        (digits.index, (-1e-9, -2e-9, 1e-9), "0.0000"),
        (digits.probability, (0.03125, 0.01001, 0.07365), "0.031 [0.010, 0.074]"),
        (digits.probability, (1.23e-6, 1.04e-8, 1.4e-4), "1.2e-6 [1.0e-8, 1.40e-4]"),
        (digits.probability, (0.99991, 0.9997, 0.999987), "0.999910 [0.99970, 0.999987]"),
        (digits.probability, (2.9501e-7, 2.95e-7, 2.9502e-7), "2.95e-7"),
        (digits.probability, (0.0, 0.0, 0.0231), "0 [0, 0.023]"),
    ],
)
def test_digits_follow_the_interval(write, estimate, text):
    written = write(*estimate)
    assert f"{written.value} {written.brackets}".strip() == text


def test_a_large_offset_keeps_the_digits_of_the_spread():
    assert (
        digits.quantity(1e9 + 1.512, 1e9 + 1.4, 1e9 + 1.62, spread=0.065).value == "1000000001.51"
    )


@given(
    st.floats(-1e3, 1e3), st.floats(1e-9, 1e3), st.floats(1e-9, 1e3), st.integers(-200, 200)
)  # fmt: skip
def test_rounding_is_small_beside_the_interval_or_the_value(value, below, above, power):
    estimate = [each * 10.0**power for each in (value, value - below, value + above)]
    written = digits.quantity(*estimate)
    assert not written.low or float(written.low) < float(written.high)
    allowed = max(0.03 * (estimate[2] - estimate[1]), 1e-4 * max(map(abs, estimate)))
    for text, exact in zip(written, estimate, strict=True):
        assert abs(float(text or written.value) - exact) <= allowed


@given(st.lists(st.floats(1e-300, 1 - 1e-12), min_size=3, max_size=3), st.booleans())
def test_no_probability_is_rounded_to_impossible_or_certain(chances, percent):
    low, value, high = sorted(chances)
    written = digits.probability(value, low, high, percent=percent)
    assert written.low != written.high or not written.low
    for text, exact in zip(written, (value, low, high), strict=True):
        if text:
            read = float(text.rstrip("%")) / (100 if text.endswith("%") else 1)
            assert read == pytest.approx(exact, abs=0.06 * min(exact, 1 - exact))
