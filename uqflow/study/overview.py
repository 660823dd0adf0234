"""The inputs as `uqflow check` shows them: numbers by which a wrong parameter stands out."""

import math
from collections.abc import Iterator
from itertools import groupby

from scipy import special

from uqflow.core.text import listed, number, percent, with_units
from uqflow.inputs.fit import Fit
from uqflow.inputs.joint import Inputs
from uqflow.inputs.marginal import Marginal
from uqflow.inputs.views import aligned

MIN_ALIKE = 4  # neighbours with one distribution, from which they share a row


def input_lines(inputs: Inputs) -> Iterator[str]:
    rows = [["input", "mean", "std", "1%", "99%", ""]]
    for _, group in groupby(inputs.marginals.items(), lambda each: _identity(each[1])):
        names, (law, *_) = zip(*group, strict=True)
        if len(names) >= MIN_ALIKE:
            names = (f"{names[0]} to {names[-1]}, {len(names):,} alike",)
        rows += [[with_units(name, law.units), *_cells(law)] for name in names]
    yield from aligned(rows)


def fit_lines(name: str, fit: Fit) -> Iterator[str]:
    yield f"{name} is {fit.best.name}, by maximum likelihood on {fit.size:,} values"
    yield from aligned(fit.table())
    yield from (f"{other} cannot hold the data: {why}" for other, why in fit.unfit.items())
    yield fit.verdict


def _identity(law: Marginal) -> tuple[str, str, str]:
    return law.key, law.text, law.units


def _cells(law: Marginal) -> list[str]:
    if law.labels is not None and law.atoms:
        shares = [f"{law.labels[int(x)]} {percent(p)}" for x, p in zip(*law.atoms, strict=True)]
        return ["-", "-", "-", "-", listed(shares)]
    low, high = law.from_normal(special.ndtri([0.01, 0.99]))
    values = [law.mean, law.std, low, high]
    return [*(number(x, (high - low) / 10) if math.isfinite(x) else "none" for x in values), ""]
