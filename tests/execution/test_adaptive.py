"""A table of runs that takes batch after batch of points."""

from contextlib import contextmanager

import numpy as np
import pytest
import xarray as xr

import uqflow as uq
from tests.campaigns import Study
from uqflow.core.points import chosen_points
from uqflow.designs.given import Chosen
from uqflow.execution.adaptive import StoredRuns
from uqflow.execution.cluster import connect
from uqflow.execution.engine import Engine
from uqflow.execution.session import Session
from uqflow.store.planning import Intent

pytestmark = pytest.mark.usefixtures("client")


@contextmanager
def adaptive(path):
    study = uq.Study.from_file(path)
    with Session(study.location(None), study.model, connect) as session:
        first = chosen_points(np.zeros((1, 2)), study.inputs.describe(), Chosen())
        planned = Engine.plan(session.location, "search_runs", first, session.model, Intent())
        yield StoredRuns(session, planned, study.inputs, "y")


def run(runs, x):
    return runs.run(np.array(x), lambda _, note: note)


def search(path, sizes):
    """Each batch's points depend on the outputs of the one before."""
    found, rng, last = [], np.random.default_rng(0), 1.0
    with adaptive(path) as runs:
        for size in sizes:
            x = (rng.random((size, 2)) + last) % 1
            y = run(runs, x).y
            np.testing.assert_array_equal(y, x[:, 0] + 2 * x[:, 1])
            found, last = [*found, *y], y.mean()
    return found


def test_stored_batches_are_read_back_and_further_ones_are_made(tmp_path):
    study = Study(tmp_path)
    first = search(study.path, [5, 20, 1])
    assert search(study.path, [5]) == first[:5]
    assert study.calls() == 26
    assert search(study.path, [5, 20, 1, 9])[:26] == first
    assert study.calls() == 35


@pytest.mark.slow
def test_a_table_that_outgrows_its_chunks_keeps_its_runs(tmp_path):
    study, sizes = Study(tmp_path), [20, 2100, 7]
    assert search(study.path, sizes) == search(study.path, sizes)
    assert study.calls() == sum(sizes)
    assert len(list((study.store / "search_runs/y").iterdir())) < 20


def test_another_path_gets_the_stored_runs_that_lie_on_it(tmp_path):
    study, x = Study(tmp_path), np.array([[0.1, 0.2], [0.3, 0.4], [0.5, 0.6]])
    with adaptive(study.path) as runs:
        run(runs, x)
    with adaptive(study.path) as runs:
        found = run(runs, [[0.7, 0.8], np.nextafter(x[2], 1), x[0], x[0]])
    assert found.ids.tolist() == [3, 2, 0, 4]
    np.testing.assert_allclose(found.y, [2.3, 1.7, 0.5, 0.5])
    assert study.calls() == 5


def test_chosen_points_enter_no_statistic(tmp_path):
    study = Study(tmp_path, body="assert x1 != 0.25")
    with adaptive(study.path) as runs:
        assert run(runs, [[0.5, 0.5], [0.25, 0.5]]).status.tolist() == [0, 1]
    with pytest.raises(uq.UQFlowError, match="a method chose, not a sample"):
        uq.moments(xr.open_zarr(study.store, group="search_runs", consolidated=False))
    assert uq.run(study.path).status.counts == {"total": 32, "done": 32, "failed": 0, "pending": 0}
