"""Uncertainty quantification and sensitivity analysis as one resumable dataflow.

The names in `__all__` are the public interface; every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from uqflow import plot as plot
    from uqflow.errors import FailedRunsError as FailedRunsError
    from uqflow.errors import ModelError as ModelError
    from uqflow.errors import StoreError as StoreError
    from uqflow.errors import UQFlowError as UQFlowError
    from uqflow.errors import UQFlowWarning as UQFlowWarning
    from uqflow.inputs.distributions import distribution as distribution
    from uqflow.inputs.joint import Inputs as Inputs
    from uqflow.models.command import Command as Command
    from uqflow.models.function import Model as Model
    from uqflow.steps.ancova import ancova as ancova
    from uqflow.steps.checkpoint import checkpoint as checkpoint
    from uqflow.steps.evaluate import evaluate as evaluate
    from uqflow.steps.exceedance import exceedance as exceedance
    from uqflow.steps.fit_chaos import fit_chaos as fit_chaos
    from uqflow.steps.itam import itam as itam
    from uqflow.steps.moment_indices import moment_indices as moment_indices
    from uqflow.steps.moments import moments as moments
    from uqflow.steps.nataf import correlate as correlate
    from uqflow.steps.nataf import decorrelate as decorrelate
    from uqflow.steps.nataf import inverse_nataf as inverse_nataf
    from uqflow.steps.nataf import nataf as nataf
    from uqflow.steps.pcc import pcc as pcc
    from uqflow.steps.pcc import prcc as prcc
    from uqflow.steps.predict import predict as predict
    from uqflow.steps.quadrature import quadrature as quadrature
    from uqflow.steps.quantiles import quantiles as quantiles
    from uqflow.steps.read_table import read_table as read_table
    from uqflow.steps.sample import sample as sample
    from uqflow.steps.shapley import shapley as shapley
    from uqflow.steps.sobol import sobol as sobol
    from uqflow.steps.taylor import taylor as taylor
    from uqflow.study.campaign import open_campaign as open_campaign
    from uqflow.study.runner import run as run

__version__ = "0.1.0"

# Names load on first use, so that `uqflow --help` and a model's own process start without Dask.
_HOMES = {
    "Command": "models.command",
    "FailedRunsError": "errors",
    "Inputs": "inputs.joint",
    "Model": "models.function",
    "ModelError": "errors",
    "StoreError": "errors",
    "UQFlowError": "errors",
    "UQFlowWarning": "errors",
    "ancova": "steps.ancova",
    "checkpoint": "steps.checkpoint",
    "correlate": "steps.nataf",
    "decorrelate": "steps.nataf",
    "distribution": "inputs.distributions",
    "evaluate": "steps.evaluate",
    "exceedance": "steps.exceedance",
    "fit_chaos": "steps.fit_chaos",
    "inverse_nataf": "steps.nataf",
    "itam": "steps.itam",
    "moment_indices": "steps.moment_indices",
    "moments": "steps.moments",
    "nataf": "steps.nataf",
    "open_campaign": "study.campaign",
    "pcc": "steps.pcc",
    "prcc": "steps.pcc",
    "predict": "steps.predict",
    "quadrature": "steps.quadrature",
    "quantiles": "steps.quantiles",
    "read_table": "steps.read_table",
    "run": "study.runner",
    "sample": "steps.sample",
    "shapley": "steps.shapley",
    "sobol": "steps.sobol",
    "taylor": "steps.taylor",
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
