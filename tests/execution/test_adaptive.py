"""A table of runs that takes batch after batch of points."""

import subprocess
import sys
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest

import uqflow as uq
from tests.campaigns import Study, are_gone, contents, descendants, kill, wait_until
from uqflow.execution.adaptive import AdaptiveRuns
from uqflow.execution.cluster import connect
from uqflow.execution.session import Session

pytestmark = pytest.mark.usefixtures("client")


@contextmanager
def adaptive(path, **where):
    study = uq.Study.from_file(path)
    with Session(study.location(None), study.model, partial(connect, **where)) as session:
        yield AdaptiveRuns(session, "search_runs", study.inputs)


def search(path, sizes, **where):
    """Each batch's points depend on the outputs of the one before."""
    found, rng, last = [], np.random.default_rng(0), 1.0
    with adaptive(path, **where) as runs:
        for size in sizes:
            x = (rng.random((size, 2)) + last) % 1
            y = runs.run(x)["y"].values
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


def test_other_points_are_refused_before_any_write(tmp_path):
    study = Study(tmp_path)
    search(study.path, [6])
    before = contents(study.store)
    with pytest.raises(uq.StoreError, match="other points"), adaptive(study.path) as runs:
        runs.run(np.full((40, 2), 0.5))
    assert contents(study.store) == before


def test_chosen_points_enter_no_statistic(tmp_path):
    study = Study(tmp_path, body="assert x1 != 0.25")
    with adaptive(study.path) as runs:
        batch = runs.run(np.array([[0.5, 0.5], [0.25, 0.5]]))
    assert batch["run_status"].values.tolist() == [0, 1]
    with pytest.raises(uq.UQFlowError, match="a method chose, not a sample"):
        uq.moments(batch)
    assert uq.run(study.path).status.counts == {"total": 32, "done": 32, "failed": 0, "pending": 0}


@pytest.mark.slow
def test_a_search_that_is_killed_goes_on_in_the_middle_of_its_batch(tmp_path):
    flag, sizes = tmp_path / "hold", [4, 12, 4]
    # The tenth run waits, so that the kill finds five runs of the second batch in the journal.
    hold = f"while os.path.exists({str(flag)!r}) and len(open({str(tmp_path / 'calls.log')!r})"
    study = Study(tmp_path, body=f"{hold}.readlines()) > 18: time.sleep(0.05)")
    flag.touch()
    script = f"from {__name__} import search; search({str(study.path)!r}, {sizes}, workers=1)"
    with subprocess.Popen([sys.executable, "-c", script]) as driver:
        try:
            journal = study.store / "journal_search_runs"
            wait_until(lambda: study.calls() == 10 and stored(journal) == 5, driver)
        finally:
            kill(everyone := [*descendants(driver), driver.pid])
    wait_until(lambda: are_gone(everyone[:-1]))
    flag.unlink()
    resumed = search(study.path, sizes)
    assert study.calls() == sum(sizes) + 1
    assert resumed == search(Study(tmp_path / "unbroken").path, sizes)


def stored(journal):
    spans = [path.name.split("-")[:2] for path in journal.glob("*.npz")]
    return sum(int(stop) - int(start) for start, stop in spans)
