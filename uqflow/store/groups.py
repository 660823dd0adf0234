"""Zarr groups, each with uqflow's record in its attributes, and the root that names the format.

A record has a copy, since xarray replaces a group's attributes when it appends to it. The copy
lies in the folder of an array, the one place where Zarr does not warn of a foreign file.
"""

import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import quote

from uqflow.errors import StoreError
from uqflow.store.location import Location

FORMAT = 2
FORMAT_KEY = "uqflow_format"
METADATA = "zarr.json"
COPY, ROOT_COPY = "uqflow-group.json", "uqflow-root.json"
STATUS = "run_status"  # every table of runs has this array, which holds the copies


class Damaged(StoreError):
    """A file is missing, or fails its checksum."""

    def __init__(self, location: Location, name: str, missing: bool = False) -> None:
        super().__init__(location, name, missing)
        self.name, self.missing = name, missing
        self.finding = f"{name} {'is missing' if missing else 'is damaged (wrong checksum)'}"

    def __str__(self) -> str:
        return f"{self.args[0]}: {self.finding}; run the study again to compute it afresh"


def node_name(name: str) -> str:
    """A user's name as the name of one Zarr node."""
    return "".join(quote(c, safe="") if c in "/\\" or not c.isprintable() else c for c in name)


def write_group(
    location: Location,
    path: str,
    record: object = None,
    attrs: Mapping[str, object] | None = None,
    copy_in: str | None = None,
) -> None:
    """Write what is not there already. `copy_in` is the array that holds the record's copy."""
    attributes = dict(attrs or {})
    if record is not None:
        # One string, so that the attributes can go on to NetCDF.
        text = json.dumps(record)
        attributes |= {"uqflow": text, "uqflow_crc32": zlib.crc32(text.encode())}
    copies = [f"{path}/{copy_in}/{COPY}"] if copy_in else []
    if not path:
        attributes[FORMAT_KEY] = FORMAT
        copies = [f"{table}/{STATUS}/{ROOT_COPY}" for table in _tables(location)]
    document = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    data = json.dumps(document, indent=2).encode()
    for name in (*copies, _metadata_of(path)):
        if location.read(name) != data:
            location.write(name, data)


def require_group(location: Location, path: str) -> None:
    if _attributes(location.read(_metadata_of(path))) is None:
        write_group(location, path)


def read_record(location: Location, path: str) -> Any:
    """A group's record, or None if there is no such group or it has no record."""
    try:
        record = _record_in(location, _metadata_of(path))
    except Damaged:
        if (record := _copy_of_record(location, path)) is None:
            raise
    return _copy_of_record(location, path) if record is None else record


def read_table_record(location: Location, name: str) -> Any:
    """The copy comes first: xarray may have put an earlier record back."""
    with suppress(Damaged):
        if (record := _record_in(location, f"{name}/{STATUS}/{COPY}")) is not None:
            return record
    return read_record(location, name)


def read_root_record(location: Location) -> Any:
    for name in _root_files(location):
        with suppress(Damaged):
            if (record := _record_in(location, name)) is not None:
                return record
            if FORMAT_KEY in (_attributes(location.read(name)) or {}):
                break
    return None


def mend_root(location: Location) -> None:
    """Bring the root to this format. An earlier release then leaves the store alone."""
    write_group(location, "", read_root_record(location))


def store_exists(location: Location) -> bool:
    """True for a store, False for a free path. Anything else is refused."""
    if location.is_file():
        raise StoreError(f"{location}: is a file, not a store; name another path")
    # Listed before the second look, in case another driver is making the store just now.
    if location.read(METADATA) is None and not location.names():
        return False
    found = (_attributes(location.read(name)) or {} for name in _root_files(location))
    version = next((each[FORMAT_KEY] for each in found if FORMAT_KEY in each), None)
    if version is None and not any(_has_record(location, name) for name in location.names()):
        raise StoreError(
            f"{location}: holds something other than a uqflow store, which is never overwritten; "
            "name another path"
        )
    if version not in (None, *range(1, FORMAT + 1)):
        raise StoreError(
            f"{location}: has store format {version}, from a newer uqflow; this one reads format "
            f"{FORMAT}. Upgrade uqflow"
        )
    return True


def require_store(location: Location) -> None:
    if not store_exists(location):
        raise StoreError(f"{location}: there is no store here; check the path, or run the study")


def create_store(location: Location) -> None:
    if not store_exists(location):
        write_group(location, "")


def _metadata_of(path: str) -> str:
    return f"{path}/{METADATA}" if path else METADATA


def _copy_of_record(location: Location, path: str) -> Any:
    for array in location.names(path):
        with suppress(Damaged):
            if (record := _record_in(location, f"{path}/{array}/{COPY}")) is not None:
                return record
    return None


def _tables(location: Location) -> list[str]:
    return [name for name in location.names() if location.read(f"{name}/{STATUS}/{COPY}")]


def _root_files(location: Location) -> Iterator[str]:
    yield METADATA
    yield from (f"{table}/{STATUS}/{ROOT_COPY}" for table in _tables(location))


def _has_record(location: Location, path: str) -> bool:
    """A store in a folder does not make that folder a store, so a root's record is none."""
    attributes = _attributes(location.read(_metadata_of(path))) or {}
    return "uqflow_crc32" in attributes and FORMAT_KEY not in attributes


def _attributes(data: bytes | None) -> dict[str, Any] | None:
    with suppress(ValueError, KeyError, TypeError):
        return dict(json.loads(data or b"")["attributes"])
    return None


def _record_in(location: Location, name: str) -> Any:
    if (data := location.read(name)) is None:
        return None
    attributes = _attributes(data)
    if attributes is not None and not {"uqflow", "uqflow_crc32"} & attributes.keys():
        return None
    with suppress(KeyError, TypeError, AttributeError):
        if attributes and zlib.crc32(attributes["uqflow"].encode()) == attributes["uqflow_crc32"]:
            return json.loads(attributes["uqflow"])
    raise Damaged(location, name)
