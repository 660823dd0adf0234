"""The state of all of a campaign's runs. It is read without Dask, xarray or SciPy, to be quick."""

from dataclasses import replace

from uqflow.execution.status import older_runs
from uqflow.store.finding import campaign_tables
from uqflow.store.location import Location
from uqflow.store.study_record import read_record_of_study
from uqflow.store.summary import RunSummary, summarise


def campaign_status(location: Location) -> RunSummary:
    """The counts are those of the first table; the others add failures and notes."""
    tables = campaign_tables(location)
    first, *others = [summarise(table) for table in tables] or [RunSummary(0, 0, 0, 0, [])]
    notes = [first.note, *read_record_of_study(location).get("notes", [])]
    for table, own in zip(tables[1:], others, strict=True):
        if own.older:
            notes.append(f"{older_runs(own, table.title)}.")
        if own.done < own.total:
            notes.append(f"{table.title}: {own.done:,} of {own.total:,} done.")
    failures = [group for summary in (first, *others) for group in summary.failures]
    return replace(first, failures=failures, note=" ".join(filter(None, notes)))
