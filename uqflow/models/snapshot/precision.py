"""The precision of a library, which a script or a notebook sets for its whole process."""

import importlib
import sys
from collections.abc import Mapping


def chosen() -> dict[str, int]:
    """Bits, by library, where they are not its default."""
    found = {}
    if (mpmath := sys.modules.get("mpmath")) and mpmath.mp.prec != 53:
        found["mpmath"] = mpmath.mp.prec
    if (jax := sys.modules.get("jax")) and jax.config.read("jax_enable_x64"):
        found["jax"] = 64
    return found


def apply(bits: Mapping[str, int]) -> None:
    if "mpmath" in bits:
        importlib.import_module("mpmath").mp.prec = bits["mpmath"]
    if "jax" in bits:
        importlib.import_module("jax").config.update("jax_enable_x64", True)
