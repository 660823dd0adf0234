"""Finding a store's tables of runs, and telling whether their files have changed."""

import hashlib
import json
import re

from uqflow.errors import StoreError
from uqflow.store.groups import Damaged, read_table_record
from uqflow.store.layout import Layout
from uqflow.store.location import Location
from uqflow.store.study_record import read_record_of_study
from uqflow.store.table import RunTable

RUNS, TAYLOR_RUNS, RARE_EVENT_RUNS = "runs", "taylor_runs", "rare_event_runs"
HASHED_BYTES = 2**26
CHUNK_FILE = re.compile(r"/c(\.\d+)*$")


def find_table(location: Location, name: str) -> RunTable | None:
    try:
        record = read_table_record(location, name)
    except Damaged as damage:
        raise StoreError(
            f"{location}: {damage.name} is damaged, so nothing says what the stored runs are; "
            "restore that file from a copy, or use another store"
        ) from None
    if record is not None and "model" not in record:
        raise StoreError(
            f"{location}: {name!r} is a checkpoint, and holds no campaign; read it with "
            "uq.checkpoint or xarray.open_zarr, and use another store for runs"
        )
    return None if record is None else RunTable(location, name, Layout.from_record(record))


def campaign_tables(location: Location) -> list[RunTable]:
    """The table of the design first, then those of analyses with runs of their own."""
    names = read_record_of_study(location).get("tables") or _unlisted_tables(location)
    return [table for name in names if (table := find_table(location, name))]


def _unlisted_tables(location: Location) -> list[str]:
    """Where no study has listed them."""
    names = sorted(location.names())
    own = [
        name for start in (TAYLOR_RUNS, RARE_EVENT_RUNS) for name in names if name.startswith(start)
    ]
    return [RUNS, *own] if RUNS in names else own


def is_verified(table: RunTable) -> bool:
    """Whether every run has ended, and no file has changed since it passed its checksum."""
    flagged = table.location.read(table.damage_flag) is not None
    return not flagged and table.layout.verified.get("files") == fingerprint(table)


def fingerprint(table: RunTable) -> str:
    files = table.location.versions(table.name)
    files = {name: files[name] for name in files if CHUNK_FILE.search(name)}
    facts = [table.layout.size, sorted(files.items()), sorted(table.journal.files())]
    facts += table.layout.formula_texts.items()
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


def content_digest(table: RunTable) -> str:
    """Changes with the runs. A large table counts by the sizes and times of its files."""
    location, layout = table.location, table.layout
    files = {f"{table.name}/{n}": stamp for n, stamp in location.versions(table.name).items()}
    files = {name: stamp for name, stamp in files.items() if CHUNK_FILE.search(name)}
    if layout.capacity * layout.bytes_per_run <= HASHED_BYTES:
        files = {name: hashlib.sha256(location.read(name) or b"").hexdigest() for name in files}
    facts = [layout.size, sorted(files.items()), sorted(table.journal.files())]
    facts += layout.formula_texts.items()
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()
