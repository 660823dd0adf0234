"""A store is refused before anything is written, and never serves two models."""

import threading

import dask
import numpy as np
import pytest

import uqflow as uq
from tests.changes.projects import INPUTS, gain, gains
from uqflow.core.status import Status
from uqflow.store.finding import find_table
from uqflow.store.journal import Entry
from uqflow.store.location import locate
from uqflow.store.table import RunTable


def times(k):
    return uq.Model(lambda a: k * a)


@pytest.mark.parametrize("on_workers", [False, True])
@pytest.mark.parametrize(
    "other",
    [
        {"model": times(10)},
        {"model": uq.Model(lambda a: 10 * a)},
        {"model": times(1), "design": uq.sample(INPUTS, 8, seed=1)},
    ],
    ids=["value", "code", "design"],
)
def test_two_models_in_one_graph_cannot_share_a_new_store(alone, request, on_workers, other):
    if on_workers:
        request.getfixturevalue("client")
    first = {"model": times(1), "design": uq.sample(INPUTS, 8), "store": alone.store}
    lazy = [uq.evaluate(**first)["y"], uq.evaluate(**first | other)["y"]]
    with pytest.raises(uq.StoreError, match=r"another (model|study)|model has changed"):
        dask.compute(*lazy)
    runs = (
        uq.open_campaign(alone.store).runs.compute()
        if (alone.store / "runs/zarr.json").exists()
        else None
    )
    assert runs is None or len(set(gains(runs.isel(sample=runs["run_status"] == 0)))) <= 1


def test_two_graphs_of_one_model_can(alone):
    lazy = [uq.evaluate(times(2), uq.sample(INPUTS, 8), store=alone.store) for _ in range(2)]
    first, second = dask.compute(*(each["y"] for each in lazy))
    np.testing.assert_array_equal([first, second], [2 * lazy[0]["input_x"][:, 0]] * 2)


def test_two_commits_of_one_chunk_take_turns(alone, monkeypatch):
    uq.evaluate(times(2), uq.sample(INPUTS, 8), store=alone.store)["input_x"].compute()
    table, write = find_table(locate(alone.store), "runs"), RunTable._write_messages
    x = table.arrays["input_x"].read_all(0)

    def commit(row):
        done = np.array([Status.DONE], np.int8)
        table.commit_chunk(0, [Entry(np.array([row]), x[[row]], done, np.full((1, 1), row), {})])

    other = threading.Thread(target=commit, args=(5,))

    def overtaken(*arguments):
        if not other.ident:  # in the middle of the first commit, the second gets its chance
            other.start()
            other.join(0.3)
        write(*arguments)

    monkeypatch.setattr(RunTable, "_write_messages", overtaken)
    commit(2)
    other.join()
    assert uq.open_campaign(alone.store).runs["y"].dropna("sample").values.tolist() == [2, 5]


def test_a_graph_that_waited_does_not_take_a_store_from_another_model(alone):
    waiting = uq.evaluate(times(10), uq.sample(INPUTS, 16), store=alone.store)
    assert gain(alone.from_model(times(1))) == 1
    with alone.refusing("model has changed"):
        waiting.compute()


@pytest.mark.parametrize(("size", "moved"), [(64, slice(None)), (64, 31), (20, 17), (4096, 0)])
def test_other_points_are_refused_before_any_write(alone, size, moved):
    x = np.random.default_rng(0).random((4096, 1))
    uq.evaluate(times(1), uq.nataf(INPUTS, x[:32]), store=alone.store).compute()
    x[moved] /= 2
    with alone.refusing("other points"):
        uq.evaluate(times(1), uq.nataf(INPUTS, x[:size]), store=alone.store).compute()


def test_a_study_of_two_tables_is_refused_before_either_is_touched(alone, client):
    def run(k, size):
        analyses = {"moments": {}, "taylor": {}}
        uq.run(uq.Study(INPUTS, times(k), design={"size": size}, analyses=analyses), store="s")

    run(1, 8)
    alone.store = alone.folder / "s"
    with alone.refusing("on a replay"):
        run(10, 16)
