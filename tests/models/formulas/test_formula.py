import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import uqflow as uq
from tests.models.helpers import run

LAW = uq.distribution("uniform", low=1, high=2)
KIND = uq.distribution("choice", values=["steel", "brass"])
TIME = {"start": 0, "stop": 2, "num": 5, "units": "s"}


def derived(text, **inputs):
    """What a function gets for the formula, in each run."""
    seen = []
    model = uq.Model(lambda value, **_: seen.append(value) or 0.0, derived={"value": text})
    run(model, **inputs)
    return seen


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("b * h^3 / 12", 3 * 2**3 / 12),
        ("-b^2 + 2^-1", -8.5),
        ("2^h^b", 256.0),
        ("pi * (b/2)**2", math.pi * 2.25),
        ("atan2(h, b) + log10(1e3) − sqrt(h) × 2", math.atan2(2, 3) + 3 - 2 * math.sqrt(2)),
        ("max(b, h, 2.5) - min(b, h)", 1.0),
        ("10 if 1 < h <= 2 and not b > 3 else 20.5", 10.0),
        ("where(h > b or h == 2, b % h, 0)", 1.0),
        ("round(b * 4.2) + 1", 14),
        ("2 * ceil(h / b)^3", 2),
        ("b > h", 1),
        (2.5, 2.5),
        ("10^20 / 4", 2.5e19),
    ],
)
def test_a_formula_has_its_value_and_a_count_stays_whole(text, expected):
    (value,) = derived(text, b=[3.0], h=[2.0])
    assert value == pytest.approx(expected, rel=1e-15)
    assert type(value) is type(expected)


def test_any_name_of_an_input_can_be_used():
    inputs = {"lambda": [2.0], "yield": [3.0], "µ": [5.0], "tip load": [7.0], "pi": [11.0]}
    assert derived("lambda * yield * µ * `tip load` * pi", **inputs) == [2310]


def test_a_product_of_integers_does_not_wrap_around():
    assert derived("n^30 * n", n=[10]) == [pytest.approx(1e31)]


def test_labels_are_compared_and_chosen():
    text = "'hard' if kind == 'steel' else 'soft'"
    assert derived(text, kind=["steel", "brass"]) == ["hard", "soft"]


FORMULAS = st.recursive(
    st.sampled_from(["a", "b", "1.5", "2"]),
    lambda parts: (
        st.builds("({} {} {})".format, parts, st.sampled_from("+-*"), parts)
        | st.builds("{}({})".format, st.sampled_from(["sin", "tanh", "atan"]), parts)
    ),
    max_leaves=12,
)


@given(FORMULAS, st.floats(-3, 3), st.floats(-3, 3))
def test_a_formula_agrees_with_python(text, a, b):
    expected = eval(text, vars(math) | {"a": a, "b": b})
    assert derived(text, a=[a], b=[b]) == [pytest.approx(expected, rel=1e-9, abs=1e-9)]


