"""Central differences around one point, and the moments that follow from derivatives."""

from dataclasses import dataclass

import numpy as np

MOST_PRINTED_DIGITS = 10


@dataclass(frozen=True)
class Stencil:
    """The centre; then a step up and a step down in each input; then the same in each pair.

    Derivatives have the output column first, and errors of second order in the step.
    """

    centre: np.ndarray
    steps: np.ndarray  # empty if the centre alone is wanted
    pairs: np.ndarray  # (pair, 2)

    def __len__(self) -> int:
        return 1 + 2 * (len(self.steps) + len(self.pairs))

    def points(self) -> np.ndarray:
        moves = np.diag(self.steps).reshape(-1, len(self.centre))
        moves = np.vstack([moves, moves[self.pairs].sum(axis=1)])
        both_ways = np.stack([moves, -moves], axis=1).reshape(-1, len(self.centre))
        return np.vstack([self.centre, self.centre + both_ways])

    def gradient(self, y: np.ndarray) -> np.ndarray:
        size = len(self.steps)
        return (y[1::2][:size] - y[2::2][:size]).T / (2 * self.steps)

    def hessian(self, y: np.ndarray) -> np.ndarray:
        """NaN for the cross terms that have no runs."""
        size, (i, j) = len(self.steps), self.pairs.T
        bends = ((y[1::2] - y[0]) + (y[2::2] - y[0])).T
        hessian = np.full((y.shape[1], size, size), np.nan)
        hessian[:, range(size), range(size)] = bends[:, :size]
        hessian[:, i, j] = hessian[:, j, i] = (bends[:, size:] - bends[:, i] - bends[:, j]) / 2
        return hessian / np.outer(self.steps, self.steps)


def printed_resolution(y: np.ndarray) -> np.ndarray:
    """For each column, the gap between the values that a short printout or a float32 allows.

    It is 0 for a column that shows neither.
    """
    largest = np.abs(y).max(axis=0)
    with np.errstate(all="ignore"):
        single = (y.astype(np.float32) == y).all(axis=0)
        resolution = np.where(single, np.spacing(largest.astype(np.float32)), 0.0)
        for digits in range(MOST_PRINTED_DIGITS, 1, -1):
            unit = 10 ** (np.floor(np.log10(largest)) + 1 - digits)
            whole = (np.abs(y / unit - np.round(y / unit)) < 1e-5).all(axis=0)
            whole &= unit < 2 * np.ptp(y, axis=0)  # or they only all lie near one round number
            resolution = np.where(whole, np.maximum(unit, resolution), resolution)
    return np.where(np.ptp(y, axis=0) > 0, resolution, 0.0)
