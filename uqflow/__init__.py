"""Uncertainty quantification and sensitivity analysis as one resumable dataflow.

The names in `__all__` are the public interface; every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from uqflow import plot as plot
    from uqflow.chaos.fit import fit_chaos as fit_chaos
    from uqflow.chaos.predict import predict as predict
    from uqflow.designs.quadrature import quadrature as quadrature
    from uqflow.designs.sample import sample as sample
    from uqflow.errors import FailedRunsError as FailedRunsError
    from uqflow.errors import ModelError as ModelError
    from uqflow.errors import StoreError as StoreError
    from uqflow.errors import UQFlowError as UQFlowError
    from uqflow.errors import UQFlowWarning as UQFlowWarning
    from uqflow.execution.checkpoint import checkpoint as checkpoint
    from uqflow.execution.evaluate import evaluate as evaluate
    from uqflow.inputs.distributions import distribution as distribution
    from uqflow.inputs.itam import itam as itam
    from uqflow.inputs.joint import Inputs as Inputs
    from uqflow.inputs.nataf import correlate as correlate
    from uqflow.inputs.nataf import decorrelate as decorrelate
    from uqflow.inputs.nataf import inverse_nataf as inverse_nataf
    from uqflow.inputs.nataf import nataf as nataf
    from uqflow.io.read_table import read_table as read_table
    from uqflow.models.command.model import Command as Command
    from uqflow.models.function.model import Model as Model
    from uqflow.sensitivity.ancova import ancova as ancova
    from uqflow.sensitivity.moment_indices import moment_indices as moment_indices
    from uqflow.sensitivity.pcc import pcc as pcc
    from uqflow.sensitivity.pcc import prcc as prcc
    from uqflow.sensitivity.shapley import shapley as shapley
    from uqflow.sensitivity.sobol import sobol as sobol
    from uqflow.statistics.exceedance import exceedance as exceedance
    from uqflow.statistics.moments import moments as moments
    from uqflow.statistics.quantiles import quantiles as quantiles
    from uqflow.statistics.taylor import taylor as taylor
    from uqflow.study.campaign import open_campaign as open_campaign
    from uqflow.study.runner import run as run

__version__ = "0.1.0"

# Names load on first use, so that `uqflow --help` and a model's own process start without Dask.
_HOMES = {
    "Command": "models.command.model",
    "FailedRunsError": "errors",
    "Inputs": "inputs.joint",
    "Model": "models.function.model",
    "ModelError": "errors",
    "StoreError": "errors",
    "UQFlowError": "errors",
    "UQFlowWarning": "errors",
    "ancova": "sensitivity.ancova",
    "checkpoint": "execution.checkpoint",
    "correlate": "inputs.nataf",
    "decorrelate": "inputs.nataf",
    "distribution": "inputs.distributions",
    "evaluate": "execution.evaluate",
    "exceedance": "statistics.exceedance",
    "fit_chaos": "chaos.fit",
    "inverse_nataf": "inputs.nataf",
    "itam": "inputs.itam",
    "moment_indices": "sensitivity.moment_indices",
    "moments": "statistics.moments",
    "nataf": "inputs.nataf",
    "open_campaign": "study.campaign",
    "pcc": "sensitivity.pcc",
    "prcc": "sensitivity.pcc",
    "predict": "chaos.predict",
    "quadrature": "designs.quadrature",
    "quantiles": "statistics.quantiles",
    "read_table": "io.read_table",
    "run": "study.runner",
    "sample": "designs.sample",
    "shapley": "sensitivity.shapley",
    "sobol": "sensitivity.sobol",
    "taylor": "statistics.taylor",
}

__all__ = [*_HOMES, "plot"]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("uqflow.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'uqflow' has no attribute {name!r}")
    return getattr(import_module(f"uqflow.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
