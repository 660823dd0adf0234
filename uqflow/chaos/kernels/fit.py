"""Fitted coefficients with their uncertainty, and intervals on whatever is drawn from them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

REPLICATES = 64
PATTERNS = 16
ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True)
class Fit:
    """The expansions of some output columns in one basis, whose term 0 is the constant."""

    coefficient: np.ndarray  # (column, term)
    unexplained: np.ndarray  # (column,): the output's variance that lies outside the terms
    error: np.ndarray | None = None  # (column, term): standard errors; None if nothing is sampled
    noise: np.ndarray | None = None  # (column, replicate, term): draws of the coefficients' error
    misses: np.ndarray | None = None  # (run, column): held-out residuals, while the fit is judged
    run_range: np.ndarray | None = None  # (input, 2): the least and the greatest among the runs

    @property
    def variance(self) -> np.ndarray:
        """Of each expansion, under independent inputs."""
        return np.einsum("ct,ct->c", self.coefficient[:, 1:], self.coefficient[:, 1:])

    @property
    def varies(self) -> np.ndarray:
        """False for a column that is constant but for rounding: it has no indices."""
        return np.sqrt(self.variance) > ROUNDING * np.abs(self.coefficient[:, 0])

    @property
    def leaves_variance(self) -> np.ndarray:
        """True for a column whose output has more than rounding outside the terms."""
        return np.sqrt(self.unexplained) > 2 * ROUNDING * np.abs(self.coefficient[:, 0])

    @property
    def active(self) -> np.ndarray:
        """The terms that matter to any column, the constant first. A sparse fit has few."""
        used = np.asarray(self.coefficient.any(axis=0))
        if self.error is not None:
            used |= (self.error > 0).any(axis=0)
        used[0] = True
        return np.flatnonzero(used)

    def select(self, terms: np.ndarray) -> "Fit":
        error, noise = (
            None if each is None else each[..., terms] for each in (self.error, self.noise)
        )
        return replace(self, coefficient=self.coefficient[:, terms], error=error, noise=noise)

    def columns(self, which: slice | np.ndarray) -> "Fit":
        error, noise = (None if each is None else each[which] for each in (self.error, self.noise))
        return Fit(
            self.coefficient[which], self.unexplained[which], error, noise, None, self.run_range
        )

    def widened(self, move: np.ndarray) -> "Fit":
        """With a further independent error (column, term), of one standard deviation."""
        if self.error is None:
            return self
        noise = self.noise
        if noise is not None:
            noise = noise + (-1) ** np.arange(noise.shape[1])[:, None] * move[:, None]
        return replace(self, error=np.hypot(self.error, move), noise=noise)

    def scaled_error(self, factor: np.ndarray) -> "Fit":
        """With each column's error so many times as large."""
        error = None if self.error is None else self.error * factor[:, None]
        noise = None if self.noise is None else self.noise * factor[:, None, None]
        return replace(self, error=error, noise=noise)

    def deviations(self) -> Iterator[np.ndarray]:
        """Draws (column, term) of the coefficients' error, with mean zero."""
        if self.noise is not None:
            yield from self.noise.swapaxes(0, 1)
        elif self.error is not None:
            # A wide field keeps only standard errors. Its terms are taken as independent, and its
            # cells as erring together. The largest terms get orthogonal signs.
            signed = np.copysign(self.error, self.coefficient)
            rank = np.argsort(np.argsort(-np.abs(signed * self.coefficient).sum(axis=0)))
            for signs in linalg.hadamard(PATTERNS):
                yield signed * signs[rank % PATTERNS]

    def spread(self, statistic: Callable[[np.ndarray], np.ndarray]) -> "FitError":
        """How the fit's error moves `statistic`, which maps (column, term) to (column, ...)."""
        value = statistic(self.coefficient)
        bias, variance, count = np.zeros_like(value), np.zeros_like(value), 0
        for deviation in self.deviations():
            up, down = (statistic(self.coefficient + sign * deviation) for sign in (1, -1))
            bias += (up + down) / 2 - value
            variance += ((up - down) / 2) ** 2
            count += 1
        return FitError(value, bias / max(count, 1), np.sqrt(variance / max(count, 1)))

    def share_bounds(self, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far below and above a share of variance (column, ...) the model's own may lie.

        The unexplained variance may belong wholly to the share, or not at all.
        """
        with np.errstate(invalid="ignore", divide="ignore"):
            missing = self.unexplained / (self.unexplained + self.variance)
        missing = missing.reshape(-1, *(1,) * (share.ndim - 1))
        return missing * np.abs(share), missing * np.abs(1 - share)


def side_by_side(fits: list[tuple[np.ndarray, Fit]], size: int) -> Fit:
    """Join fits of some columns each, with zeros for those of `size` terms that they left out."""

    def joined(name: str) -> np.ndarray:
        parts = []
        for terms, fit in fits:
            part = getattr(fit, name)
            parts.append(np.zeros((*part.shape[:-1], size)))
            parts[-1][..., terms] = part
        return np.concatenate(parts)

    unexplained = np.concatenate([fit.unexplained for _, fit in fits])
    noise = None if fits[0][1].noise is None else joined("noise")
    misses = [fit.misses for _, fit in fits if fit.misses is not None]
    return Fit(joined("coefficient"), unexplained, joined("error"), noise, np.hstack(misses))


@dataclass(frozen=True)
class FitError:
    value: np.ndarray
    bias: np.ndarray
    error: np.ndarray

    def interval(
        self, level: float, below: np.ndarray | float = 0.0, above: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on a truth that truncation may put up to `below` under the value or `above` over.

        The truth is at one place in that range, so the margin for noise shrinks from a two-sided
        quantile to a one-sided one as the range grows (Imbens and Manski, 2004).
        """
        one_sided, two_sided = special.ndtri([level, (1 + level) / 2])
        with np.errstate(invalid="ignore", divide="ignore"):
            gap = np.nan_to_num((below + above) / self.error)
        quantile = np.full(np.shape(gap), two_sided)
        for _ in range(4):
            inside = special.ndtri(np.minimum(level + special.ndtr(-quantile - gap), 1))
            quantile = np.clip((quantile + inside) / 2, one_sided, two_sided)
        margin = quantile * self.error + 64 * ROUNDING * np.abs(self.value)
        centre = self.value - self.bias
        low, high = centre - below - margin, centre + above + margin
        return np.minimum(low, self.value), np.maximum(high, self.value)
