"""The saved results of a study's analyses."""

import xarray as xr

from uqflow.errors import StoreError, warn
from uqflow.store.groups import (
    METADATA,
    Damaged,
    node_name,
    read_record,
    require_group,
)
from uqflow.store.location import Location
from uqflow.store.saved import Saved
from uqflow.store.study_record import read_record_of_study, record_study

RESULTS = "results"


def read_results(location: Location) -> xr.DataTree:
    """By analysis, then by output."""
    leaves = {}
    for path in read_record_of_study(location).get("results", {}):
        if (saved := Saved.find(location, path)) is None:
            raise Damaged(location, f"{path}/{METADATA}", missing=True)
        result = saved.read()
        for position, output in enumerate(result["output"].values):
            leaves[f"{path.split('/')[1]}/{node_name(output)}"] = result.isel(output=[position])
    return xr.DataTree.from_dict(leaves)


def intact_result(location: Location, path: str, key: str) -> Saved | None:
    """The result that was computed under this key, if all of it is there."""
    try:
        saved = Saved.find(location, path)
        if saved is None or saved.record["key"] != key:
            return None
        saved.verify()
        saved.declare()  # whatever metadata is lost
    except Damaged as damage:
        # One that is not listed was never finished.
        if read_record_of_study(location).get("results", {}).get(path) == key:
            warn(f"{location}: the chunk {damage.finding}; it is computed again")
        return None
    return saved


def make_room(saved: Saved) -> None:
    """Clear a result's place, and declare the result in it."""
    if _is_a_checkpoint(saved.location):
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
            require_group(location, path)
            for name in set(location.names(path)) - {METADATA}:
                prune(f"{path}/{name}")

    if location.names(RESULTS) and not _is_a_checkpoint(location):
        prune(RESULTS)


def _is_a_checkpoint(location: Location) -> bool:
    """A user's checkpoint of that name has a record. The group of results has none to damage."""
    try:
        return read_record(location, RESULTS) is not None
    except Damaged:
        return False


def discard_results(location: Location, table: str) -> None:
    """Called before a table's runs change, so that no result outlives those that it describes."""
    if table in read_record_of_study(location).get("tables", [table]):
        keep_results(location, {})
