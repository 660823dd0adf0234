import functools
import math
import sys
from collections import namedtuple
from fractions import Fraction

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.models.helpers import run
from uqflow.core.status import Status
from uqflow.errors import ModelError, UQFlowError
from uqflow.models.base import Setting, Stopped
from uqflow.models.function.model import Model

FIELD = {"T": {"dims": {"time": [0, 1, 2]}}}


@pytest.mark.parametrize("vectorized", [False, True])
def test_outputs_are_laid_out_in_the_declared_order(vectorized):
    def model(x, c):
        return {"T": np.multiply.outer(x, [0, 1, 2]), "spare": "text", "y": x + c}

    outputs = {"y": {}, **FIELD}
    done = run(Model(model, outputs=outputs, vectorized=vectorized), x=[1.0, 2], constants={"c": 5})
    assert done.values.tolist() == [[6, 0, 1, 2], [7, 0, 2, 4]]


def test_inputs_arrive_as_plain_integers_floats_and_labels():
    seen = []
    model = Model(lambda k, x, kind: seen.append((k, x, kind)) or 0)
    run(model, k=[2], x=[0.5], kind=np.array(["steel"], object))
    assert [(value, type(value)) for value in seen[0]] == [(2, int), (0.5, float), ("steel", str)]


@pytest.mark.parametrize(
    "value",
    [1, True, np.float32(1), [1.0], Fraction(1), {"y": 1}, namedtuple("Result", "y")(1)],
    ids=repr,
)
def test_any_real_number_will_do(value):
    assert run(Model(lambda x: value), x=[0.0]).values.tolist() == [[1]]


def test_a_labelled_field_is_read_by_the_names_of_its_dimensions():
    field = xr.DataArray([[1, 2], [3, 4]], dims=("b", "a"))
    model = Model(lambda x: field, outputs={"T": {"dims": {"a": 2, "b": 2}}})
    assert run(model, x=[0.0]).values.tolist() == [[1, 3, 2, 4]]


@pytest.mark.parametrize(
    ("value", "outputs", "words"),
    [
        (None, ["y"], "None for 'y'.*return"),
        ("1.5", ["y"], "text"),
        (1j, ["y"], "complex"),
        ([1, None, 3], FIELD, "type list"),
        ({"z": 1}, ["y"], r"names \['z'\].*\['y'\]"),
        ((1, 2), ["a", "b"], "tuple.*dict by name"),
        ([1, 2], ["y"], r"shape \(2,\).*declare a field"),
        (1.0, FIELD, r"shape \(\).*not \(3,\)"),
    ],
)
def test_a_wrong_return_is_refused_on_the_first_run(value, outputs, words):
    with pytest.raises(ModelError, match=words):
        run(Model(lambda x: value, outputs=outputs), x=[0.0])


def test_a_wrong_return_for_some_inputs_fails_those_runs_alone():
    done = run(Model(lambda x: x**0.5), x=[4.0, -1, 9])
    assert done.status.tolist() == [0, Status.NO_OUTPUT, 0]
    assert "complex" in done.messages[1]


@pytest.mark.parametrize("runs", [3, 5])
def test_a_transposed_field_is_refused_even_when_it_is_square(runs):
    model = Model(lambda x: np.outer([0, 1, 2], x), outputs=FIELD, vectorized=True)
    with pytest.raises(ModelError, match="sample axis first"):
        run(model, x=np.ones(runs))


def test_a_vectorized_sum_over_all_runs_is_refused():
    with pytest.raises(ModelError, match="a value for each run"):
        run(Model(lambda a, b: np.sum([a, b]), vectorized=True), a=[1.0, 2], b=[1.0, 2])


def test_each_kind_of_failure_fails_its_run_alone():
    def model(x):
        if x == 1:
            raise ValueError("no convergence")
        if x == 2:
            sys.exit(4)
        return {3: math.nan, 4: {"T": [0, math.inf, 0]}}.get(x, [0, 0, 0])

    done = run(Model(model, outputs=FIELD), x=np.arange(6.0))
    assert done.status.tolist() == [0, 1, 1, 2, 2, 0]
    assert [done.messages[row].splitlines()[0] for row in range(1, 5)] == [
        *("ValueError: no convergence", "SystemExit: 4", "T is NaN", "T is infinite")
    ]
    assert 'raise ValueError("no convergence")' in done.messages[1]
    assert "calls.py" not in done.messages[1]
    assert np.isnan(done.values[1:5]).all()
    assert not done.values[[0, 5]].any()


def test_a_masked_value_is_a_failed_run():
    done = run(Model(lambda x: np.ma.sqrt(x), vectorized=True), x=[4.0, -1])
    assert done.status.tolist() == [0, Status.NOT_FINITE]


