"""Which of an output's analyses ranks its inputs, and which inputs lead."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from uqflow.analyses import by_trust, variable
from uqflow.core.analysis import Analysis, Variable
from uqflow.core.result import Estimate, Result, extent
from uqflow.core.text import fixed, number, percent
from uqflow.report.results import is_overruled

LEADING_SHARE = 0.85
MINOR = 0.1  # of the largest index
USELESS_FIT = 0.5
NO_SHARE, SOME_SHARE = 1e-3, 0.01
MEANINGS = {
    "share": "shares of the variance",
    "coefficient": "coefficients from −1 to 1",
    "effect": "the mean size of the output's change, per unit of an input's probability",
}


@dataclass(frozen=True)
class RankedInputs:
    """The inputs whose index is defined, the largest first."""

    analysis: Analysis
    result: Result
    variable: Variable
    method: str
    over: str  # how a field's indices are summed up
    names: list[str]
    index: Estimate
    fit: float  # the share of the variance that the surrogate or regression explains; NaN if none
    indirect: list[str]  # the inputs that count only through their correlation with others
    stands_in: str = ""  # why it leads in place of the indices of a surrogate

    @property
    def is_first_order(self) -> bool:
        """Whether it leaves out interactions."""
        return self.variable.name == self.analysis.first_order

    @property
    def is_useless(self) -> bool:
        return self.fit < USELESS_FIT

    @property
    def meaning(self) -> str:
        if self.analysis.search:
            return f"{self.method}: shares in crossing the limit"
        return f"{self.method}: {MEANINGS[self.variable.kind]}"

    @property
    def half_width(self) -> float:
        """Of the widest interval; NaN if there is none."""
        value, low, high = self.index
        return extent(np.fmax(high - value, value - low))[1]

    @property
    def scale(self) -> float:
        """The size of an index that is as large as can be."""
        return extent(np.abs(self.index.value))[1] if self.variable.has_units else 1.0

    @property
    def noise(self) -> float:
        """The share of the variance that a stochastic model's own noise holds, if surely any."""
        if "noise" not in self.result:
            return 0.0
        value, low, _ = self.result.estimate(self.result.overall("noise")).at_peak().one(0)
        return value if low > 0 else 0.0

    @property
    def rest(self) -> float:
        """The share of the variance that is surely in no index, as of inputs in no group."""
        value, _, high = self.index
        is_whole = self.variable.kind == "share" and not self.is_first_order
        is_short = is_whole and np.fmax(value, high).sum() + self.noise < 0.9
        return float(1 - value.sum() - self.noise) if is_short else 0.0

    @property
    def overlaps(self) -> bool:
        """Whether the shares sum to visibly more than the whole, as total indices can."""
        return self.variable.name.startswith("total") and self.index.value.sum() > 1.05

    def ties(self, first: int, second: int) -> bool:
        """Whether the second may be as large as the first, or is nearly so."""
        value, low, high = (np.abs(part) for part in self.index)
        least, most = np.fmin.reduce([value, low, high]), np.fmax.reduce([value, low, high])
        margin = 0.01 * value[first] if self.variable.kind != "coefficient" else 0
        return bool(most[second] >= least[first] - margin)

    def leaders(self) -> list[int]:
        sizes = np.abs(self.index.value)
        # On these scales, correlations (which all crowd toward 1) and effects are like shares.
        weights = sizes if self.variable.kind == "share" else sizes**2
        if self.variable.kind == "coefficient":
            weights = weights / np.maximum(1 - weights, 1e-12)
        before = np.cumsum(weights) - weights
        leading = (before < LEADING_SHARE * weights.sum()) & (weights > MINOR * weights.max())
        return np.flatnonzero(leading & ~self.index.like_zero(self.variable.has_units)).tolist()

    def written(self, row: int) -> str:
        value, low, high = self.index.one(row)
        is_rough = high - low > 0.02 * self.scale
        if self.variable.has_units:
            return f"{number(value, digits=2 if is_rough else 3)} {self.result.units}".strip()
        if self.variable.kind == "share":
            return f"{value:z.0%}" if is_rough or abs(value) < 5e-4 else percent(value)
        return fixed(value, 2 if is_rough else 3)

    def fit_in_words(self) -> str:
        share = "none" if self.fit <= 0 else f"{math.floor(100 * self.fit)}%"
        if "r2" not in self.result:
            return f"The surrogate behind the indices predicts {share} of the variance (q2)."
        where = " at a typical point" if self.result.field_dims("r2") else ""
        return f"The regression behind the ranking explains {share} of the variance{where} (R²)."


def leading(results: Mapping[str, Result]) -> RankedInputs | None:
    """The most trusted ranking; or the runs' own first-order indices, where the surrogate fails."""
    rankings = list(_rankings(results))
    first = rankings[0] if rankings else None
    own = next((each for each in rankings if each.is_first_order), None)
    if own and is_overruled(results):
        return replace(own, stands_in="The runs contradict the surrogate, so it is set aside.")
    if first and own and first.is_useless and own.leaders():
        return replace(own, stands_in=first.fit_in_words())
    return first


def _rankings(results: Mapping[str, Result]) -> Iterator[RankedInputs]:
    for analysis in by_trust():
        ranking, result = analysis.ranking, results.get(analysis.name)
        if not ranking or not ranking.method or result is None or ranking.variable not in result:
            continue
        ranked_by = variable(ranking.variable)
        name = result.overall(ranked_by.name)
        labels = result.labels(str(result.label_dim(name)))
        index = result.estimate(name).at_peak()
        rows = [row for row in result.ranking(name) if np.isfinite(index.value[row])]
        if over := result.domain(ranked_by.name):
            over = f"{'aggregated' if name != ranked_by.name else 'each at its peak'} over {over}"
        if rows:
            names, fit = [labels[row] for row in rows], _explained(analysis, results)
            indirect = _indirect(result, results.get("ancova"))
            said = ranked_by, ranking.method, over
            yield RankedInputs(analysis, result, *said, names, index.at(rows), fit, indirect)


def _indirect(result: Result, ancova: Result | None) -> list[str]:
    """With a Shapley effect, but no part of their own. Two near copies each have their own term."""
    if "independent_total" not in result:
        return []

    def shares(of: Result, name: str) -> dict[str, float]:
        labels = of.labels(str(of.label_dim(name)))
        return dict(zip(labels, of.estimate(of.overall(name)).at_peak().value, strict=True))

    alone, whole = shares(result, "independent_total"), shares(result, "shapley")
    own_term = shares(ancova, "uncorrelated") if ancova else {}
    return [
        name
        for name in whole
        if whole[name] > SOME_SHARE and max(alone[name], own_term.get(name, 0)) < NO_SHARE
    ]


def _explained(analysis: Analysis, results: Mapping[str, Result]) -> float:
    from uqflow.designs.catalogue import design_named  # text reports must not import Dask

    result, chaos = results[analysis.name], results.get("chaos")
    if "r2" in result:
        r2 = result.estimate("r2").value
        return float(np.nanmedian(r2)) if np.isfinite(r2).any() else math.nan
    if chaos is None or analysis.reads != "chaos":
        return math.nan
    if design_named(result.data.attrs.get("design", "given")).made_for == analysis.name:
        return math.nan
    return extent(chaos.estimate(chaos.overall("q2")).value)[0]
