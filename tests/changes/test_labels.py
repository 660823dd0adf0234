"""A field that comes back with labels is aligned by them, or refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import uqflow as uq
from tests.changes.projects import INPUTS

ANIMALS = {"animal": ["hare", "wolf"]}
GRID = ANIMALS | {"time": [0.1, 0.2, 0.3]}
TABLE = pd.DataFrame([[6, 5, 4], [3, 2, 1]], ["wolf", "hare"], [0.1 * 3, 0.2, 0.1])
ARRAY = xr.DataArray(TABLE, dims=["animal", "time"])


def model(returned, dims, **options):
    return uq.Model(lambda a: returned, outputs={"y": {"dims": dims}}, **options)


def test_the_wolf_stays_the_wolf_in_a_store(project):
    runs = project.from_model(model(pd.Series({"wolf": 100, "hare": 1}), ANIMALS))
    assert set(runs["y"].sel(animal="wolf").values) == {100}


@pytest.mark.parametrize(
    ("returned", "dims", "expected"),
    [
        (TABLE, GRID, [[1, 2, 3], [4, 5, 6]]),
        (ARRAY.T, GRID, [[1, 2, 3], [4, 5, 6]]),
        ({"y": ARRAY.isel(time=0)}, ANIMALS, [3, 6]),
        (pd.Series([7, 8]), ANIMALS, [7, 8]),
        (xr.DataArray([7, 8]), ANIMALS, [7, 8]),
        (pd.Series([7, 8], [20, 10]), {"node": [10, 20]}, [8, 7]),
        (
            pd.Series([7, 8], pd.to_datetime(["2031", "2030"])),
            {"day": ["2030-01-01", "2031-01-01"]},
            [8, 7],
        ),
    ],
)
def test_labels_decide_and_row_numbers_do_not(returned, dims, expected):
    runs = uq.evaluate(model(returned, dims), uq.sample(INPUTS, 2))
    np.testing.assert_array_equal(runs["y"], [expected] * 2)


def test_a_vectorized_table_is_aligned_by_its_columns():
    def function(a):
        return pd.DataFrame({"wolf": 100 * a, "hare": a})

    vectorized = uq.Model(function, outputs={"y": {"dims": ANIMALS}}, vectorized=True)
    runs = uq.evaluate(vectorized, uq.sample(INPUTS, 4)).compute()
    np.testing.assert_allclose(runs["y"], runs["input_x"].values * [1, 100])


@pytest.mark.parametrize(
    ("returned", "dims"),
    [
        (pd.Series({"wolf": 100, "lynx": 1}), ANIMALS),
        (pd.Series([1, 2], ["hare", "hare"]), ANIMALS),
        (ARRAY.assign_coords(time=[0, 0.5, 1]), GRID),
    ],
)
def test_other_coordinates_are_refused(returned, dims):
    with pytest.raises(uq.ModelError, match="over other coordinates"):
        uq.evaluate(model(returned, dims), uq.sample(INPUTS, 1)).compute()


@pytest.mark.parametrize(
    "function",
    [
        lambda a: pd.Series(a).sort_values(),
        lambda a: pd.concat([rows for _, rows in pd.DataFrame({"y": a}).groupby(a > 0.5)]),
        lambda a: xr.DataArray(a, coords={"a": a}).sortby("a"),
    ],
)
def test_runs_that_come_back_in_another_order_are_refused(function):
    with pytest.raises(uq.ModelError, match="in another order than it got them"):
        uq.evaluate(uq.Model(function, vectorized=True), uq.sample(INPUTS, 256)).compute()


def test_rows_that_an_input_has_looked_up_go_by_position():
    inputs = uq.Inputs({"n": uq.distribution("integer", low=0, high=3)})
    table = pd.Series([0.0, 10, 20, 30])
    looking_up = uq.Model(lambda n: table[n], vectorized=True)
    runs = uq.evaluate(looking_up, uq.sample(inputs, 256)).compute()
    np.testing.assert_array_equal(runs["y"], 10 * runs["input_x"][:, 0])


@pytest.mark.parametrize("kind", [lambda table: table, xr.DataArray])
def test_a_vectorized_field_may_have_its_runs_last(kind):
    def function(a):
        return kind(pd.DataFrame([100 * a, a], pd.Index(["wolf", "hare"], name="animal")))

    vectorized = uq.Model(function, outputs={"y": {"dims": ANIMALS}}, vectorized=True)
    runs = uq.evaluate(vectorized, uq.sample(INPUTS, 256)).compute()
    np.testing.assert_allclose(runs["y"], runs["input_x"].values * [1, 100])


@pytest.mark.slow
def test_labels_that_are_declared_later_must_fit_the_stored_runs(alone):
    returned = pd.Series({"wolf": 100, "hare": 1})
    alone.from_model(model(returned, {"animal": 2}))
    with alone.refusing("the order of animal"):
        alone.from_model(model(returned, ANIMALS), 16)
    runs = alone.from_model(model(returned, {"animal": ["wolf", "hare"]}), 16)
    assert set(runs["y"].sel(animal="wolf").values) == {100}


def test_undeclared_labels_may_not_change_their_order():
    def function(a):
        return pd.Series({"wolf": a, "hare": 0.5}).sort_values()

    sorting = uq.Model(function, outputs={"y": {"dims": {"animal": 2}}})
    runs = uq.evaluate(sorting, uq.sample(INPUTS, 4, chunks=1))
    with pytest.raises((uq.ModelError, uq.FailedRunsError)):
        uq.moments(runs).compute(scheduler="synchronous")
