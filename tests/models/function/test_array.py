"""Functions that were written for SALib or NumPy."""

import numpy as np
import pytest
from SALib.test_functions import Ishigami

import uqflow as uq

LAW = uq.distribution("uniform", low=-np.pi, high=np.pi)
INPUTS = {"c": LAW, "a": LAW, "b": LAW}


def evaluate(function, inputs=INPUTS, size=8, **options):
    design = uq.sample(uq.Inputs(inputs), size, design="random")
    runs = uq.evaluate(uq.Model(function, array=True, **options), design).compute()
    return runs, runs["input_x"].values.T


def test_salibs_own_function_runs_unchanged_and_gets_a_constant_by_keyword():
    runs, x = evaluate(Ishigami.evaluate, INPUTS | {"A": 5}, vectorized=True)
    expected = np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 5 * np.sin(x[1]) ** 2
    np.testing.assert_allclose(runs["y"], expected)


@pytest.mark.parametrize("isolate", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_one_run_gets_a_vector_of_its_own_to_change(isolate):
    def spoil(x, /, seed, twice):
        x *= 2
        return x @ [1, 10, 100] + twice

    options = {"stochastic": True, "derived": {"twice": "2 * a"}, "isolate": isolate}
    runs, x = evaluate(spoil, **options)
    np.testing.assert_allclose(runs["y"], [2, 22, 200] @ x)


@pytest.mark.parametrize("size", [2, 5])
@pytest.mark.parametrize(
    ("function", "vectorized"),
    [
        (lambda x: (x[0], x[2]), False),
        (lambda x: x[[0, 2]], False),
        (lambda x: x[:, [0, 2]], True),
        (lambda x: (x[:, 0], x[:, 2]), True),
    ],
)
def test_outputs_may_come_in_order(function, vectorized, size):
    runs, x = evaluate(function, size=size, outputs=["p", "q"], vectorized=vectorized)
    np.testing.assert_array_equal(runs[["p", "q"]].to_array(), x[[0, 2]])


@pytest.mark.slow
@pytest.mark.parametrize("by_name", [False, True])
def test_reordered_outputs_are_refused_if_they_come_by_position(tmp_path, by_name):
    def function(x):
        return {"p": x[0], "q": x[1]} if by_name else (x[0], x[1])

    def evaluate(outputs, size):
        model, design = uq.Model(function, array=True, outputs=outputs), uq.Inputs(INPUTS)
        return uq.evaluate(model, uq.sample(design, size), store=tmp_path / "s.zarr").compute()

    evaluate(["p", "q"], 8)
    if by_name:
        runs = evaluate(["q", "p"], 16)
        np.testing.assert_array_equal(runs["p"], runs["input_x"][:, 0])
    else:
        with pytest.raises(uq.StoreError, match="the order of the outputs"):
            evaluate(["q", "p"], 16)


def test_outputs_on_the_first_axis_do_not_pass_when_there_are_as_many_runs():
    with pytest.raises(uq.ModelError, match="has 2 outputs"):
        evaluate(lambda x: x.T[:2], size=2, outputs=["p", "q"], vectorized=True)


@pytest.mark.parametrize(
    ("function", "more", "words"),
    [
        (lambda c, a, b: 0, {}, "leave out array"),
        (lambda x: 0, {"k": 2}, "does not take the input 'k'"),
        (lambda x: 0, {"k": uq.distribution("choice", values=["p", "q"])}, "k is a text"),
    ],
)
def test_what_does_not_fit_is_refused(function, more, words):
    with pytest.raises(uq.ModelError, match=words):
        evaluate(function, INPUTS | more)


def test_a_function_of_one_array_is_told_of_the_option():
    with pytest.raises(uq.ModelError, match="array=True"):
        uq.evaluate(uq.Model(Ishigami.evaluate), uq.sample(uq.Inputs(INPUTS), 4))
