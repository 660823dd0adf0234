"""The variable that says which version of the model made each run. Runs of one model have none."""

from collections.abc import Collection
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

MODEL_VERSION = "model_version"
CURRENT = "current_version"


def version_name(taken: Collection[str]) -> str:
    """An output may have had the name first."""
    name = MODEL_VERSION
    while name in taken:
        name += "_"
    return name


def version_attrs(current: int) -> dict[str, object]:
    text = "the version of the model that made the run; 0 if it is pending, or that is not known"
    return {"long_name": text, CURRENT: current}


def version_variables(runs: "xr.Dataset") -> list[str]:
    return [str(name) for name, variable in runs.data_vars.items() if CURRENT in variable.attrs]
