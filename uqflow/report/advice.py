"""What to do next: first what makes the results sound, then what they suggest."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from uqflow.core.text import described, listed
from uqflow.report.background import Background
from uqflow.report.cautions import RETRY, Caution, pointer
from uqflow.report.key_figures import KeyFigures, by_concern
from uqflow.report.ranking import RankedInputs

if TYPE_CHECKING:
    from uqflow.store.summary import RunSummary

MAX_LEADS, MAX_SAFER = 4, 2


def next_steps(
    figures: Sequence[KeyFigures], cautions: Sequence[Caution], background: Background
) -> Iterator[str]:
    if grave := [each.number for each in cautions if not each.is_minor]:
        yield f"Act on {pointer(grave)} before you rely on the figures concerned."
    if undefined := [each.first.name for each in figures if each.is_incomplete]:
        yield f"Read the tables of {listed(undefined)} for why a figure is undefined."
    if disputed := [each.first.name for each in figures if each.is_disputed]:
        yield (
            f"For {listed(disputed)}, the rare event's runs disagree with the sample's estimate, "
            "so the spread may be wrong too: make more runs."
        )
    # No advice rests on a figure that has a warning of its own.
    warned = {place for caution in cautions for place in caution.places}
    sound = [each for each in figures if not (each.is_disputed or each.rests_on(warned))]
    has_search = any(limit.is_searched for each in figures for limit in each.limits)
    yield from _to_sharpen(sound, background, has_search)
    yield from _to_be_safer(sound)
    yield from _to_narrow(sound, background.is_correlated)
    if not background.is_table and not any(each.limits for each in figures):
        yield (
            "For the probability of crossing a limit, add the analysis exceedance or, if that is "
            "rare, rare_event."
        )


def steps_to_results(summary: "RunSummary", background: Background) -> Iterator[str]:
    if summary.live:
        yield "Wait for the runs to end."
        return
    if summary.failed:
        yield f"Mend the cause of the failures, and repeat those runs {RETRY}."
        if background.is_search:
            yield 'Or count them as crossing the limit: set failed = "failure" for the rare event.'
        elif summary.done:
            yield 'Or analyse the runs that succeeded: set failed = "drop" under [analysis].'
    if summary.pending or not summary.failed:
        yield "Run the study again: it keeps the finished runs, and computes the results."


def _to_sharpen(
    figures: Sequence[KeyFigures], background: Background, has_search: bool
) -> Iterator[str]:
    unsure = [(each, limit) for each, limit in by_concern(figures) if limit.is_rough]
    counted, searched = (
        [f"{each.first.name} {limit.event}" for each, limit in unsure if limit.is_searched == kind]
        for kind in (False, True)
    )
    if counted:
        how = "add the analysis rare_event, which chooses runs near the limit"
        if has_search:
            how = "change the study's one rare_event to that limit, and run again"
        if all(0 < limit.estimate[0] < 1 and not limit.is_extrapolated for _, limit in unsure):
            how = f"make more, or {how}"
        yield f"The runs are too few for the probability of {listed(counted, 4)}: {how}."
    if searched:
        yield (
            f"Confirm the probability of {listed(searched)} with another method of rare_event: "
            "a search can miss a region that no run hints at."
        )
    rough: dict[str, list[str]] = {}
    for each in figures:
        if kinds := listed([kind for kind in each.rough if kind != "probability"]):
            rough.setdefault(kinds, []).append(each.first.name)
    if rough:
        how = "raise the design's size; no run is lost"
        if background.is_table:
            how = "add runs to the table"
        elif not background.can_grow:
            how = "run a larger design, in a new store"
        which = ", and ".join(
            f"the {kinds} of {listed(names, 6)}" for kinds, names in rough.items()
        )
        yield f"To sharpen {which}, {how}."


def _to_be_safer(figures: Sequence[KeyFigures]) -> Iterator[str]:
    """For one limit of each output."""
    steps: dict[str, str] = {}
    for each, limit in by_concern(figures):
        lead = _lead(each.at_limit if limit.is_searched else each.ranking)
        if lead and limit.estimate[0] > 0 and not limit.is_rough:
            event = f"{each.first.name} {limit.event}"
            step = f"If {limit.chance.value} is too likely for {event}, look first at {lead}."
            steps.setdefault(each.first.name, step)
    yield from list(steps.values())[:MAX_SAFER]


def _to_narrow(figures: Sequence[KeyFigures], is_correlated: bool) -> Iterator[str]:
    spread: dict[str, list[str]] = {}
    for each in figures:
        if each.ranking is not each.at_limit and (lead := _lead(each.ranking)):
            spread.setdefault(lead, []).append(each.first.name)
    if not spread:
        return
    leads = "; ".join(f"{lead} for {listed(names, 4)}" for lead, names in spread.items())
    if len(spread) > MAX_LEADS:
        leads = "each output's first driver"
    if is_correlated:
        yield (
            f"To reduce the scatter, look first at {leads}. The inputs are correlated, so "
            "narrowing one alone can also widen an output: try a change in a new study."
        )
    else:
        yield f"To reduce the scatter, narrow the uncertainty of {leads}."


def _lead(ranking: RankedInputs | None) -> str:
    """The first input that the output itself depends on, with any that ties with it."""
    if ranking is None or ranking.is_useless or not ranking.leaders():
        return ""
    if ranking.rest + ranking.noise > 0.5:
        return ""
    direct = [row for row, name in enumerate(ranking.names) if name not in ranking.indirect]
    tied = [ranking.names[row] for row in direct if ranking.ties(direct[0], row)]
    known = ranking.result.descriptions()
    return listed([described(name, known.get(name, "")) for name in tied], 3)