def refusal(derived=None, **formulas):
    outputs = {"y": {}, "wave": {"dims": {"time": TIME}}, "bare": {"dims": {"cell": 3}}}
    outputs |= {name: {"formula": text} for name, text in formulas.items()}
    with pytest.raises(uq.UQFlowError) as raised:
        model = uq.Model(lambda **_: 1 / 0, outputs=outputs, derived=derived)
        uq.Study(uq.Inputs({"a": LAW, "kind": KIND, "g": 9.81}), model, {"size": 8})
    return str(raised.value)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('true')",
        "open('secret')",
        "a.__class__",
        "(1).real",
        "eval('1')",
        "(lambda: 1)()",
        "[a for a in (1, 2)]",
        "f'{a}'",
        "(a := 1)",
        "import os",
        "a; a",
        "sqrt",
        "9**9**9**9",
        "a * 10^10^10",
        "1 << 10**9",
        "'a' * 10**10",
        "1 / 0 + a",
        "(" * 500 + "a" + ")" * 500,
        "+".join("a" * 1900),
        "9" * 5000,
        "1j",
        "a # half",
        "",
        [2.5],
    ],
)
def test_a_formula_reaches_nothing_else_and_always_ends(text):
    assert refusal({"half": text}).startswith("derived.half: ")
    assert refusal(m=text).startswith("outputs.m.formula: ")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"derived": {"h": "aa / 2"}}, "names aa, which is not known; did you mean 'a'?"),
        ({"derived": {"p": "q + 1", "q": "2 * p"}}, "cycle, p needs q needs p"),
        ({"m": "m + 1"}, "cycle, m needs m"),
        ({"derived": {"g": "a"}}, "derived.g: an input has that name too; rename"),
        ({"a": "2 * y"}, "outputs.a: an input has that name too; rename"),
        ({"derived": {"y": "a"}}, "derived.y: an output has that name too"),
        ({"derived": {"h": "y / 2"}}, "known only after the run"),
        ({"m": "max(wavee)"}, "did you mean 'wave'?"),
        ({"m": "np.sqrt(y)"}, "write sqrt(x)"),
        ({"m": "sqr(y)"}, "did you mean 'sqrt'?"),
        ({"m": "1,5 * y"}, "decimals with a point"),
        ({"m": "sqrt(y, 2)"}, "gives sqrt other arguments"),
        ({"m": "mean(y)"}, "needs a field"),
        ({"m": "wave[5]"}, "past the end of time"),
        ({"m": "bare * cell"}, "give that dimension values"),
        ({"m": "kind * 2"}, "arithmetic on a text"),
        ({"m": "kind"}, "must be a number"),
        ({"m": "kind == 'stel'"}, "did you mean 'steel'?"),
        ({"m": "a == '1'"}, "remove the quotes"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(options, words):
    assert words in refusal(**options)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_function_takes_only_what_it_needs(vectorized):
    inputs = uq.Inputs({"b": LAW, "h": LAW, "fy": LAW, "k": 4})
    model = uq.Model(
        lambda area: 1 / area,
        derived={"area": "2 * half * h", "half": "b / 2"},
        outputs={"margin": {"formula": "k * fy / y"}, "y": {}},
        vectorized=vectorized,
    )
    runs = uq.evaluate(model, uq.sample(inputs, 8)).compute()
    b, h, fy = runs["input_x"].values.T
    np.testing.assert_allclose(runs["margin"], 4 * fy * b * h)
    assert runs["input"].values.tolist() == ["b", "h", "fy"]


def test_a_run_with_an_undefined_derived_input_fails_alone_and_never_starts():
    model = uq.Model(lambda n: [0.0, 1.0, 2.0][n], derived={"n": "round(sqrt(x))"})
    done = run(model, x=[4.0, -1.0, 1.0, -2.0])
    np.testing.assert_array_equal(done.values[:, 0], [2, np.nan, 1, np.nan])
    assert done.messages == dict.fromkeys([1, 3], "the derived input n is NaN")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sqrt(x) > 1", [np.nan, 1]),
        ("where(ln(x) < 1, 5, 6)", [np.nan, 6]),
        ("not sqrt(x) == 2", [np.nan, 0]),
        ("x < 0 and sqrt(x) > 1", [np.nan, 0]),
        ("x > 0 and sqrt(x) > 1", [0, 1]),
        ("x < 0 or sqrt(x) > 3", [1, 0]),
        ("sqrt(x) if x > 0 else 7", [7, 2]),
        ("'long' if sqrt(x) > 1 else 'a'", [np.nan, 4]),
    ],
)
def test_an_undefined_case_is_neither_true_nor_false(text, expected):
    model = uq.Model(lambda v: len(v) if isinstance(v, str) else v, derived={"v": text})
    np.testing.assert_array_equal(run(model, x=[-1.0, 4.0]).values[:, 0], expected)


def test_an_idle_derived_input_is_warned_of():
    model = uq.Model(lambda a, aera=1: a / aera, derived={"area": "a^2"})
    with pytest.warns(uq.UQFlowWarning, match="derived.area: neither the model nor a formula"):
        uq.evaluate(model, uq.sample(uq.Inputs({"a": LAW}), 4))


def test_fields_meet_by_their_dimensions_and_are_never_reduced_over_the_runs():
    t, x = np.linspace(0, 2, 5), np.array([1.0, 2, 4])
    formulas = {
        "scaled": "x * T / a",
        "peak": "max(abs(T))",
        "along": "mean(T, dim='time')",
        "late": "sum(where(time > 1, T, 0))",
        "corner": "T[-1, 0] - along[1]",
        "fixed": "2",
    }
    outputs = {"T": {"dims": {"time": TIME, "x": x}}}
    outputs |= {name: {"formula": text} for name, text in formulas.items()}
    model = uq.Model(lambda a: -a * np.outer(t, x), outputs=outputs)
    runs = uq.evaluate(model, uq.sample(uq.Inputs({"a": LAW}), 5, design="random")).compute()
    a = runs["input_x"].values
    assert runs["scaled"].dims == ("sample", "time", "x")
    np.testing.assert_allclose(runs["scaled"], np.broadcast_to(-np.outer(t, x**2), (5, 5, 3)))
    np.testing.assert_allclose(runs["along"], -a * x)
    expected = a * [8, -3.5 * 7, -2 + 2]
    np.testing.assert_allclose(runs[["peak", "late", "corner"]].to_array().T, expected, atol=1e-14)
    assert runs["fixed"].values.tolist() == [2] * 5
