"""Zarr groups, each with uqflow's record in its attributes, and the root that names the format."""

import json
import zlib
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

from uqflow.errors import StoreError
from uqflow.store.location import Location

FORMAT = 1
FORMAT_KEY = "uqflow_format"
METADATA = "zarr.json"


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
    location: Location, path: str, record: object = None, attrs: Mapping[str, object] | None = None
) -> None:
    attributes = dict(attrs or {})
    if record is not None:
        # One string, so that the attributes can go on to NetCDF.
        text = json.dumps(record)
        attributes |= {"uqflow": text, "uqflow_crc32": zlib.crc32(text.encode())}
    if not path:
        attributes[FORMAT_KEY] = FORMAT
    document = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    location.write(_metadata_of(path), json.dumps(document, indent=2).encode())


def require_group(location: Location, path: str) -> None:
    if location.read(_metadata_of(path)) is None:
        write_group(location, path)


def read_record(location: Location, path: str) -> Any:
    """A group's record, or None if there is no such group or it has no record."""
    data = location.read(_metadata_of(path))
    if data is None:
        return None
    try:
        attributes = json.loads(data)["attributes"]
        if not {"uqflow", "uqflow_crc32"} & attributes.keys():
            return None
        if zlib.crc32(attributes["uqflow"].encode()) == attributes["uqflow_crc32"]:
            return json.loads(attributes["uqflow"])
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise Damaged(location, _metadata_of(path))


def store_exists(location: Location) -> bool:
    """True for a store, False for a free path. Anything else is refused."""
    if location.is_file():
        raise StoreError(f"{location}: is a file, not a store; name another path")
    data = location.read(METADATA)
    # Listed before the second look, in case another driver is making the store just now.
    if data is None and not location.names():
        return False
    try:
        version = json.loads(data or location.read(METADATA) or b"")["attributes"][FORMAT_KEY]
    except (ValueError, KeyError, TypeError):
        raise StoreError(
            f"{location}: holds something other than a uqflow store, which is never overwritten; "
            "name another path"
        ) from None
    if version != FORMAT:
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
