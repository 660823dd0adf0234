"""What a study found, in plain sentences. Each claim rests on a number in the tables."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from uqflow.core.result import Estimate, Result, extent, is_constant
from uqflow.core.text import counted, fixed, listed, printable
from uqflow.report.spread import spread_and_risk
from uqflow.report.tables import SHOWN

if TYPE_CHECKING:
    from uqflow.store.summary import RunSummary

# What can rank the inputs, the most trusted first: analysis, variable, and its name in a sentence.
RANKINGS = (
    ("sobol", "total_order", "total Sobol' indices"),
    ("shapley", "shapley", "Shapley effects"),
    ("ancova", "ancova", "ANCOVA indices"),
    ("prcc", "prcc", "partial rank correlations"),
    ("pcc", "pcc", "partial correlations"),
    ("taylor", "importance", "Taylor importance factors"),
)
LEADING_SHARE = 0.85
MINOR = 0.1  # of the largest index
MAX_LEADERS = 5
NEGLIGIBLE = 0.01
NOTABLE = 0.05
USELESS_FIT = 0.5


@dataclass(frozen=True)
class Findings:
    headline: str
    sentences: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class _Ranking:
    """The inputs whose index is defined, the largest first."""

    analysis: str
    method: str
    result: Result
    names: list[str]
    index: Estimate
    level: str
    fit: float  # the share of the variance that the chaos or regression explains; NaN if none

    @property
    def is_share(self) -> bool:
        return self.analysis not in ("pcc", "prcc")

    def leaders(self) -> list[int]:
        sizes = np.abs(self.index.value)
        # Partial correlations all crowd toward 1; on this scale they are like shares of variance.
        weights = sizes if self.is_share else sizes**2 / np.maximum(1 - sizes**2, 1e-12)
        before = np.cumsum(weights) - weights
        leading = (before < LEADING_SHARE * weights.sum()) & (weights > MINOR * weights.max())
        return np.flatnonzero(leading & ~self.index.like_zero).tolist()

    def show(self, row: int) -> str:
        value = self.index.value[row]
        return f"{self.names[row]} ({_percent(value) if self.is_share else fixed(value, 3)})"


def findings(analyses: Mapping[str, Result]) -> Findings:
    """Which inputs drive one output, how much it varies, and how sure all that is."""
    output = printable(next(iter(analyses.values())).output)
    ranking = next(_rankings(analyses), None)
    sentences = list(spread_and_risk(analyses, output))
    if is_constant(analyses):
        return Findings(f"{output} does not vary.", sentences, _warnings(analyses))
    if ranking is None:
        headline = f"No analysis ranks the inputs for {output}."
        return Findings(headline, [*_undefined(analyses, None), *sentences], _warnings(analyses))
    if ranking.fit < USELESS_FIT:
        headline = f"It is not known which inputs drive {output}."
        sentences = [*_fit(ranking), *sentences, *_undefined(analyses, ranking)]
        return Findings(headline, sentences, _warnings(analyses))
    sentences = [
        *_meaning(ranking, analyses),
        *_sureness(ranking),
        *_fit(ranking),
        *_structure(ranking, analyses),
        *sentences,
        *_undefined(analyses, ranking),
    ]
    return Findings(_headline(ranking, output), sentences, _warnings(analyses))


def campaign_warnings(summary: "RunSummary", has_results: bool) -> Iterator[str]:
    of_all = f"of {counted(summary.total, 'run')}"
    if summary.pending:
        yield f"The campaign is not finished: {summary.pending:,} {of_all} still to make."
    if summary.failed:
        outcome = "The results leave them out." if has_results else "Their causes are listed below."
        yield f"{summary.failed:,} {of_all} failed. {outcome}"


def _rankings(analyses: Mapping[str, Result]) -> Iterator[_Ranking]:
    for analysis, variable, method in RANKINGS:
        result = analyses.get(analysis)
        if result is None or variable not in result:
            continue
        name = result.overall(variable)
        labels = result.labels(str(result.label_dim(name)))
        index = result.estimate(name).at_peak()
        rows = [row for row in result.ranking(name) if np.isfinite(index.value[row])]
        if over := printable(" and ".join(result.field_dims(variable))):
            method += f", {'aggregated' if name != variable else 'each at its peak'} over {over}"
        if rows:
            names = [labels[row] for row in rows]
            level, fit = result.level(variable), _explained(result, analyses)
            yield _Ranking(analysis, method, result, names, index.at(rows), level, fit)


def _explained(result: Result, analyses: Mapping[str, Result]) -> float:
    if "r2" in result:
        r2 = result.estimate("r2").value
        return float(np.nanmedian(r2)) if np.isfinite(r2).any() else math.nan
    chaos = analyses.get("chaos")
    if chaos is None or "importance" in result or result.data.attrs.get("design") == "pick_freeze":
        return math.nan
    return extent(chaos.estimate(chaos.overall("q2")).value)[0]


def _headline(ranking: _Ranking, output: str) -> str:
    leaders = ranking.leaders()
    if not leaders:
        return f"No input has an effect on {output} that can be told from zero."
    named = listed([ranking.show(row) for row in leaders[:MAX_LEADERS]])
    doubt = " (see the warning)" if ranking.result.notes("warning") else ""
    if len(leaders) > MAX_LEADERS:
        return f"Many inputs drive {output}; the largest are {named}{doubt}."
    return f"{named} drive{'s' * (len(leaders) == 1)} {output}{doubt}."


def _meaning(ranking: _Ranking, analyses: Mapping[str, Result]) -> Iterator[str]:
    known = {name: text for each in analyses.values() for name, text in each.descriptions().items()}
    leaders = [ranking.names[row] for row in ranking.leaders()[:MAX_LEADERS]]
    if described := [f"{name}: {known[name].rstrip('.')}" for name in leaders if name in known]:
        yield "; ".join(described) + "."
    kind = "shares of the variance" if ranking.is_share else "coefficients from −1 to 1"
    yield f"The figures are {ranking.method}: {kind}."


def _structure(ranking: _Ranking, analyses: Mapping[str, Result]) -> Iterator[str]:
    result, index = ranking.result, ranking.index
    if ranking.analysis == "sobol":
        first = result.estimate(result.overall("first_order"))
        # Only what is left once every first-order index is taken at its upper end is certain.
        left = 1 - np.fmax(first.value, first.high).sum()
        # An interaction counts twice in the totals; an input that is in no group, not at all.
        if NOTABLE < left <= np.fmax(index.value, index.high).sum() - 1 + NEGLIGIBLE:
            yield (
                f"Interactions hold {_percent(1 - first.value.sum())} of the variance. They count "
                "for each input that takes part, so the shares add up to more than 100%."
            )
    if ranking.analysis in ("sobol", "shapley"):
        small = np.fmax(np.abs(index.value), index.high) < NEGLIGIBLE
        if names := [name for name, is_small in zip(ranking.names, small, strict=True) if is_small]:
            verb = "accounts" if len(names) == 1 else "each account"
            yield f"{listed(names, 6)} {verb} for less than {NEGLIGIBLE:.0%}."
    if (parts := analyses.get("ancova")) and not parts.field_dims(parts.overall("correlated")):
        row = parts.ranking("correlated")[0]
        whole, alone = (
            parts.estimate(parts.overall(name)).value[row, 0] for name in ("ancova", "uncorrelated")
        )
        if abs(whole - alone) > NOTABLE:
            yield (
                f"Correlation matters most for {parts.labels('subset')[row]}: it "
                f"{'raises' if whole > alone else 'lowers'} its ANCOVA index from "
                f"{_percent(alone)} to {_percent(whole)}."
            )


def _sureness(ranking: _Ranking) -> Iterator[str]:
    value, low, high = ranking.index
    half_width = extent(np.fmax(high - value, value - low))[1]
    if math.isnan(half_width):
        yield "They come without intervals."
    else:
        shown = (
            f"{100 * half_width:.2g} percentage points" if ranking.is_share else f"{half_width:.2g}"
        )
        known = f"to within {shown} ({ranking.level or 'confidence'} intervals)"
        yield f"Each is known {'to the last figure shown' if half_width < 1e-6 else known}."
        yield from _order(ranking)
    if ranking.analysis == "taylor":
        yield "They hold as far as the model is linear over the spread of the inputs."


def _fit(ranking: _Ranking) -> Iterator[str]:
    if math.isnan(fit := ranking.fit):
        return
    share = "over 99.99%" if fit > 0.9999 else "none" if fit <= 0 else f"{fit:.2%}"
    if ranking.is_share:
        yield f"The polynomial chaos behind the indices predicts {share} of the variance (q2)."
    else:
        where = " at a typical point" if ranking.result.field_dims("r2") else ""
        yield f"The regression behind the ranking explains {share} of the variance{where} (R²)."


def _order(ranking: _Ranking) -> Iterator[str]:
    """Whether the intervals keep each leader apart from the input after it."""
    value, low, high = ranking.index
    least, most = np.where(value < 0, [-high, -low], [low, high])
    count = min(len(ranking.leaders()), MAX_LEADERS)
    pairs = list(pairwise(range(len(value))))[:count]
    close = [pair for pair in pairs if not least[pair[0]] > most[pair[1]]]
    if close:
        named = "; ".join(f"{ranking.names[a]} and {ranking.names[b]}" for a, b in close)
        yield f"These are too close to put in order: {named}."
    elif pairs:
        yield "The order of the leading inputs is clear: their intervals do not overlap."


def _warnings(analyses: Mapping[str, Result]) -> list[str]:
    """Each warning once, with the analyses that it concerns unless those are all of them."""
    return [
        f"{'Warning' if len(titles) == len(analyses) else listed(titles, 3)}: {text}"
        for text, titles in _notes(analyses, "warning").items()
    ]


def _undefined(analyses: Mapping[str, Result], ranking: _Ranking | None) -> Iterator[str]:
    """The reasons that bear on the headline; the tables hold the rest."""
    reasons = _notes(analyses, "reason")
    bearing = ranking.result.notes("reason") if ranking else list(reasons)
    for text in bearing:
        yield f"Undefined: {text}."
    if len(bearing) < len(reasons):
        yield "Some figures in the tables are undefined; the reason stands beside each."


def _notes(analyses: Mapping[str, Result], kind: str) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for analysis, result in analyses.items():
        for text in result.notes(kind):
            found.setdefault(text, []).append(SHOWN.get(analysis, [analysis])[0])
    return found


def _percent(share: float) -> str:
    return f"{share:z.{0 if abs(share) >= 0.095 else 1}%}"
