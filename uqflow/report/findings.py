"""What a study found of one output, in plain sentences. Each rests on a number in the tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from uqflow.analyses import analyses, by_trust
from uqflow.core.result import SAFE_Q2, Result
from uqflow.core.text import listed, with_index
from uqflow.report.limits import limits
from uqflow.report.ranking import RankedInputs, leading
from uqflow.report.results import as_shown, is_constant

MAX_LEADERS = 5


@dataclass(frozen=True)
class Findings:
    headline: str
    sentences: list[str]
    verdicts: Sequence["Findings"] = ()  # of the analyses that answer a question of their own


def findings(results: Mapping[str, Result]) -> Findings:
    """Which inputs drive one output, and how much it varies."""
    verdicts = {
        name: Findings(text, list(analyses()[name].findings(result)))
        for name, result in results.items()
        if (text := analyses()[name].verdict(result))
    }
    others = as_shown({name: result for name, result in results.items() if name not in verdicts})
    headline, sentences = _findings(others) if others else ("", [])
    return Findings(headline, sentences, list(verdicts.values()))


def _findings(results: Mapping[str, Result]) -> tuple[str, list[str]]:
    repeated = {analyses()[name].twin for name in results}
    output = next(iter(results.values())).name
    ranking = leading(results)
    useless = is_constant(results) or (ranking is not None and ranking.is_useless)
    is_chaos_heard = not (useless or (ranking and ranking.stands_in))
    sentences = [
        sentence
        for analysis in by_trust()
        if analysis.name in results.keys() - repeated
        and (is_chaos_heard or analysis.reads != "chaos")
        for sentence in analysis.findings(results[analysis.name])
    ]
    if is_chaos_heard:
        sentences += _beyond_the_runs(results)
    if is_constant(results):
        return f"{output} is the same in every run.", sentences
    sentences += _undefined(results, ranking)
    if ranking is None:
        return f"No analysis ranks the inputs for {output}.", sentences
    if useless:
        return f"It is not known which inputs drive {output}.", [ranking.fit_in_words(), *sentences]
    return _headline(ranking, output), [*_caveats(ranking), *sentences]


def _beyond_the_runs(results: Mapping[str, Result]) -> Iterator[str]:
    if not any(analyses()[name].twin and "probability" in each for name, each in results.items()):
        return
    for limit in limits(results, runs=0):
        if limit.estimate[0] in (0, 1):
            yield (
                f"The PCE extrapolates for the limit {limit.event}. Without that, the "
                f"probability is {limit.chance.value}."
            )


def _headline(ranking: RankedInputs, output: str) -> str:
    leaders, known = ranking.leaders(), ranking.result.descriptions()
    if not leaders:
        effect = "an effect of its own" if ranking.is_first_order else "an effect"
        return f"No input has {effect} on {output} that can be told from zero."
    shown = {ranking.names[row]: ranking.written(row) for row in leaders[:MAX_LEADERS]}
    named = listed([with_index(name, known.get(name, ""), text) for name, text in shown.items()])
    doubt = "; but see the warning" if ranking.result.notes("warning") else ""
    if len(leaders) > MAX_LEADERS:
        return f"Many inputs drive {output}; the largest are {named}{doubt}."
    return f"{named} {'drives' if len(leaders) == 1 else 'drive'} {output}{doubt}."


def _caveats(ranking: RankedInputs) -> Iterator[str]:
    if close := _too_close(ranking):
        named = "; ".join(f"{ranking.names[a]} and {ranking.names[b]}" for a, b in close)
        yield f"These are too close to put in order: {named}."
    if indirect := ranking.indirect:
        verb = "counts" if len(indirect) == 1 else "count"
        yield f"{listed(indirect)} {verb} only through correlation with other inputs."
    if ranking.rest:
        yield f"These leave {ranking.rest:.0%} of the variance unaccounted for."
    if ranking.fit < SAFE_Q2:
        yield ranking.fit_in_words()
    if ranking.stands_in:
        yield f"{ranking.stands_in} The figures are {ranking.method}."
    if ranking.analysis.ranking:
        yield from ranking.analysis.ranking.remarks(ranking.result)


def _too_close(ranking: RankedInputs) -> list[tuple[int, int]]:
    """Each leader whose interval meets that of the input after it, with that input."""
    value, low, high = ranking.index
    least, most = np.where(value < 0, [-high, -low], [low, high])
    pairs = list(pairwise(range(len(value))))[: min(len(ranking.leaders()), MAX_LEADERS)]
    return [(first, second) for first, second in pairs if least[first] <= most[second]]


def _undefined(results: Mapping[str, Result], ranking: RankedInputs | None) -> Iterator[str]:
    """The reasons that bear on the headline; the tables hold the rest."""
    reasons = dict.fromkeys(text for each in results.values() for text in each.notes("reason"))
    bearing = ranking.result.notes("reason") if ranking else list(reasons)
    for text in bearing:
        yield f"Undefined: {text}."
    if len(bearing) < len(reasons):
        yield "Some figures in the tables are undefined; the reason stands beside each."
