"""The root's record: the study that was last run, and which saved results are current."""

from contextlib import suppress
from typing import Any

from uqflow.errors import StoreError
from uqflow.store.groups import METADATA, Damaged, read_record, require_group, write_group
from uqflow.store.location import Location
from uqflow.store.saved import Saved

RESULTS = "results"


def read_record_of_study(location: Location) -> dict[str, Any]:
    """Empty if no study has run here. Its `results` hold each current result's key, by path."""
    with suppress(Damaged):  # the next run writes it again
        return read_record(location, "") or {}
    return {}


def record_study(location: Location, **changes: Any) -> None:
    before = read_record_of_study(location)
    if before | changes != before:
        write_group(location, "", before | changes)


def current_results(location: Location) -> list[Saved]:
    found = []
    for path in read_record_of_study(location).get("results", {}):
        if (saved := Saved.find(location, path)) is None:
            raise Damaged(location, f"{path}/{METADATA}", missing=True)
        found.append(saved)
    return found


def make_room(saved: Saved) -> None:
    """Clear a result's place, and declare the result in it."""
    if read_record(saved.location, RESULTS) is not None:
        raise StoreError(f"{saved.location}: {RESULTS!r} is a checkpoint; use another store")
    saved.location.remove_tree(saved.path)
    require_group(saved.location, RESULTS)
    require_group(saved.location, saved.path.rpartition("/")[0])
    saved.declare()


def keep_results(location: Location, keys: dict[str, str]) -> None:
    """Make these the current results, and remove all others."""
    if read_record_of_study(location).get("results", {}) != keys:
        record_study(location, results=keys)
    kept = {RESULTS, *keys, *(path.rpartition("/")[0] for path in keys)} if keys else set()

    def prune(path: str) -> None:
        if path not in kept:
            location.remove_tree(path)
        elif path not in keys:
            for name in set(location.names(path)) - {METADATA}:
                prune(f"{path}/{name}")

    # A group with a record of its own is a user's checkpoint of that name.
    if location.names(RESULTS) and read_record(location, RESULTS) is None:
        prune(RESULTS)


def discard_results(location: Location) -> None:
    """Called before any run is made, so that no result outlives the runs that it describes."""
    keep_results(location, {})
