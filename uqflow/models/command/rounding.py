"""Finds a format that rounds an input away, so that the solver never sees it vary."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from scipy import special

from uqflow.core.inputs_record import InputsRecord
from uqflow.errors import warn
from uqflow.inputs.parsing import parse_law
from uqflow.models.command.templates import Template
from uqflow.models.points import Points

POINTS = 64
OF_SPREAD, OF_CONSTANT = 0.1, 0.01  # the rounding error that passes


def warn_of_rounding(
    texts: Sequence[Template], inputs: InputsRecord, with_derived: Callable[[Points], Points]
) -> None:
    formats = {each: text.source for text in texts for each in text.formats()}
    if not formats:
        return
    points = with_derived(_typical_points(inputs))
    for (name, style), source in formats.items():
        values = np.atleast_1d(points.columns.get(name, points.constants.get(name, "")))
        if values.dtype.kind != "f" or not (values := values[np.isfinite(values)]).size:
            continue
        with suppress(ValueError):  # a format that the solver reads, and Python does not
            written = np.array([float(format(value, style)) for value in values.tolist()])
            errors, at = np.abs(written - values), np.abs(written - values).argmax()
            allowed = OF_SPREAD * values.std() if np.ptp(values) else OF_CONSTANT * abs(values[0])
            if np.sqrt(np.mean(errors**2)) > allowed:
                warn(
                    f"{source}: the format {style} writes {name} = {values[at]:.6g} as "
                    f"{format(values[at], style).strip()}, so the solver does not get the values "
                    "that are analysed; give it more digits or an exponent, as in 10.4e, or round "
                    "on purpose under [model.derived]"
                )


def _typical_points(inputs: InputsRecord) -> Points:
    """A Latin hypercube. An input whose law is not on record is NaN."""
    scores, shuffle = special.ndtri((np.arange(POINTS) + 0.5) / POINTS), np.random.default_rng(0)
    columns = {}
    for name in inputs["names"]:
        law, z = parse_law(inputs["laws"].get(name, "")), shuffle.permutation(scores)
        if labels := inputs["labels"].get(name):
            columns[name] = shuffle.choice(np.array(labels), POINTS)
        else:
            columns[name] = law.from_normal(z) if law else np.full(POINTS, np.nan)
    return Points(np.arange(POINTS), columns, inputs["constants"])
