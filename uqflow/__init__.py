"""Uncertainty quantification and sensitivity analysis as one resumable dataflow.

The names in `__all__` are the public interface; every other module is private.
"""

import ast
from importlib import import_module
from pathlib import Path

__version__ = "0.1.0"

# The stub lists the names, for editors too. Each loads on first use, so that `uqflow --help` and a
# model's own process start without Dask.
_HOMES = {
    alias.name: str(line.module)
    for line in ast.parse(Path(__file__).with_suffix(".pyi").read_text()).body
    if isinstance(line, ast.ImportFrom)
    for alias in line.names
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name == "plot":
        return import_module("uqflow.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'uqflow' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
