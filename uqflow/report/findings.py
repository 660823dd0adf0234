"""What a study found, in plain sentences. Each claim rests on a number in the tables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from uqflow.analyses import analyses, by_trust, variable
from uqflow.core.analysis import Analysis, Variable
from uqflow.core.result import SAFE_Q2, Estimate, Result, extent
from uqflow.core.text import counted, fixed, listed, number, percent, printable
from uqflow.designs.catalogue import design_named
from uqflow.report.results import as_shown, is_constant, is_overruled

if TYPE_CHECKING:
    from uqflow.store.summary import RunSummary

LEADING_SHARE = 0.85
MINOR = 0.1  # of the largest index
MAX_LEADERS = 5
USELESS_FIT = 0.5
MEANINGS = {
    "share": "shares of the variance",
    "coefficient": "coefficients from −1 to 1",
    "effect": "the mean size of the output's change, per unit of an input's probability",
}


@dataclass(frozen=True)
class Findings:
    headline: str
    sentences: list[str]
    warnings: list[str]
    verdicts: Sequence["Findings"] = ()  # of the analyses that answer a question of their own


@dataclass(frozen=True)
class _Ranking:
    """The inputs whose index is defined, the largest first."""

    variable: Variable
    method: str
    remarks: list[str]
    result: Result
    names: list[str]
    index: Estimate
    level: str
    fit: float  # the share of the variance that the chaos or regression explains; NaN if none
    is_first_order: bool  # it leaves out interactions
    stands_in: str = ""  # why it leads in place of the indices of a chaos

    def leaders(self) -> list[int]:
        sizes = np.abs(self.index.value)
        # On these scales, correlations (which all crowd toward 1) and effects are like shares.
        weights = sizes if self.variable.kind == "share" else sizes**2
        if self.variable.kind == "coefficient":
            weights = weights / np.maximum(1 - weights, 1e-12)
        before = np.cumsum(weights) - weights
        leading = (before < LEADING_SHARE * weights.sum()) & (weights > MINOR * weights.max())
        return np.flatnonzero(leading & ~self.index.like_zero(self.variable.has_units)).tolist()

    def show(self, row: int) -> str:
        return f"{self.names[row]} ({self.written(self.index.value[row])})"

    def written(self, value: float) -> str:
        if self.variable.has_units:
            return f"{number(value, digits=3)} {self.result.units}".strip()
        return percent(value) if self.variable.kind == "share" else fixed(value, 3)


def findings(results: Mapping[str, Result]) -> Findings:
    """Which inputs drive one output, how much it varies, and how sure all that is."""
    verdicts = {
        name: Findings(text, list(analyses()[name].findings(result)), _warnings({name: result}))
        for name, result in results.items()
        if (text := analyses()[name].verdict(result))
    }
    others = as_shown({name: result for name, result in results.items() if name not in verdicts})
    found = _findings(others) if others else Findings("", [], [])
    return replace(found, verdicts=list(verdicts.values()))


def _findings(results: Mapping[str, Result]) -> Findings:
    repeated = {analyses()[name].twin for name in results}
    output = printable(next(iter(results.values())).output)
    ranking = _leading(results)
    useless = is_constant(results) or (ranking is not None and ranking.fit < USELESS_FIT)
    is_chaos_heard = not (useless or (ranking and ranking.stands_in))
    sentences = [
        sentence
        for analysis in by_trust()
        if analysis.name in results.keys() - repeated
        and (is_chaos_heard or analysis.reads != "chaos")
        for sentence in analysis.findings(results[analysis.name])
    ]
    sentences += _source(results)
    if is_constant(results):
        return Findings(f"{output} does not vary.", sentences, _warnings(results))
    if ranking is None:
        headline = f"No analysis ranks the inputs for {output}."
        return Findings(headline, [*_undefined(results, None), *sentences], _warnings(results))
    if useless:
        headline = f"It is not known which inputs drive {output}."
        sentences = [*_fit(ranking), *sentences, *_undefined(results, ranking)]
        return Findings(headline, sentences, _warnings(results))
    sentences = [
        *_meaning(ranking, results),
        *_sureness(ranking),
        *_fit(ranking),
        *filter(None, [ranking.stands_in]),
        *ranking.remarks,
        *sentences,
        *_undefined(results, ranking),
    ]
    return Findings(_headline(ranking, output), sentences, _warnings(results))


def campaign_warnings(summary: "RunSummary", leaves_out: bool) -> Iterator[str]:
    of_all = f"of {counted(summary.total, 'run')}"
    if summary.pending:
        yield f"The campaign is not finished: {summary.pending:,} {of_all} still to make."
    if summary.failed:
        outcome = "The results leave them out." if leaves_out else "Their causes are listed below."
        yield f"{summary.failed:,} {of_all} failed. {outcome}"


def _leading(results: Mapping[str, Result]) -> _Ranking | None:
    """The most trusted ranking; or the runs' own first-order indices, where the chaos fails."""
    rankings = list(_rankings(results))
    first = rankings[0] if rankings else None
    own = next((each for each in rankings if each.is_first_order), None)
    if own and is_overruled(results):
        return replace(own, stands_in="The indices of the chaos are set aside: see the warning.")
    if first and own and first.fit < USELESS_FIT and own.leaders():
        return replace(own, stands_in=" ".join(_fit(first)))
    return first


