"""What an input that is given as data can say about a tail."""

import re

import numpy as np

from uqflow.core.columns import notes
from uqflow.core.graph import Arrays
from uqflow.core.inputs_record import InputsRecord
from uqflow.core.text import listed


def data_sizes(inputs: InputsRecord) -> dict[str, int]:
    """For each input with an empirical distribution, the number of its values."""
    found = {
        name: re.match(r"empirical\(([\d,]+) values", law) for name, law in inputs["laws"].items()
    }
    return {name: int(match[1].replace(",", "")) for name, match in found.items() if match}


def past_the_data(inputs: InputsRecord, q: np.ndarray | None, found: Arrays) -> Arrays:
    """Add a warning where levels `q`, or else the `probability` found, are rarer than any datum."""
    if not (sizes := data_sizes(inputs)):
        return found
    count = min(sizes.values())
    chances = found["probability"] if q is None else np.broadcast_to(q, found["value"].shape)
    # The next value is above the largest of n with a probability of 1 / (n + 1).
    rare = (np.minimum(chances, 1 - chances) < 1 / (count + 1)).any(axis=1)
    names = listed([name for name, size in sizes.items() if size == count], 3)
    text = (
        f"the empirical distribution of {names} has {count:,} values, which say nothing of a tail "
        f"rarer than 1 in {count + 1:,}: no draw lies beyond them, and the confidence interval "
        "does not allow for that; if that tail matters, give a distribution that has one"
    )
    return found | {"warning": notes(len(rare), (rare, text)) + found.get("warning", "")}
