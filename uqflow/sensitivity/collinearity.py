"""A warning for indices that need a chaos where its correlated runs have not been.

Two normals with a correlation ρ vary (1 + ρ) / (1 − ρ) times as much along their diagonal as
across it. So an error of degree p across it shows at the runs as too small by that to the power p.
"""

import numpy as np

from uqflow.chaos.kernels.surrogate import Surrogate
from uqflow.core.columns import notes
from uqflow.core.graph import Arrays
from uqflow.core.text import listed

HIDDEN_DEGREE = 3
MUCH_HIDDEN = 0.05  # of the variance
IDLE = 1e-3


def off_the_diagonal(
    surrogate: Surrogate, lost: np.ndarray, names: list[str], of_inputs: Arrays
) -> np.ndarray:
    """A text for each column, from the share of its variance that the chaos misses at the runs."""
    rho = of_inputs.get("run_collinearity", np.zeros(len(names)))
    gain = ((1 + rho) / (1 - rho)) ** HIDDEN_DEGREE - 1
    unsure = (np.outer(lost, gain) > MUCH_HIDDEN) & (surrogate.rough_totals() > IDLE)
    named = (
        listed([names[i] for i in np.flatnonzero(unsure.any(axis=0))], 4) if unsure.any() else ""
    )
    text = (
        f"the correlation of {named} among the runs is too strong for this fit to tell their terms "
        "apart, so these indices may be far off, whatever q2 is; fit on independent runs, with "
        "correlated = false under [design], or uq.sample(inputs.independent(), n)"
    )
    return notes(len(lost), (unsure.any(axis=1), text))