def _rankings(results: Mapping[str, Result]) -> Iterator[_Ranking]:
    for analysis in by_trust():
        ranking, result = analysis.ranking, results.get(analysis.name)
        if not ranking or not ranking.method or result is None or ranking.variable not in result:
            continue
        ranked_by, method = variable(ranking.variable), ranking.method
        name = result.overall(ranked_by.name)
        labels = result.labels(str(result.label_dim(name)))
        index = result.estimate(name).at_peak()
        rows = [row for row in result.ranking(name) if np.isfinite(index.value[row])]
        if over := result.domain(ranked_by.name):
            method += (
                f", {'aggregated' if name != ranked_by.name else 'each at its peak'} over {over}"
            )
        if rows:
            said = (ranked_by, method, list(ranking.remarks(result)))
            level, fit = result.level(ranked_by.name), _explained(analysis, results)
            names, alone = [labels[row] for row in rows], ranking.variable == analysis.first_order
            yield _Ranking(*said, result, names, index.at(rows), level, fit, alone)


def _explained(analysis: Analysis, results: Mapping[str, Result]) -> float:
    result, chaos = results[analysis.name], results.get("chaos")
    if "r2" in result:
        r2 = result.estimate("r2").value
        return float(np.nanmedian(r2)) if np.isfinite(r2).any() else math.nan
    design = design_named(result.data.attrs.get("design", "given"))
    if chaos is None or analysis.reads != "chaos" or design.made_for == analysis.name:
        return math.nan
    return extent(chaos.estimate(chaos.overall("q2")).value)[0]


def _source(results: Mapping[str, Result]) -> Iterator[str]:
    twins = [name for name in results if analyses()[name].twin]
    if twins or any(
        analyses()[name].takes_chaos and each.of_chaos for name, each in results.items()
    ):
        why = f": with q2 of {SAFE_Q2} or more it is sharper than the runs alone" if twins else ""
        yield f"These statistics come from the polynomial chaos{why}."


def _headline(ranking: _Ranking, output: str) -> str:
    leaders = ranking.leaders()
    if not leaders:
        effect = "an effect of its own" if ranking.is_first_order else "an effect"
        return f"No input has {effect} on {output} that can be told from zero."
    named = listed([ranking.show(row) for row in leaders[:MAX_LEADERS]])
    doubt = " (see the warning)" if ranking.result.notes("warning") else ""
    if len(leaders) > MAX_LEADERS:
        return f"Many inputs drive {output}; the largest are {named}{doubt}."
    return f"{named} {'drives' if len(leaders) == 1 else 'drive'} {output}{doubt}."


def _meaning(ranking: _Ranking, results: Mapping[str, Result]) -> Iterator[str]:
    known = {name: text for each in results.values() for name, text in each.descriptions().items()}
    leaders = [ranking.names[row] for row in ranking.leaders()[:MAX_LEADERS]]
    if described := [f"{name}: {known[name].rstrip('.')}" for name in leaders if name in known]:
        yield "; ".join(described) + "."
    yield f"The figures are {ranking.method}: {MEANINGS[ranking.variable.kind]}."


def _sureness(ranking: _Ranking) -> Iterator[str]:
    value, low, high = ranking.index
    half_width = extent(np.fmax(high - value, value - low))[1]
    if math.isnan(half_width):
        yield "They come without intervals."
    else:
        shown, unit = f"{half_width:.2g}", 1.0
        if ranking.variable.kind == "share":
            shown = f"{100 * half_width:.2g} percentage points"
        elif ranking.variable.has_units:
            shown, unit = ranking.written(half_width), extent(np.abs(value))[1]
        known = f"to within {shown} ({ranking.level or 'confidence'} intervals)"
        yield f"Each is known {'to the last figure shown' if half_width <= 1e-6 * unit else known}."
        yield from _order(ranking)


def _fit(ranking: _Ranking) -> Iterator[str]:
    if math.isnan(fit := ranking.fit):
        return
    share = "over 99.99%" if fit > 0.9999 else "none" if fit <= 0 else f"{fit:.2%}"
    if "r2" not in ranking.result:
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


def _warnings(results: Mapping[str, Result]) -> list[str]:
    """Each warning once, with the analyses that it concerns unless those are all of them."""
    return [
        f"{'Warning' if len(titles) == len(results) else listed(titles, 3)}: {text}"
        for text, titles in _notes(results, "warning").items()
    ]


def _undefined(results: Mapping[str, Result], ranking: _Ranking | None) -> Iterator[str]:
    """The reasons that bear on the headline; the tables hold the rest."""
    reasons = _notes(results, "reason")
    bearing = ranking.result.notes("reason") if ranking else list(reasons)
    for text in bearing:
        yield f"Undefined: {text}."
    if len(bearing) < len(reasons):
        yield "Some figures in the tables are undefined; the reason stands beside each."


def _notes(results: Mapping[str, Result], kind: str) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for analysis, result in results.items():
        for text in result.notes(kind):
            found.setdefault(text, []).append(analyses()[analysis].title_of(result))
    return found
