"""A table's formula outputs. They follow from its runs, so a new or changed one costs no run.

uqflow computes them as it reads. Their arrays are copies, for those who read with xarray alone.
"""

from collections.abc import Callable, Sequence

import numpy as np

from uqflow.models.points import Points
from uqflow.store.layout import Layout


def formula_blocks(
    layout: Layout, names: Sequence[str], done: np.ndarray, read: Callable[[str], np.ndarray]
) -> dict[str, np.ndarray]:
    """For the rows of a chunk, NaN where not `done`. `read` gives a variable for those rows."""
    shapes = {output.name: output.shape for output in layout.formulas}
    blocks = {name: np.full((len(done), *shapes[name]), np.nan) for name in names}
    if done.any():
        from uqflow.models.formulas.formulas import Formulas  # here, since it needs xarray

        formulas = Formulas(layout.derived, [*layout.shown_outputs, *layout.formulas])
        points = Points.of(np.flatnonzero(done), read("input_x")[done], layout.inputs)
        for name, values in formulas.compute(names, points, lambda n: read(n)[done]).items():
            blocks[name][done] = values
    return blocks
