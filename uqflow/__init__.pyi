# isort: skip_file
from uqflow import plot as plot
from uqflow.errors import FailedRunsError as FailedRunsError
from uqflow.errors import ModelError as ModelError
from uqflow.errors import StoreError as StoreError
from uqflow.errors import UQFlowError as UQFlowError
from uqflow.errors import UQFlowWarning as UQFlowWarning
from uqflow.io.export import export as export
from uqflow.io.read_table import read_table as read_table
from uqflow.inputs.distributions import distribution as distribution
from uqflow.inputs.joint import Inputs as Inputs
from uqflow.inputs.itam import itam as itam
from uqflow.inputs.nataf import correlate as correlate
from uqflow.inputs.nataf import decorrelate as decorrelate
from uqflow.inputs.nataf import inverse_nataf as inverse_nataf
from uqflow.inputs.nataf import nataf as nataf
from uqflow.designs.sample import sample as sample
from uqflow.designs.quadrature import quadrature as quadrature
from uqflow.models.command.model import Command as Command
from uqflow.models.function.model import Model as Model
from uqflow.execution.checkpoint import checkpoint as checkpoint
from uqflow.execution.evaluate import evaluate as evaluate
from uqflow.chaos.predict import predict as predict
from uqflow.study.campaign import Campaign as Campaign
from uqflow.study.campaign import open_campaign as open_campaign
from uqflow.study.runner import run as run
from uqflow.study.study import Study as Study

# The list of analyses, in the order of reading. Each of these modules holds its records.
from uqflow.statistics.moments import moments as moments
from uqflow.statistics.quantiles import quantiles as quantiles
from uqflow.statistics.exceedance import exceedance as exceedance
from uqflow.reliability.rare_event import rare_event as rare_event
from uqflow.statistics.taylor import taylor as taylor
from uqflow.sensitivity.morris import morris as morris
from uqflow.sensitivity.correlation_ratio import correlation_ratio as correlation_ratio
from uqflow.sensitivity.pcc import pcc as pcc
from uqflow.sensitivity.pcc import prcc as prcc
from uqflow.chaos.fit import fit_chaos as fit_chaos
from uqflow.sensitivity.sobol import sobol as sobol
from uqflow.sensitivity.ancova import ancova as ancova
from uqflow.sensitivity.shapley import shapley as shapley
from uqflow.sensitivity.moment_indices import moment_indices as moment_indices

__version__: str
_HOMES: dict[str, str]
