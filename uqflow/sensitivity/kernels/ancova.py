"""ANCOVA indices (Caniou, 2012): how each part of a chaos covaries with the whole on a sample.

The part h_u is the sum of the terms whose inputs are exactly u. All that the indices need is
three sums over the points for each part: of h_u, of h_u Y and of h_u².
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uqflow.chaos.kernels.basis import BLOCK_CELLS, Basis
from uqflow.chaos.kernels.log_integrals import Integrals
from uqflow.statistics.kernels.moment_shares import inclusion_exclusion

MAX_GRAM_TERMS = 1100
PART_COST = 80  # of one part of one column at one point, in operations of a matrix product
LOST_TO_ROUNDING = 1e-11
ALIASING = 0.1


@dataclass(frozen=True)
class Parts:
    basis: Basis
    subsets: int
    terms: dict[int, np.ndarray]  # by the position of each subset that has any

    @classmethod
    def of(cls, basis: Basis, subsets: Sequence[tuple[int, ...]]) -> "Parts":
        found = defaultdict(list)
        has = basis.multi_index > 0
        for term in np.flatnonzero(has.sum(axis=1) <= max(map(len, subsets))):
            found[tuple(np.flatnonzero(has[term]).tolist())].append(term)
        terms = {place: np.array(found[u]) for place, u in enumerate(subsets) if u in found}
        return cls(basis, len(subsets), terms)

    def gram_is_cheaper(self, columns: int) -> bool:
        """Whether so many columns are better served by the products of every pair of terms."""
        size = len(self.basis)
        direct = columns * (2 * size + PART_COST * len(self.terms))
        return size <= MAX_GRAM_TERMS and size**2 < direct

    def gram(self, x: np.ndarray) -> np.ndarray:
        gram = np.zeros((len(self.basis),) * 2)
        for _, values in self.basis.blocks(x):
            gram += values @ values.T
        return gram

    def sums_at(self, x: np.ndarray, coefficient: np.ndarray) -> np.ndarray:
        """The three sums over points, as (sum, subset, column). The last subset is Y itself."""
        centred = _without_constant(coefficient)
        sums = np.zeros((3, self.subsets + 1, len(centred)))
        for _, values in self.basis.blocks(x):
            y = centred @ values
            sums[:, -1] += _sums(y, y)
            for place, terms in self.terms.items():
                sums[:, place] += _sums(centred[:, terms] @ values[terms], y)
        return sums

    def sums_from(self, gram: np.ndarray, coefficient: np.ndarray) -> np.ndarray:
        """The same as `sums_at`, from the `gram` of the points."""
        centred = _without_constant(coefficient)
        sums = np.zeros((3, self.subsets + 1, len(centred)))
        with_y = centred @ gram
        sums[0, -1], sums[1:, -1] = with_y[:, 0], np.vecdot(centred, with_y)
        for place, terms in self.terms.items():
            own = centred[:, terms]
            square = np.vecdot(own, own @ gram[np.ix_(terms, terms)])
            sums[:, place] = own @ gram[0, terms], np.vecdot(own, with_y[:, terms]), square
        return sums


def log_sums(
    integrals: Integrals, subsets: Sequence[tuple[int, ...]], x: np.ndarray, coefficient: np.ndarray
) -> np.ndarray:
    """As `Parts.sums_at` for exp(chaos), with a column for each draw of its coefficients.

    Its parts are those of the same decomposition: Hoeffding's, for independent inputs.
    """
    exactly, sums = inclusion_exclusion(subsets), np.zeros((3, len(subsets) + 1, len(coefficient)))
    step = max(16, BLOCK_CELLS // max(len(coefficient) * (len(subsets) + 1), 256))
    for block in (x[start : start + step] for start in range(0, len(x), step)):
        mean, *given = integrals.conditional_means(block, coefficient, [(), *subsets])
        y = integrals.chaos.at(block, coefficient) - mean
        parts = (exactly @ (given - mean).reshape(len(subsets), -1)).reshape(-1, *y.shape)
        sums += np.stack([_sums(part, y) for part in (*parts, y)], axis=1)
    return sums


def variance(sums: np.ndarray, count: float) -> np.ndarray:
    """Of each column on the sample; NaN where it has none."""
    mean, _, square = sums[:, -1] / count
    spread = square - mean**2
    return np.where(spread > LOST_TO_ROUNDING * square, spread, np.nan)


def indices(sums: np.ndarray, count: float) -> np.ndarray:
    """The index, its uncorrelated part and its correlated part, as (column, kind, subset)."""
    mean, product, square = sums / count
    whole, uncorrelated = product - mean * mean[-1], square - mean**2
    shares = np.stack([whole, uncorrelated, whole - uncorrelated])[:, :-1] / variance(sums, count)
    return np.moveaxis(shares, -1, 0)


def truncation(
    shares: np.ndarray, lost: np.ndarray, inflation: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """About how far below and above the `indices` on points like `x` the model's own may lie.

    The share `lost` of the variance, which the chaos misses, may belong to a subset or not. And
    under a correlation the missing terms pass for lower ones, an error of the order of √lost that
    the runs cannot reveal. Two allowances stand for it. The first is exact for a missing cubic in
    a sum of normal inputs, whose variance would be `inflation` times as large if they were
    independent. The second is a rule of thumb for all else.
    """
    lost, inflation = lost[:, None, None], inflation[:, None, None]
    whole, uncorrelated = shares[:, :1], shares[:, 1:2]
    moved = np.abs(np.concatenate([whole / 2, uncorrelated, uncorrelated - whole / 2], axis=1))
    correlation = np.nan_to_num(np.atleast_2d(np.corrcoef(x.T)))
    rho = min(np.abs(np.triu(correlation, 1)).max(), 0.95)
    aliased = np.sqrt(6 * lost) * np.abs(inflation - 1) * moved
    aliased += ALIASING * rho * np.sqrt(lost * (np.abs(uncorrelated) + lost) / (1 - rho**2))
    return lost * np.abs(shares) + aliased, lost * np.abs(1 - shares) + aliased


def _sums(part: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
    return part.sum(axis=1), np.vecdot(part, y), np.vecdot(part, part)


def _without_constant(coefficient: np.ndarray) -> np.ndarray:
    centred = coefficient.copy()
    centred[:, 0] = 0
    return centred
