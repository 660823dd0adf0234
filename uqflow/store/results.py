"""The root's record: the study that was last run, and which saved results are current."""

from contextlib import suppress
from typing import Any

from uqflow.store.groups import Damaged, read_record, require_group, write_group
from uqflow.store.location import Location
from uqflow.store.saved import Saved

RESULTS = "results"


def read_study(location: Location) -> dict[str, Any]:
    """Empty for a store that no study has run in. `results` lists the current results' paths."""
    with suppress(Damaged):  # the next run writes it again
        return read_record(location, "") or {}
    return {}


def update_study(location: Location, **changes: Any) -> None:
    before = read_study(location)
    if before | changes != before:
        write_group(location, "", before | changes)


def current_results(location: Location) -> list[Saved]:
    found = []
    for path in read_study(location).get("results", []):
        if (saved := Saved.find(location, path)) is None:
            raise Damaged(location, f"{path}/zarr.json", missing=True)
        found.append(saved)
    return found


def make_room(saved: Saved) -> None:
    """Clear a result's place, and declare the result in it."""
    saved.location.remove_tree(saved.path)
    require_group(saved.location, RESULTS)
    require_group(saved.location, saved.path.rpartition("/")[0])
    saved.declare()


def discard_results(location: Location) -> None:
    """Called before any run is made, so that no result outlives the runs that it describes."""
    if read_study(location).get("results"):
        update_study(location, results=[])
    if location.names(RESULTS):
        location.remove_tree(RESULTS)
