"""`against`: a curve on the solver's own steps, brought onto the axis that all runs share."""

import numpy as np

# A printed end may fall short by its rounding: by these shares of the axis, and of its last step.
SPAN_SLACK, STEP_SLACK = 1e-4, 1e-2


class OffAxis(Exception):
    """The first line of the message is the same for all runs with this fault."""


def interpolate(steps: np.ndarray, values: np.ndarray, dim: str, axis: np.ndarray) -> np.ndarray:
    """Linear, and never beyond the ends: a run that stopped early has no values there."""
    if len(steps) != len(values):
        raise OffAxis(f"has other numbers of values and of {dim}\n{len(values)} and {len(steps)}")
    if not len(steps) or not np.isfinite(steps).all():
        raise OffAxis(f"has a row with no {dim}")
    if steps[-1] < steps[0]:
        steps, values = steps[::-1], values[::-1]
    if (back := np.flatnonzero(np.diff(steps) < 0)).size:
        raise OffAxis(
            f"has values of {dim} that turn back\n{steps[back[0] + 1]:g} follows "
            f"{steps[back[0]]:g}; check against, or pick one curve with section"
        )
    ordered = np.unique(axis)
    gaps = np.diff(ordered)[[0, -1]] if len(ordered) > 1 else np.abs(ordered[[0, 0]])
    slack = np.minimum(STEP_SLACK * gaps, SPAN_SLACK * (np.ptp(ordered) or gaps))
    covered = (
        f"it covers {steps[0]:g} to {steps[-1]:g}, and the axis {ordered[0]:g} to {ordered[-1]:g}"
    )
    if steps[-1] < ordered[-1] - slack[1]:
        raise OffAxis(f"ends short of the axis {dim}\n{covered}; run further, or shorten the axis")
    if steps[0] > ordered[0] + slack[0]:
        raise OffAxis(f"starts after the axis {dim} does\n{covered}; start the axis later")
    return np.interp(axis, steps, values)
