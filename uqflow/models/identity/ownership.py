"""Which code is the user's own, and so part of a model. A library counts by its name alone."""

import functools
import os
import site
import sys
import sysconfig
from contextlib import suppress
from importlib.machinery import EXTENSION_SUFFIXES
from itertools import islice
from pathlib import Path

_LIBRARIES = tuple(
    f"{folder}{os.sep}"
    for folder in (
        *map(sysconfig.get_path, ("stdlib", "platstdlib", "purelib", "platlib")),
        *site.getsitepackages(),
        site.getusersitepackages(),
        Path(__file__).parents[2],
    )
)
# A site's module system puts folders of these names on the path.
_INSTALLED = (f"{os.sep}site-packages{os.sep}", f"{os.sep}dist-packages{os.sep}")
LARGE_LIBRARY_FILES = 100


def is_users_file(file: object) -> bool:
    return (
        isinstance(file, str)
        and not file.startswith((*_LIBRARIES, "<frozen"))
        and file not in ("", "built-in", "frozen")
        and not any(folder in file for folder in _INSTALLED)
        and not any(file.startswith(_installed_in(folder)) for folder in map(str, sys.path))
    )


@functools.cache
def _installed_in(folder: str) -> tuple[str, ...]:
    """The packages and modules that `pip install --target` has put into a folder."""
    if f"{folder}{os.sep}".endswith(_INSTALLED):
        return ()
    found = set()
    with suppress(OSError):
        for record in Path(folder).absolute().glob("*.dist-info/RECORD"):
            for line in record.read_text(errors="replace").splitlines():
                if top := "".join(line.partition(",")[0].partition("/")[:2]):
                    found.add(f"{record.parents[1]}{os.sep}{top}")
    return tuple(found)


def is_users_module(name: str) -> bool:
    return name == "__main__" or is_users_file(getattr(sys.modules.get(name), "__file__", None))


def large_library(package: str) -> Path | None:
    """Its folder. To follow all that a function of SciPy may reach, say, would take minutes."""
    folders = getattr(sys.modules.get(package), "__dict__", {}).get("__path__", ())
    return next(map(Path, filter(_is_large_library, folders)), None)


@functools.cache
def _is_large_library(folder: str) -> bool:
    further = islice(Path(folder).rglob("*.py"), LARGE_LIBRARY_FILES, None)
    return not is_users_file(f"{folder}{os.sep}") and any(further)


def is_compiled(file: object) -> bool:
    return isinstance(file, str) and file.endswith(tuple(EXTENSION_SUFFIXES))
