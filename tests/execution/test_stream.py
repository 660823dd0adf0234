"""The sizing of batches, for more workers than a test can start."""

from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from uqflow.execution.engine import Tally
from uqflow.execution.pilot import Pilot
from uqflow.execution.stream import Stream

RUN_SECONDS = 0.01


class InstantPool:
    def __init__(self, slots):
        self.slots, self.poll, self.want = lambda: slots, lambda: "", lambda *_: None
        self.batches = []

    def submit(self, function, *arguments, seconds, priority=0):
        future, rows = Future(), () if priority else arguments[1]
        self.batches += [rows] * bool(rows)
        future.set_result(Tally(done=len(rows), made=len(rows), seconds=RUN_SECONDS * len(rows)))
        return future


@pytest.mark.parametrize(("workers", "batch_seconds"), [(16, 1), (80, 1), (1000, 12.5)])
@pytest.mark.slow
def test_many_workers_get_longer_batches_and_every_run_is_made_once(workers, batch_seconds):
    pool, size = InstantPool(workers), 5000 * workers
    engine = SimpleNamespace(run=None, table=SimpleNamespace(commit_chunk=None))
    model = SimpleNamespace(vectorized=False)
    assert Stream(pool, engine, model, {0: range(size)}, Pilot(0)).run(lambda *_: None)
    assert [rows.start for rows in pool.batches] == [0, *(rows.stop for rows in pool.batches[:-1])]
    assert pool.batches[-1].stop == size
    longest = RUN_SECONDS * max(map(len, pool.batches))
    assert longest == pytest.approx(batch_seconds, abs=1.5 * RUN_SECONDS)
