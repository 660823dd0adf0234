"""What stands in for the model in a tile of columns: a chaos of y, or for some one of log |y|."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.fit import Fit
from uqflow.chaos.kernels.fit_effect import unexplained_share
from uqflow.chaos.kernels.log_chaos import LogChaos

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Logs:
    fit: Fit  # of log |y|; zero in a column that does not use it
    sign: np.ndarray  # (column,): of y; 0 in such a column
    lost: np.ndarray  # (column,): the share of the variance of y that it does not predict


@dataclass(frozen=True)
class Surrogate:
    basis: Basis
    fit: Fit  # of y itself, in every column
    logs: Logs | None = None

    @property
    def active(self) -> np.ndarray:
        return np.union1d(self.fit.active, self.logs.fit.active) if self.logs else self.fit.active

    @property
    def lost(self) -> np.ndarray:
        """The share of each column's variance that it does not predict."""
        plain = unexplained_share(self.fit, self.fit.variance)
        return np.where(self.logs.sign, self.logs.lost, plain) if self.logs else plain

    def rough_totals(self) -> np.ndarray:
        """(column, input): the share of the squared coefficients in which each input takes part."""
        coefficient, terms = self.fit.coefficient, self.active[1:]
        if self.logs:
            coefficient = np.where(self.logs.sign[:, None], self.logs.fit.coefficient, coefficient)
        energy = coefficient[:, terms] ** 2
        whole = energy.sum(axis=1, keepdims=True)
        return energy @ (self.basis.multi_index[terms] > 0) / np.where(whole > 0, whole, 1)

    def log_columns(self) -> Iterator[tuple[int, LogChaos]]:
        logs = self.logs
        for column in np.flatnonzero(logs.sign).tolist() if logs else ():
            assert logs
            fit = logs.fit.columns(slice(column, column + 1))
            basis, fit = self.basis.select(fit.active), fit.select(fit.active)
            yield column, LogChaos(basis, fit, logs.sign[column], logs.lost[column])

    def finish(
        self, plain: Callable[[Basis, Fit], Arrays], log: Callable[[LogChaos], Arrays]
    ) -> Arrays:
        """A dict of arrays by column, from whichever serves each. Both give the same keys."""
        rest = np.flatnonzero(self.logs.sign == 0) if self.logs else slice(None)
        parts = [([column], log(chaos)) for column, chaos in self.log_columns()]
        if not parts:
            return plain(self.basis, self.fit)
        if len(parts) < len(self.fit.coefficient):
            parts.append((np.asarray(rest).tolist(), plain(self.basis, self.fit.columns(rest))))
        return in_column_order(parts)

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        """(point, column)."""
        y = self.basis.evaluate(self.fit.coefficient, x)
        for column, chaos in self.log_columns():
            y[:, column] = chaos.predict(x)
        return y


def in_column_order(parts: list[tuple[list[int], Arrays]]) -> Arrays:
    """Join dicts of arrays, each for the columns beside it."""
    order = np.argsort(np.concatenate([columns for columns, _ in parts]))
    return {key: np.concatenate([each[key] for _, each in parts])[order] for key in parts[0][1]}
