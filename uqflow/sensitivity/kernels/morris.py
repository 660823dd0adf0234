"""The mean, mean size and deviation of elementary effects, from sums that merge.

Morris (1991) has `mu` and `sigma`; Campolongo, Cariboni and Saltelli (2007) add `mu_star`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from uqflow.core.kernels import jackknife


@dataclass(frozen=True)
class EffectSums:
    """By input and by jackknife fold. A fold holds whole trajectories."""

    counts: np.ndarray  # (input, fold)
    offset: np.ndarray  # (input, column): one of the effects, so that equal ones deviate by 0
    sums: np.ndarray  # (input, fold, 3, column): of effect − offset, of its square, of |effect|

    @classmethod
    def of(
        cls, inputs: int, moved: np.ndarray, fold: np.ndarray, effects: np.ndarray
    ) -> "EffectSums":
        """From each effect's input and fold, and the effects (step, column)."""
        offset = np.zeros((inputs, effects.shape[1]))
        offset[moved] = effects
        centred, places = effects - offset[moved], (moved, fold)
        counts = np.zeros((inputs, jackknife.FOLDS), int)
        sums = np.zeros((*counts.shape, 3, effects.shape[1]))
        np.add.at(counts, places, 1)
        np.add.at(sums, places, np.stack([centred, centred**2, np.abs(effects)], axis=1))
        return cls(counts, offset, sums)

    def merge(self, other: "EffectSums") -> "EffectSums":
        offset = np.where(self.counts.any(axis=1, keepdims=True), self.offset, other.offset)
        shift, sums = (other.offset - offset)[:, None], self.sums + other.sums
        sums[:, :, 0] += other.counts[..., None] * shift
        sums[:, :, 1] += shift * (2 * other.sums[:, :, 0] + other.counts[..., None] * shift)
        return EffectSums(self.counts + other.counts, offset, sums)

    @np.errstate(invalid="ignore", divide="ignore")
    def measures(self, level: float) -> np.ndarray:
        """`mu`, `mu_star` and `sigma` as (estimate or bound, column, measure, input)."""
        found = []
        for counts, offset, sums in zip(self.counts, self.offset, self.sums, strict=True):
            n = jackknife.replicate(counts, counts)[:, None]
            first, second, size = jackknife.replicate(sums, counts).swapaxes(0, 1)
            variance = np.where(n > 1, np.maximum(second - first**2 / n, 0) / (n - 1), np.nan)
            replicates = np.stack([offset + first / n, size / n, np.sqrt(variance)], axis=2)
            value, (low, high) = replicates[0], jackknife.interval(replicates, counts, level)
            # Sizes are skewed to the right, so their upper bounds are taken on the log scale.
            sizes = value[:, 1:]
            growth = np.exp(np.where(sizes > 0, high[:, 1:] / sizes - 1, high[:, 1:]))
            low[:, 1:], high[:, 1:] = np.maximum(low[:, 1:], 0), sizes * growth
            # A few effects seldom show their tails: sigma's bounds are at least a normal law's.
            freedom, tails = counts.sum() - 1, np.array([1 - level, 1 + level]) / 2
            least, most = value[:, 2] * np.sqrt(freedom / special.chdtri(freedom, tails))[:, None]
            low[:, 2], high[:, 2] = np.minimum(low[:, 2], least), np.maximum(high[:, 2], most)
            found.append([value, low, high])
        return np.moveaxis(np.array(found), 0, -1)
