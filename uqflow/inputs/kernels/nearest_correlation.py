"""Valid correlation matrices near invalid ones."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

SINGULAR = 1e-12  # a smaller eigenvalue may be rounding alone
EXACT = 1e-10  # a smaller distance from the target no longer counts as changing
FLOOR = 1e-6  # the smallest eigenvalue of a repaired matrix


def is_definite(matrix: np.ndarray) -> bool:
    return bool(np.linalg.eigvalsh(matrix)[0] > SINGULAR)


def nearest_correlation(matrix: np.ndarray) -> np.ndarray:
    """The nearest positive definite one, by alternating projections with Dykstra's correction."""
    if np.linalg.eigvalsh(matrix)[0] >= FLOOR:
        return matrix
    unit, correction = matrix, np.zeros_like(matrix)
    for _ in range(200):
        values, vectors = np.linalg.eigh(unit - correction)
        definite = (vectors * np.maximum(values, FLOOR)) @ vectors.T
        correction = definite - (unit - correction)
        unit = definite.copy()
        np.fill_diagonal(unit, 1)
        if np.abs(np.diag(definite) - 1).max() < 1e-10:
            break
    # Scaling keeps it definite, however early the loop ended.
    scale = np.sqrt(np.diag(definite))
    unit = (definite + definite.T) / (2 * np.outer(scale, scale))
    np.fill_diagonal(unit, 1)
    return np.where(np.abs(unit) < SINGULAR, 0, unit)


@dataclass(frozen=True)
class Translation:
    gaussian: np.ndarray
    error1: list[float]
    error2: list[float]
    converged: bool


def translate(
    target: np.ndarray,
    forward: Callable[[np.ndarray], np.ndarray],
    *,
    beta: float = 1,
    threshold1: float = 1e-3,
    threshold2: float = 1e-2,
    max_iter: int = 100,
    start: np.ndarray | None = None,
) -> Translation:
    """ITAM (Kim and Shields, 2015): a valid Gaussian matrix whose `forward` is near the target.

    Of all the iterates, it returns the nearest.
    """
    gaussian = best = nearest_correlation(target if start is None else start)
    error1: list[float] = []
    error2: list[float] = []
    for _ in range(max_iter):
        reached = forward(gaussian)
        error = float(np.linalg.norm(reached - target))
        if error <= min(error1, default=np.inf):
            best = gaussian
        error2.append(abs(error - (error1 or [0])[-1]) / error if error > EXACT else 0.0)
        error1.append(error)
        # Steady convergence changes the error by a steady share, until only rounding is left.
        if error < threshold1 and error2[-1] < threshold2:
            return Translation(best, error1, error2, True)
        # An entry that the projection has moved to zero or past it starts again from its target.
        alike = target * reached > 0
        ratio = np.divide(target, reached, out=np.ones_like(target), where=alike)
        scaled = np.clip(np.where(alike, gaussian * ratio**beta, target), FLOOR - 1, 1 - FLOOR)
        np.fill_diagonal(scaled, 1)
        gaussian = nearest_correlation(scaled)
    return Translation(best, error1, error2, False)
