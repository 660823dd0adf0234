"""How the error of a fit moves a statistic that is costly, or is itself sampled."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from uqflow.chaos.kernels.fit import Fit, FitError

STACKED_COLUMNS = 256


def fit_effect(
    fit: Fit, statistic: Callable[[np.ndarray], np.ndarray], draws: int | None = None
) -> FitError:
    """As `Fit.spread`, but with many draws in each call of `statistic`, and at most `draws`.

    `statistic` maps (column, term) to (column, ...), and treats each column on its own.
    """
    value = statistic(fit.coefficient)
    bias, variance, count = np.zeros_like(value), np.zeros_like(value), 0
    deviations = islice(fit.deviations(), draws)
    while batch := list(islice(deviations, max(1, STACKED_COLUMNS // (2 * len(value))))):
        moved = fit.coefficient + np.multiply.outer([1, -1], batch)
        up, down = statistic(moved.reshape(-1, moved.shape[-1])).reshape(2, -1, *value.shape)
        bias += ((up + down) / 2 - value).sum(axis=0)
        variance += (((up - down) / 2) ** 2).sum(axis=0)
        count += len(batch)
    return FitError(value, bias / max(count, 1), np.sqrt(variance / max(count, 1)))


def unexplained_share(fit: Fit, variance: np.ndarray) -> np.ndarray:
    """The share of each output's variance that lies outside a chaos with this `variance`."""
    return fit.unexplained / (fit.unexplained + variance)
