"""The runs of a fit against the inputs that it is told, and new points against those runs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import xarray as xr
from scipy import special

from uqflow.chaos.kernels import comparison
from uqflow.core.graph import Arrays, Summaries, reduce_rows
from uqflow.core.points import is_in_order
from uqflow.core.runs import Runs
from uqflow.core.status import ONLY_WHERE_IT_WORKS, Status
from uqflow.core.text import listed, number
from uqflow.inputs.joint import Inputs
from uqflow.inputs.kernels.dependence import replicated_points
from uqflow.inputs.marginal import Marginal

COMPARED_RUNS = 2**13
MARGIN = 0.1  # of the runs' range, by which a point may lie outside it
FAR_SCORES = np.array([-5.5, 5.5])
SHOWN = 3
EXTRAPOLATES_FAILURES = (
    "the PCE extrapolates into the region where the model fails, and its results describe the "
    "whole distributions as if it worked there; to describe the rest, truncate the inputs to it"
)


@dataclass(frozen=True)
class Comparison:
    inputs: Inputs
    drawn_from_them: bool  # by a whole design, so that only failed runs can make a difference
    is_sample: bool

    @classmethod
    def of(cls, runs: xr.Dataset, opened: Runs, inputs: Inputs) -> Self:
        told, own = inputs.describe(), opened.inputs
        same = own["laws"] == told["laws"] and own["correlation"] in (None, told["correlation"])
        whole = opened.design.generated and is_in_order(runs)
        whole &= runs.sizes["sample"] == runs.attrs.get("design_size")
        return cls(inputs, same and whole, opened.design.kind == "sample")

    def judge(self, x: np.ndarray, any_failed: bool) -> tuple[Arrays, list[str]]:
        """What later steps need to know of these good runs; and any warnings."""
        laws, part = self.inputs.marginals, x[:COMPARED_RUNS]
        low, high = x.min(axis=0), x.max(axis=0)
        told = self.inputs.corr_z.values
        checked = any_failed or not self.drawn_from_them
        pairs: list[tuple[int, int]] = []
        correlated = False
        if checked or self.inputs.dependent:
            unordered = np.array([law.labels is not None for law in laws.values()])
            # Replicates would pass a chance correlation off as a sure one.
            point = replicated_points(part)
            points = part if point is None else part[np.unique(point, return_index=True)[1]]
            pairs, correlated = comparison.dependence(points, told, unordered)
        faults = {
            name: self._fault(name, law, column) if checked else ""
            for (name, law), column in zip(laws.items(), part.T, strict=True)
        }
        trusted = np.array([low - MARGIN * (high - low), high + MARGIN * (high - low)])
        for position, (name, law) in enumerate(laws.items()):
            if not faults[name]:
                ends = [*trusted[:, position], *law.from_normal(FAR_SCORES)]
                trusted[:, position] = min(ends), max(ends)
        facts = {"run_low": low, "run_high": high}
        facts |= {"trusted_low": trusted[0], "trusted_high": trusted[1]}
        facts["run_collinearity"] = comparison.collinearity(told) * correlated
        found = [text for text in faults.values() if text]
        return facts, list(self._warnings(found, pairs if checked and self.is_sample else []))

    def audit(self, runs: Runs) -> Summaries:
        """The warnings about dropped runs, as they hold for a surrogate of the whole inputs."""
        support = np.transpose([law.support for law in self.inputs.marginals.values()])
        within = reduce_rows(partial(_fails_within, support), max, rows=[runs.status, runs.x])
        return runs.audit.then(self._of_failures, within)

    def _of_failures(self, audit: list[str], within: bool) -> list[str]:
        if within:
            return [text.replace(ONLY_WHERE_IT_WORKS, EXTRAPOLATES_FAILURES) for text in audit]
        # Inputs that keep clear of the failures were chosen so, or are the good runs' own values.
        is_data = any(law.family == "empirical" for law in self.inputs.marginals.values())
        return audit if is_data else []

    def _fault(self, name: str, law: Marginal, x: np.ndarray) -> str:
        below, through = _probabilities(law, x)
        tests = len(self.inputs.names)
        if not self.is_sample:  # a grid's few nodes need only span the bulk of the law
            beyond = below.min() + 1 - through.max()
            missed = beyond * (beyond > 2 / (len(np.unique(x)) + 1))
        else:
            missed = comparison.uncovered(below, through, tests)
        if missed:
            span = " to ".join(number(each, np.ptp(x), digits=3) for each in (x.min(), x.max()))
            span = "" if law.labels else f"; the runs span {span}"
            return f"{missed:.0%} of the distribution of {name} has no run{span}"
        narrower = comparison.is_narrower(x, law.from_normal(special.ndtri([0.1, 0.9])))
        if (
            self.is_sample
            and not narrower
            and comparison.follows_another_law(below, through, tests)
        ):
            return f"{name} is spread otherwise among the runs than in its distribution"
        return ""

    def _warnings(self, faults: list[str], pairs: list[tuple[int, int]]) -> Iterator[str]:
        if faults:
            more = f"; and so on for {len(faults) - SHOWN} more" if faults[SHOWN:] else ""
            yield (
                f"the runs do not follow the inputs: {'; '.join(faults[:SHOWN])}{more}. The PCE "
                "extrapolates where runs are lacking, and q2 cannot check that; give the inputs "
                "that the runs came from, or make runs from these"
            )
        if pairs:
            names = self.inputs.names
            named = listed([f"{names[i]} with {names[j]}" for i, j in pairs], SHOWN)
            yield (
                f"the runs are dependent in a way that the inputs do not state: {named}. The "
                "results are those of the stated inputs, for which the PCE extrapolates; give "
                "the inputs their correlation, or use runs that were not filtered"
            )


def far_outside(names: list[str], of_inputs: Arrays, extent: np.ndarray) -> list[str]:
    """A warning, if points with this `extent` (least or greatest, input) lie far from the runs."""
    if "trusted_low" not in of_inputs:
        return []
    far = np.array([extent[0] < of_inputs["trusted_low"], extent[1] > of_inputs["trusted_high"]])
    places = [
        f"{names[i]} = {extent[np.argmax(far[:, i]), i]:.4g}, where they span "
        f"{of_inputs['run_low'][i]:.4g} to {of_inputs['run_high'][i]:.4g}"
        for i in np.flatnonzero(far.any(axis=0))[:SHOWN]
    ]
    text = (
        f"some points lie far outside the runs of the fit ({'; '.join(places)}), and the PCE "
        "extrapolates there with no check; fit it on runs that cover them"
    )
    return [text] if places else []


def extent_of(x: np.ndarray) -> np.ndarray:
    return np.array([np.fmin.reduce(x), np.fmax.reduce(x)])


def join_extents(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return extent_of(np.vstack([left, right]))


def _fails_within(support: np.ndarray, status: np.ndarray, x: np.ndarray) -> bool:
    failed = x[status != Status.DONE]
    return bool(((support[0] <= failed) & (failed <= support[1])).all(axis=1).any())


def _probabilities(law: Marginal, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a value below each x, and of one that is at most x."""
    if law.atoms is None:
        below = special.ndtr(law.to_normal(np.clip(x, *law.support)))
        return below, below
    values, cumulative = law.atoms[0], np.append(0, np.cumsum(law.atoms[1]))
    return cumulative[np.searchsorted(values, x)], cumulative[np.searchsorted(values, x, "right")]
