"""A study of the solver in `ranks.c`, in the current folder, and what its ranks have logged."""

import itertools
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

import uqflow as uq
from tests.execution.cluster.helpers import write_study


class Rank(NamedTuple):
    x: str
    host: str
    rank: int
    ranks: int
    threads: int
    cores: int
    start: float
    end: float


def write_mpi_study(launcher, solver, cores, seconds=1):
    command = [*launcher.split(), solver, "{{ x }}", str(Path("ranks.log").absolute()), seconds]
    outputs = "[model.outputs]\ny = { file = 'stdout', regex = 'y = (\\S+)' }"
    return write_study(Path(), model=f"command = {json.dumps(command)}\ncores = {cores}\n{outputs}")


def logged_ranks():
    kinds = Rank.__annotations__.values()
    return [
        Rank(*(kind(word) for kind, word in zip(kinds, line.split(), strict=True)))
        for line in Path("ranks.log").read_text().splitlines()
    ]


def side_by_side(ranks):
    """The pairs of ranks of two runs that shared a node for a while."""
    return [
        (one, other)
        for one, other in itertools.combinations(ranks, 2)
        if one.x != other.x and one.host == other.host
        if max(one.start, other.start) < min(one.end, other.end)
    ]


def assert_right(ranks):
    """Each run was made once, by so many ranks of one thread, and no two had one core alone."""
    runs = uq.open_campaign("study.zarr").runs.compute()
    np.testing.assert_allclose(runs["y"], ranks * (ranks + 1) / 2 * runs["input_x"][:, 0])
    logged = logged_ranks()
    assert len(logged) == 8 * ranks
    assert {(each.ranks, each.threads) for each in logged} == {(ranks, 1)}
    assert all((one.cores | other.cores).bit_count() > 1 for one, other in side_by_side(logged))
