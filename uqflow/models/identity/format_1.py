"""A store of format 1 knows its model by other digests: those of whole files, or of bytecode."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from uqflow.models.identity.digests import digest, source_digest
from uqflow.models.identity.parts import Difference, Identity, differing

UNKNOWN = "the store has format 1, whose digests of a function cannot be compared"


def since_format_1(
    stored: Mapping[str, str], now: Identity, files: Mapping[str, str] | None = None
) -> Difference:
    """`files` are a study file's parts as that format took them."""
    if not now.code and not now.values:  # a solver or a table
        return now.since(Identity(format_1=dict(stored)).as_solver())
    before = {name: each for name, each in stored.items() if name != "outputs"}
    if files is not None and "function" in before:
        return Difference(differing(before, now.fixed | dict(files)), [])
    return Difference(differing({"version": before.get("version", "")}, now.fixed), [UNKNOWN])


def study_parts(
    stored: Mapping[str, str], attribute: str, folder: Path, sources: Mapping[str, bytes]
) -> dict[str, str]:
    """The digests of the files that a store names. `sources` are by their paths for importing."""
    parts = {"function": digest(attribute)}
    for name in stored.keys() - {"function", "outputs", "version"}:
        with suppress(OSError):
            data = sources[name] if name in sources else (folder / name).read_bytes()
            parts[name] = source_digest(data) if name.endswith(".py") else digest(data)
    return parts