def test_a_secret_of_the_environment_stays_out_of_a_message(monkeypatch):
    monkeypatch.setenv("LICENCE_TOKEN", "hunter22")
    done = run(Model(lambda x: {}["hunter" + "22"]), x=[0.0])
    assert done.messages[0].startswith("KeyError: '<LICENCE_TOKEN>'")


def picky(failing, sizes):
    def model(x):
        sizes.append(len(x))
        if np.isin(x, failing).any():
            raise ValueError("guilty")
        return 2 * x

    return Model(model, vectorized=True)


@given(st.sets(st.integers(0, 39)), st.integers(1, 50))
def test_a_vectorized_call_is_searched_for_exactly_the_failing_runs(failing, call_size):
    x = np.arange(40.0)
    done = run(picky(list(failing), []), x=x, setting=Setting(call_size=call_size))
    assert set(np.flatnonzero(done.status)) == failing
    np.testing.assert_array_equal(done.values[:, 0], np.where(done.status, np.nan, 2 * x))


@pytest.mark.parametrize(("failing", "most"), [([0], 22), ([700], 22), (range(1024), 1024 + 10)])
def test_the_search_has_a_bounded_cost(failing, most):
    sizes = []
    run(picky(list(failing), sizes), x=np.arange(1024.0))
    assert len(sizes) <= most


def test_calls_are_cut_at_fixed_run_ids():
    sizes = []
    run(picky([], sizes), x=np.arange(20.0), first=5, setting=Setting(call_size=8))
    assert sizes == [3, 8, 8, 1]


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("fault", ["raise", "nan"])
def test_retries_repeat_only_the_failed_run(vectorized, fault):
    alone = []

    def model(x):
        if np.size(x) == 1:
            alone.append(float(np.sum(x)))
        bad = (x == 3) | ((x == 1) & (alone.count(1) < 2))
        if fault == "raise" and np.any(bad):
            raise RuntimeError
        return np.where(bad, np.nan, x)

    done = run(Model(model, vectorized=vectorized, retries=2), x=np.arange(5.0))
    np.testing.assert_array_equal(done.values[:, 0], [0, 1, 2, np.nan, 4])
    # A NaN shows in the call that holds all runs, which is its first attempt.
    assert alone.count(3) == (2 if vectorized and fault == "nan" else 3)
    assert alone.count(4) <= 1


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_model_that_changes_its_arguments_harms_nothing(vectorized):
    def model(x, table):
        x *= 2
        return x + table.pop()

    x = np.array([1.0, 2])
    model = Model(model, vectorized=vectorized)
    done = run(model, x=x, constants={"table": [10]}, setting=Setting(call_size=1))
    assert (done.values.tolist(), x.tolist()) == ([[12], [14]], [1, 2])


def test_a_stop_is_heeded_between_runs():
    seen = []
    with pytest.raises(Stopped):
        run(Model(lambda x: seen.append(x) or x), x=np.arange(9.0), stop=lambda: len(seen) == 2)
    assert seen == [0, 1]


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda Q, ks: 0, "needs 'ks'.*did you mean 'Ks'"),
        (lambda Q: 0, "does not take the input 'Ks'"),
        (lambda x: 0, r"by keyword, as in def model\(Q, Ks\)"),
        (lambda Q, Ks, /: 0, "by position only"),
        (functools.cache(lambda Q, Ks, g: 0), "needs 'g'"),
    ],
)
def test_a_signature_that_does_not_fit_is_refused(function, words):
    with pytest.raises(ModelError, match=words):
        Model(function).check_inputs(["Q", "Ks"])


def test_defaults_spare_keywords_and_decorators_fit():
    def inner(Q, Ks, mesh):
        return Q + Ks + mesh

    supplied = functools.wraps(inner)(lambda Q, Ks: inner(Q, Ks, 1))
    for function in (lambda Q, g=3, **others: Q + g, functools.partial(inner, mesh=1), supplied):
        Model(function).check_inputs(["Q", "Ks"])
        assert run(Model(function), Q=[1.0], Ks=[2.0]).values.tolist() == [[4]]


@pytest.mark.parametrize(
    "options",
    [
        *({"timeout": 0}, {"timeout": "1"}, {"retries": -1}, {"cores": 0}, {"vectorized": "no"}),
        *({"version": [1]}, {"outputs": []}, {"timeout": 1, "isolate": False}),
    ],
    ids=str,
)
def test_a_bad_option_is_refused_by_name(options):
    with pytest.raises(UQFlowError, match=f"^{next(iter(options))}"):
        Model(abs, **options)
