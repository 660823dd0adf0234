"""A formula is new, corrected or removed, and no run is made or lost."""

import numpy as np
import pytest
import xarray as xr

import uqflow as uq
from tests.campaigns import Study, uqflow
from tests.solvers import Solver, a_and_b

INPUTS = uq.Inputs({name: uq.distribution("uniform", low=1, high=2) for name in "ab"})


@pytest.fixture
def solver(tmp_path):
    return Solver(tmp_path, 'echo "y = $1"', "y = { regex = 'y = (.+)' }")


def test_a_formula_comes_changes_and_goes_for_no_run_and_xarray_sees_it(solver):
    a, b = a_and_b(solver.evaluate())
    solver.edit("[design]", 'm = { formula = "y * k" }\n[model.derived]\nk = "b / 2"\n[design]')
    for old, new, expected in (("", "", a * b / 2), ("b / 2", "b", a * b), ("y * k", "k", b)):
        solver.edit(old, new)
        np.testing.assert_allclose(solver.evaluate()["m"], expected)
        plain = xr.open_zarr(solver.store, group="runs", consolidated=False)
        np.testing.assert_allclose(plain["m"], expected)
    solver.edit('m = { formula = "k" }\n[model.derived]\nk = "b"', "")
    assert "m" not in solver.evaluate()
    assert "m" not in xr.open_zarr(solver.store, group="runs", consolidated=False)
    assert solver.calls() == 16


def test_a_constant_that_only_a_formula_reads_is_free_to_come_and_change(solver):
    a, _ = a_and_b(solver.evaluate())
    solver.edit("[design]", 'm = { formula = "limit / y" }\n[design]')
    solver.edit("[model]\n", "limit = 250\n[model]\n")
    for limit in (250, 300):
        solver.edit("250", str(limit))
        np.testing.assert_allclose(solver.evaluate()["m"], limit / a)
        plain = xr.open_zarr(solver.store, group="runs", consolidated=False)
        np.testing.assert_allclose(plain["m"], limit / a)
    assert solver.calls() == 16


@pytest.mark.parametrize("function", [lambda a, b, k: k * a, lambda a, b, c: c, lambda **x: x["k"]])
def test_a_constant_that_reaches_the_model_too_is_not(tmp_path, function):
    def evaluate(k):
        model = uq.Model(function, derived={"c": "k"}, outputs={"y": {}, "m": {"formula": "c * k"}})
        design = uq.sample(uq.Inputs(INPUTS.marginals | {"k": k}), 8)
        return uq.evaluate(model, design, store=tmp_path / "s.zarr").compute()

    evaluate(1)
    with pytest.raises(uq.StoreError, match=r"inputs\.k: was 1, is now 2"):
        evaluate(2)


def test_taylor_moments_of_a_formula_and_of_one_that_is_undefined():
    outputs = {"y": {}, "m": {"formula": "3 * y + b"}, "bad": {"formula": "log(-y)"}}
    model = uq.Model(lambda a: a, outputs=outputs)
    np.testing.assert_allclose(uq.taylor(model, INPUTS, outputs=["m"])["gradient"], [[3, 1]])
    with pytest.raises(uq.FailedRunsError, match="formula"):
        uq.taylor(model, INPUTS).compute()


def test_an_undefined_formula_is_refused_by_name_and_harms_no_run(solver):
    solver.edit("[design]", 'm = { formula = "log(y - 1.5)" }\n[design]')
    runs = solver.evaluate()
    with pytest.raises(uq.FailedRunsError, match=r"8 where the formula of m is NaN.*costs no run"):
        uq.moments(runs).compute()
    np.testing.assert_allclose(uq.moments(runs, outputs=["y"])["mean"], a_and_b(runs)[0].mean())
    dropped = uq.moments(runs, outputs=["m"], failed="drop").compute()
    np.testing.assert_allclose(dropped["mean"], np.nanmean(runs["m"]))


def test_a_derived_input_that_reaches_the_model_is_part_of_it(tmp_path):
    def evaluate(text):
        model = uq.Model(lambda c: c, derived={"c": "2 * half", "half": text})
        return uq.evaluate(model, uq.sample(INPUTS, 8), store=tmp_path / "s.zarr").compute()

    evaluate("a * b / 2")
    evaluate("(a*b)/2")
    with pytest.raises(uq.StoreError, match=r"has changed.*derived half"):
        evaluate("a * b / 3")


@pytest.mark.slow
def test_a_wide_field_and_a_checkpoint_follow_the_formula(tmp_path):
    store, x = tmp_path / "s.zarr", np.linspace(0, 1, 20_000)
    for factor in (2, 3):
        outputs = {"T": {"dims": {"x": x}}, "U": {"formula": f"{factor} * T + b"}}
        model = uq.Model(lambda a: a * x, outputs=outputs | {"top": {"formula": "max(U)"}})
        runs = uq.evaluate(model, uq.sample(INPUTS, 20, design="random"), store=store)
        saved = uq.checkpoint(uq.moments(runs, outputs=["top"]), store, "top").compute()
        a, b = a_and_b(stored := uq.open_campaign(store).runs)
        np.testing.assert_allclose(stored["U"], factor * np.outer(a, x) + b[:, None])
        np.testing.assert_allclose(saved["mean"], np.mean(factor * a + b))


@pytest.mark.slow
def test_a_study_gets_the_results_of_a_new_formula(tmp_path):
    study = Study(tmp_path, 64, analyses="[analysis.sobol]")
    assert uqflow("run", study.path).returncode == 0
    study.edit("[design]", '[model.outputs]\ny = {}\nm = { formula = "y - x2" }\n[design]')
    for text, shares in (("y - x2", [0.5, 0.5]), ("y + x2", [0.1, 0.9])):
        study.edit("y - x2", text)
        results = uq.run(study.path, workers=1).results
        np.testing.assert_allclose(results["sobol/m"]["first_order"][0], shares, atol=1e-9)
    assert study.calls() == 64


def test_runs_that_a_formula_costs_the_other_outputs_are_warned_of():
    outputs = {"y": {}, "root": {"formula": "sqrt(y + 2)"}}
    model = uq.Model(lambda a: a, outputs=outputs, vectorized=True)
    inputs = uq.Inputs({"a": uq.distribution("normal", mean=0, std=1)})
    runs = uq.evaluate(model, uq.sample(inputs, 64)).compute()
    with pytest.warns(uq.UQFlowWarning, match="formula of root .* dropped for the other outputs"):
        uq.moments(runs, failed="drop").compute()
    alone = uq.moments(runs, outputs=["y"], failed="drop")
    assert alone["mean"].values[0] == pytest.approx(runs["y"].values.mean())
