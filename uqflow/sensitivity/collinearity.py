"""How far off an index may be if it needs a chaos where its correlated runs have not been.

Two normals with a correlation ρ vary (1 + ρ) / (1 − ρ) times as much along their diagonal as
across it. So a cubic error across it shows at the runs as too small by the cube of that.
"""

import numpy as np

from uqflow.chaos.kernels.surrogate import Surrogate
from uqflow.core.columns import notes
from uqflow.core.graph import Arrays
from uqflow.core.text import listed

HARMLESS = 0.6  # a correlation up to which the usual intervals hold
INDEX_PER_DEVIATION = 0.3  # a rule of thumb: what an error of some size does to an index
TOO_WIDE = 0.1
IDLE = 1e-3


def hidden_margins(surrogate: Surrogate, lost: np.ndarray, of_inputs: Arrays) -> np.ndarray:
    """(column, input), from the share of each column's variance that is `lost` at the runs."""
    matters = surrogate.rough_totals() > IDLE
    rho = of_inputs.get("run_collinearity", np.zeros(matters.shape[1]))
    hidden = np.outer(np.nan_to_num(lost), np.maximum(_gain(rho) - _gain(np.array(HARMLESS)), 0))
    return np.minimum(INDEX_PER_DEVIATION * np.sqrt(hidden), 1) * matters


def too_collinear(names: list[str], margins: np.ndarray) -> np.ndarray:
    """A warning for each column whose margins leave its indices all but unknown."""
    unsure = margins > TOO_WIDE
    named = [names[i] for i in np.flatnonzero(unsure.any(axis=0))]
    text = (
        f"the correlation of {listed(named, 4) if named else ''} among the runs is too strong for "
        "this fit to tell their terms apart, so these indices may be far off, whatever q2 is; fit "
        "on independent runs, with correlated = false under [design], or "
        "uq.sample(inputs.independent(), n)"
    )
    return notes(len(margins), (unsure.any(axis=1), text))


def _gain(rho: np.ndarray) -> np.ndarray:
    return ((1 + rho) / (1 - rho)) ** 3
