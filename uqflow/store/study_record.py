"""The root's record: the study that was last run, and which saved results are current."""

from typing import Any, TypedDict, Unpack

from uqflow.core.about import About
from uqflow.store.groups import read_root_record, write_group
from uqflow.store.location import Location


class StatedCorrelation(TypedDict):
    kind: str
    pairs: list[tuple[str, str, float]]


class StudyRecord(TypedDict, total=False):
    title: str  # the name of its file
    about: About
    study: str  # the text of its file, if it has one
    tables: list[str]
    versions: dict[str, str]
    correlation: list[list[float]] | None  # of the inputs, where the runs are made without it
    stated_correlation: StatedCorrelation
    fits: dict[str, dict[str, Any]]  # of each input that is fitted to data
    notes: list[str]
    results: dict[str, str]  # each current result's key, by its path


def read_record_of_study(location: Location) -> StudyRecord:
    """Empty if no study has run here."""
    return read_root_record(location) or StudyRecord()


def record_study(location: Location, **changes: Unpack[StudyRecord]) -> None:
    write_group(location, "", read_record_of_study(location) | changes)
