"""A study's warnings: each once, with a number, and with all that it concerns."""

import re
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import TYPE_CHECKING

from uqflow.analyses import analyses
from uqflow.core.result import Result
from uqflow.core.text import counted, listed, printable, shortened
from uqflow.execution.status import failure_title, older_runs

if TYPE_CHECKING:
    from uqflow.store.summary import RunSummary

Place = tuple[str, str]  # an output and one of its analyses
MAX_NAMED = 12
RETRY = "with --retry-failed; if you edit the model, add --accept-model-change to keep the rest"
# Whole numbers are left alone, since they may be names.
_FIGURE = re.compile(r"(?<![\w.])(-?\d+\.\d+(?:e[-+]?\d+)?%?|-?\d+%)(?!\w)")


@dataclass(frozen=True)
class Caution:
    number: int
    text: str  # with its remedy
    scope: str = ""  # the outputs and analyses that it concerns; empty for the whole study
    places: Set[Place] = frozenset()
    is_minor: bool = False  # no figure of the overview rests on what it concerns

    def concerns(self, result: Result, analysis: str) -> bool:
        return (result.output, analysis) in self.places

    @property
    def label(self) -> str:
        kind = "minor warning" if self.is_minor else "warning"
        return f"{kind} {self.number}" + (f" ({self.scope})" if self.scope else "")


def of_runs(
    summary: "RunSummary", outputs: Mapping[str, Mapping[str, Result]], is_table: bool
) -> Iterator[str]:
    of_all = f"of {counted(summary.total, 'run')}"
    if summary.pending:
        yield f"The campaign is not finished, with {summary.pending:,} {of_all} still to make"
    made = [analyses()[name] for found in outputs.values() for name in found]
    # A search that has a result has counted its failed runs as crossing the limit.
    if summary.failed and not (made and all(each.search for each in made)):
        commonest = max(summary.failures, key=lambda group: group.count)
        how = "with" if commonest.count >= summary.failed else f"{commonest.count:,} of them with"
        cause = shortened(failure_title(commonest), 120)
        text = f'{summary.failed:,} {of_all} failed, {how} "{cause}"'
        if made:
            how = "" if is_table else f" {RETRY}"
            text += f". The analyses leave them out; mend the cause, and repeat them{how}"
        yield text
    if summary.older:
        yield f"{older_runs(summary)}, which is needed only if the change affects their outputs"


def cautions(
    of_study: Sequence[str], shown: Mapping[str, Mapping[str, Result]], relied_on: Set[Place]
) -> list[Caution]:
    """Those of the whole study come first, and the minor ones last."""
    found = [Caution(number, printable(text)) for number, text in enumerate(of_study, 1)]
    groups = sorted(_groups(shown), key=lambda group: relied_on.isdisjoint(group))
    for number, group in enumerate(groups, len(found) + 1):
        text, scope = _merged(list(group.values())), _scope(list(group), shown)
        found.append(Caution(number, text, scope, group.keys(), relied_on.isdisjoint(group)))
    return found


def pointer(numbers: Sequence[int]) -> str:
    """As in "warnings 1 and 3"."""
    return f"warning{'s' if len(numbers) > 1 else ''} {listed([str(each) for each in numbers])}"


def _groups(shown: Mapping[str, Mapping[str, Result]]) -> list[dict[Place, str]]:
    """The texts that differ only in their figures, by where they were found."""
    groups: dict[tuple[str, ...], dict[Place, str]] = {}
    for output, results in shown.items():
        for name, result in results.items():
            for text in result.notes("warning"):
                words: tuple[str, ...] = tuple(_FIGURE.split(text)[::2])
                if (output, name) in groups.get(words, {}):  # two of one result stay apart
                    words = (text,)
                groups.setdefault(words, {})[output, name] = text
    return list(groups.values())


def _merged(texts: Sequence[str]) -> str:
    """With a range in place of each figure that differs."""
    parts = []
    for versions in zip(*map(_FIGURE.split, texts), strict=True):
        if len(set(versions)) == 1:
            parts.append(versions[0])
        else:
            least, *_, most = sorted(versions, key=lambda text: float(text.rstrip("%")))
            parts.append(f"{least} to {most}")
    return "".join(parts)


def _scope(places: Sequence[Place], shown: Mapping[str, Mapping[str, Result]]) -> str:
    outputs = list(dict.fromkeys(output for output, _ in places))
    titles = dict.fromkeys(analyses()[name].title_of(shown[of][name]) for of, name in places)
    named = listed([printable(output) for output in outputs], MAX_NAMED)
    if len(outputs) == len(shown) > 2:
        named = "every output"
    if len(places) == sum(len(shown[output]) for output in outputs):
        return named
    return f"{named}, in {listed(list(titles), 3)}"
