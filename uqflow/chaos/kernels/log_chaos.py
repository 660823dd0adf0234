"""An output as ± exp(g), where g is a chaos of log |y|."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from uqflow.chaos.kernels.basis import Basis, multiply_rows
from uqflow.chaos.kernels.extrapolation import continued
from uqflow.chaos.kernels.fit import Fit, FitError
from uqflow.inputs.kernels.polynomials import Contrasts, Family

DRAWS = 32
LARGEST_EXPONENT = 150  # so that a fourth power is finite


@dataclass(frozen=True, eq=False)
class LogChaos:
    """One column. Its methods take coefficients (draw, term), and work in units of `scale`."""

    basis: Basis
    fit: Fit  # of log |y|
    sign: float
    lost: float  # the share of the variance of y that it does not predict
    reach: float = 0.15  # how far past the runs it is trusted to bend, as a share of their range

    @property
    def scale(self) -> float:
        return self.sign * math.exp(self.fit.coefficient[0, 0])

    @cached_property
    def draws(self) -> np.ndarray:
        """The coefficients, then each with a draw of their error added, then subtracted."""
        fitted = self.fit.coefficient.copy()
        fitted[0, 0] = 0
        deviations = np.vstack([fitted[:0], *islice(self.fit.deviations(), DRAWS)])
        return np.vstack([fitted, fitted + deviations, fitted - deviations])

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.scale * self.at(x, self.draws[:1])[0]

    def at(self, x: np.ndarray, coefficient: np.ndarray) -> np.ndarray:
        """(draw, point)."""
        steps = range(0, len(x), step := max(16, 2**21 // len(self.basis)))
        parts = [self.of_table(self.table(x[at : at + step]), coefficient) for at in steps]
        return np.hstack([np.empty((len(coefficient), 0)), *parts])

    def spread(self, values: np.ndarray) -> FitError:
        """From a statistic of each of the `draws`."""
        up, down = np.split(values[1:], 2)
        bias = ((up + down) / 2 - values[0]).sum(axis=0) / max(len(up), 1)
        return FitError(
            values[0], bias, np.sqrt(((up - down) ** 2).sum(axis=0) / max(4 * len(up), 1))
        )

    def share_interval(self, spread: FitError, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The variance that it does not predict may belong wholly to a share, or not at all."""
        lost, share = self.lost / (1 + self.lost), spread.value
        return spread.interval(level, lost * np.abs(share), lost * np.abs(1 - share))

    def of_table(self, table: np.ndarray, coefficient: np.ndarray) -> np.ndarray:
        return bounded_exp(coefficient @ multiply_rows(table, self.basis.factors))

    def table(self, x: np.ndarray) -> np.ndarray:
        rows = [np.ones((1, len(x)))]
        for position in np.flatnonzero(self.basis.degrees).tolist():
            family, values = self.basis.families[position], x[:, position]
            t = values if isinstance(family, Contrasts) else family.variable(values)
            rows.append(self.functions(family, position, t))
        return np.concatenate(rows)

    def functions(self, family: Family, position: int, t: np.ndarray) -> np.ndarray:
        """Well past the runs each goes on straight, since exp of a cubic has no moments."""
        degree = self.basis.degrees[position]
        if isinstance(family, Contrasts):
            return family.at(t, degree)[1:]
        assert self.fit.run_range is not None
        ends = family.variable(self.fit.run_range[position])
        ends += self.reach * np.ptp(ends) * np.array([-1, 1])
        return continued(family, t, degree, ends, order=1)[1:]


def common_sign(y: np.ndarray) -> np.ndarray:
    """For each column 1 or −1 if all its values have that sign, and else 0."""
    return (y > 0).all(axis=0).astype(float) - (y < 0).all(axis=0)


def bounded_exp(g: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(g, LARGEST_EXPONENT))
