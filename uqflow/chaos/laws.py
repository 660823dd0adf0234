"""The distributions that a chaos was fitted for, rebuilt from it so that it can be sampled."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from uqflow.core.inputs_record import InputsRecord
from uqflow.errors import UQFlowError
from uqflow.inputs.discrete import Discrete
from uqflow.inputs.joint import Inputs
from uqflow.inputs.marginal import Marginal
from uqflow.inputs.parsing import parse_law

MAX_ATOMS, MAX_NUMBERS = 2**10, 2**15  # of one law, and of all
FIRST_KNOTS, MAX_HALVINGS = np.linspace(-8, 8, 257), 24
TOLERANCE = 1e-7  # what a stretch between knots may add to the mean, in interquartile ranges

Table = dict[str, list[float]]


def tabulated_laws(inputs: Inputs) -> dict[str, Table]:
    """Those that their text does not fix: data, and a class of the user's own."""
    laws = {name: law for name, law in inputs.marginals.items() if not parse_law(law.describe())}
    atoms = int(np.clip(MAX_NUMBERS / max(len(laws), 1), 64, MAX_ATOMS))
    return {
        name: _thinned(*law.atoms, atoms) if law.atoms else _knots(law)
        for name, law in laws.items()
    }


def from_normal(
    record: InputsRecord, attrs: Mapping[object, str]
) -> list[Callable[[np.ndarray], np.ndarray]]:
    """For each input of a chaos, the map from normal scores to values."""
    tables = json.loads(attrs.get("tabulated_laws", "{}"))
    maps: list[Callable[..., Any]] = []
    for name in record["names"]:
        table = tables.get(name, {})
        if "z" in table:
            maps.append(partial(np.interp, xp=table["z"], fp=table["x"]))
            continue
        law = Discrete(table["x"], table["p"], "", "") if table else parse_law(record["laws"][name])
        if law is None:
            raise UQFlowError(
                f"chaos: does not hold the distribution of {name}; fit it again, or pass "
                "uq.predict(chaos, uq.sample(inputs, 2**17)) in its place"
            )
        maps.append(law.draw)
    return maps


def _thinned(values: np.ndarray, weights: np.ndarray, most: int) -> Table:
    """Neighbours are merged at their mean, the fewer the nearer they lie to either end."""
    if len(values) > most:
        middle = np.cumsum(weights) - weights / 2
        angle = np.arccos(np.clip(1 - 2 * middle, -1, 1))
        group = np.unique((most * angle / np.pi).astype(int), return_inverse=True)[1]
        sums, weights = np.bincount(group, weights * values), np.bincount(group, weights)
        values = sums / weights
    return {"x": values.tolist(), "p": weights.tolist()}


def _knots(law: Marginal) -> Table:
    z, x = FIRST_KNOTS, law.from_normal(FIRST_KNOTS)
    z, x = z[np.isfinite(x)], x[np.isfinite(x)]
    tolerance = TOLERANCE * np.ptp(law.from_normal(np.array([-0.674, 0.674])))
    todo = np.arange(len(z) - 1)
    for _ in range(MAX_HALVINGS):
        middle = (z[todo] + z[todo + 1]) / 2
        values = law.from_normal(middle)
        mass = (z[todo + 1] - z[todo]) * np.exp(-(middle**2) / 2)
        rough = np.abs(values - (x[todo] + x[todo + 1]) / 2) * mass > tolerance
        if not rough.any() or len(z) > MAX_ATOMS:
            break
        z, x = (np.insert(a, todo[rough] + 1, b[rough]) for a, b in ((z, middle), (x, values)))
        new = np.searchsorted(z, middle[rough])
        todo = np.union1d(new - 1, new)
    return {"z": z.tolist(), "x": x.tolist()}
