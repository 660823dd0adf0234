"""Pearson's correlation ratio, Var(E[Y | X]) / Var(Y), from sums over groups of runs.

An input with few values is grouped by value. Any other is cut into bins of equal count, with a
straight line in each, and a bin is halved where that explains more than chance would. Each squared
residual is divided by one minus its leverage, which removes the bias that the groups bring.
Outputs are (run, column), with mean 0 and variance 1.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from uqflow.core.kernels.draw import Draw
from uqflow.core.kernels.jackknife import sum_by_fold
from uqflow.inputs.kernels.dependence import FEW_VALUES, are_levels, repetition

MAX_BINS, MAX_HALVINGS = 32, 4
LEAST_IN_BIN, LEAST_PER_VALUE = 6, 3
HALVING_PENALTY = 16  # in units of the noise's variance; chance gives 2 on average


@dataclass(frozen=True)
class Survey:
    """A random part of the points, and all values of each input that has no more than its limit."""

    draw: Draw
    limits: np.ndarray
    values: list[np.ndarray]

    @classmethod
    def of(cls, rows: int, limits: np.ndarray, keys: np.ndarray, x: np.ndarray) -> Self:
        values = [np.unique(column)[: limit + 1] for column, limit in zip(x.T, limits, strict=True)]
        return cls(Draw.of(rows, len(x), keys, x), limits, values)

    def merge(self, other: "Survey") -> "Survey":
        triples = zip(self.values, other.values, self.limits, strict=True)
        values = [np.union1d(own, more)[: limit + 1] for own, more, limit in triples]
        return Survey(self.draw.merge(other.draw), self.limits, values)

    def groups(self, categorical: np.ndarray) -> list["Groups"]:
        x, count = self.draw.rows, self.draw.count
        if not count:
            return [Groups.by_value(np.zeros(1))] * len(self.values)
        points, levelled = len(np.unique(x, axis=0)), are_levels(x)
        # Replicates share their point, so they tell no more of it than one run does.
        repeats = 1 + (repetition(x[:, ~levelled]) - 1) * count / len(x)
        most = max(min(FEW_VALUES, count / repeats / LEAST_PER_VALUE), 2)
        groups = []
        kinds = zip(x.T, self.values, categorical, levelled, strict=True)
        for column, values, is_category, has_levels in kinds:
            names_the_point = len(values) == points > 2 and x.shape[1] > 1
            if is_category or (has_levels and len(values) <= most and not names_the_point):
                groups.append(Groups.by_value(values, repeats))
            else:
                own = max(repeats, len(x) / points) if names_the_point else repeats
                groups.append(Groups.by_count(column, count, own))
        return groups


@dataclass(frozen=True)
class Groups:
    """The finest groups of one input. Each bin is 2 ** `halvings` of them in a row."""

    edges: np.ndarray
    halvings: int
    centres: np.ndarray  # of each bin
    widths: np.ndarray
    repeats: float = 1

    @classmethod
    def by_value(cls, values: np.ndarray, repeats: float = 1) -> Self:
        return cls(values[1:], 0, values, np.ones(len(values)), repeats)

    @classmethod
    def by_count(cls, drawn: np.ndarray, count: int, repeats: float) -> Self:
        draws = count / repeats
        bins = int(np.clip(round(0.8 * np.cbrt(draws)), 1, MAX_BINS))
        room = min(draws, len(drawn)) / (bins * LEAST_IN_BIN)
        halvings = int(np.clip(np.log2(max(room, 1)), 0, MAX_HALVINGS))
        points = np.quantile(drawn, np.linspace(0, 1, (bins << halvings) + 1), method="nearest")
        ends, edges = points[:: 1 << halvings], points[1:-1].copy()
        # A value that fills several groups gets one to itself.
        repeated = edges == points[:-2]
        edges[repeated] = np.nextafter(edges[repeated], np.inf)
        widths = np.diff(ends)
        return cls(edges, halvings, ends[:-1] + widths / 2, np.where(widths, widths, 1), repeats)

    def __len__(self) -> int:
        return len(self.edges) + 1

    def place(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each run's group, and its position within its bin."""
        group = np.searchsorted(self.edges, x, side="right")
        in_bin = group >> self.halvings
        return group, (x - self.centres[in_bin]) / self.widths[in_bin]

    def sums(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Of 1, u, u², y, u y and y², as (sum, group, column)."""
        group, u = self.place(x)
        u = u[:, None]
        parts = [np.ones_like(u), u, u**2, y, u * y, y**2]
        if not len(x):
            return np.zeros((len(parts), len(self), y.shape[1]))
        return np.array(np.broadcast_arrays(*(sum_by_fold(p, group, len(self)) for p in parts)))


class Lines(NamedTuple):
    """The least-squares line in each group, as arrays of (group, column)."""

    share: np.ndarray  # 1 / count
    centre: np.ndarray
    precision: np.ndarray  # 1 / Σ (u − centre)², or 0 where there is no slope
    level: np.ndarray
    slope: np.ndarray
    residual: np.ndarray  # the sum of squares
    freedom: np.ndarray

    @classmethod
    def of(cls, sums: np.ndarray) -> "Lines":
        count, u, uu, y, uy, yy = sums
        share = 1 / np.maximum(count, 1)
        spread = uu - u**2 * share
        is_sloped = (count > 2) & (spread > 1e-10 * uu)
        precision = is_sloped / np.where(is_sloped, spread, 1)
        product = uy - u * y * share
        residual = np.maximum(yy - y**2 * share - product**2 * precision, 0)
        freedom = np.maximum(count - 1 - is_sloped, 0)
        return cls(share, u * share, precision, y * share, product * precision, residual, freedom)


@dataclass(frozen=True)
class Regression:
    """E[Y | X] for one input."""

    groups: Groups
    lines: Lines  # for each of the finest groups, that of the part of its bin that it lies in
    noise: np.ndarray  # (column,): the variance about the lines
    unresolved: np.ndarray  # what finer bins may yet explain, judged by the finest

    @classmethod
    def of(cls, groups: Groups, sums: np.ndarray) -> Self:
        def paired(values: np.ndarray) -> np.ndarray:
            return values[..., ::2, :] + values[..., 1::2, :]

        chosen = Lines.of(sums)
        cost = residual = chosen.residual
        finest, freedom, unresolved = residual, chosen.freedom, np.zeros_like(residual)
        for step in range(1, groups.halvings + 1):
            sums, finest, freedom = paired(sums), paired(finest), paired(freedom)
            whole, known = Lines.of(sums), np.maximum(freedom, 1)
            # A noise that is itself uncertain needs a wider margin.
            penalty = HALVING_PENALTY * groups.repeats * (1 + 16 / known) * finest / known
            is_halved = (paired(cost) + penalty < whole.residual) & (freedom > 0)
            gain = whole.residual - finest if step == 1 else paired(unresolved)
            unresolved = np.where(is_halved, gain, 0)
            cost = np.where(is_halved, paired(cost) + penalty, whole.residual)
            residual = np.where(is_halved, paired(residual), whole.residual)
            kept = np.repeat(is_halved, 1 << step, axis=0)
            chosen = Lines(*np.where(kept, chosen, np.repeat(whole, 1 << step, axis=1)))
        count, coarse = sums[0].sum(axis=0), Lines.of(sums).freedom.sum(axis=0)
        noise = residual.sum(axis=0) / np.maximum(coarse, 1)
        passed_over = noise - finest.sum(axis=0) / np.maximum(freedom.sum(axis=0), 1)
        beyond = unresolved.sum(axis=0) / np.maximum(count, 1)
        return cls(groups, chosen, noise, np.maximum(passed_over, 0) + beyond)

    def residual_sums(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """As (sum, column): the runs that have company in their group, the squared residuals as
        they are and corrected, and the square and the fourth power of each run's influence.
        """
        group, u = self.groups.place(x)
        lines = self.lines
        offset = u[:, None] - lines.centre[group]
        squares = (y - lines.level[group] - lines.slope[group] * offset) ** 2
        free = 1 - lines.share[group] - offset**2 * lines.precision[group]
        has_company = free > 1e-6
        corrected = np.where(has_company, squares / np.maximum(free, 1e-6), self.noise)
        influence = (corrected - self.noise * y**2) ** 2
        return np.array(
            [
                each.sum(axis=0)
                for each in (has_company, squares, corrected, influence, influence**2)
            ]
        )

    def estimate(self, sums: np.ndarray, count: int, level: float, balanced: bool) -> np.ndarray:
        """The index and its bounds, as (3, column); NaN if most runs are alone in their group.

        `balanced` says that the runs are known to be a low-discrepancy sequence.
        """
        company, squares, corrected, second, fourth = sums / max(count, 1)
        repeats, tiny = self.groups.repeats, np.finfo(float).tiny
        left = (squares + repeats * (corrected - squares)) * (1 - repeats / max(count, 2))
        draws = max(count / repeats, 1)
        # Satterthwaite's degrees of freedom widen the interval where a few runs carry the variance.
        kurtosis = np.maximum(fourth / np.maximum(second**2, tiny), 3)
        half_width = special.stdtrit(2 * draws / (kurtosis - 1), (1 + level) / 2)
        half_width = half_width * np.sqrt(second / draws)
        # On Fisher's z scale the error hardly depends on the index.
        root = np.sqrt(np.clip(1 - squares, 1e-12, 1 - 1e-15))
        half_width /= 2 * root * (1 - root**2)
        ends = np.tanh(np.maximum(np.arctanh(root) + np.multiply.outer([-1, 1], half_width), 0))
        low, high = 1 - (1 - ends**2) * left / np.maximum(squares, tiny)
        # In a grid or a Sobol' sequence the other inputs balance out, and there was no bias.
        high = np.minimum(
            np.maximum(high + self.unresolved + balanced * (left - squares), 1 - squares), 1
        )
        return np.where(
            (company > 0.5) & (draws > 3), [1 - left, np.minimum(low, 1 - left), high], np.nan
        )
