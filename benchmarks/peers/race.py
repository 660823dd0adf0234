"""What a race between uqflow and a peer consists of."""

import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

Answer = dict[str, Any]  # arrays by name


class Clock:
    """Times the `with` block of a side; what comes before and after it is not counted."""

    def __init__(self, on_start: Callable[[], None]) -> None:
        self.seconds = float("nan")
        self._on_start = on_start

    def __enter__(self) -> None:
        self._on_start()
        self._start = time.perf_counter()

    def __exit__(self, *_: object) -> None:
        self.seconds = time.perf_counter() - self._start


Side = Callable[[Clock, bool], Answer]  # called with a clock, and whether to scale down


@dataclass(frozen=True)
class Race:
    name: str
    work: str
    peer: str  # its name on PyPI
    ours: Side
    ways: Mapping[str, Side]  # the peer's quickest ones, by name; the best time counts
    compare: Callable[[Answer, Answer], tuple[bool, str]]  # whether they agree, and the evidence
    plain: Side | None = None  # a few lines of NumPy or SciPy, with no checks and no intervals
    target: float | None = None  # how many times faster uqflow should be


def openturns() -> Any:
    """With every core: left to itself, it takes half of them."""
    import openturns as ot

    ot.TBB.SetThreadsNumber(os.cpu_count())
    return ot


def within(tolerance: float) -> Callable[[Answer, Answer], tuple[bool, str]]:
    """Answers agree if no number differs by more than `tolerance`."""

    def compare(ours: Answer, theirs: Answer) -> tuple[bool, str]:
        gaps = [np.ravel(ours[key]) - np.ravel(theirs[key]) for key in theirs]
        gap = np.abs(np.concatenate(gaps)).max()
        return bool(gap <= tolerance), f"differ by {gap:.0e} (limit {tolerance:.0e})"

    return compare


def names(count: int) -> list[str]:
    return [f"x{i + 1}" for i in range(count)]


def chain_correlation(count: int, neighbours: float = 0.5) -> np.ndarray:
    return neighbours ** np.abs(np.subtract.outer(np.arange(count), np.arange(count)))


def as_runs(x: np.ndarray, y: np.ndarray) -> Any:
    """Arrays in memory as the runs that uqflow analyses."""
    import xarray as xr

    variables = {
        "input_x": (("sample", "input"), x),
        "y": ("sample", y),
        "run_status": ("sample", np.zeros(len(y), np.int8)),
    }
    return xr.Dataset(variables, coords={"input": names(x.shape[1])})
