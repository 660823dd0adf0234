"""Morris screening: which of many inputs matter at all, from a few runs for each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from uqflow.core.analysis import Analysis, Figure, Ranking, Variable
from uqflow.core.columns import notes
from uqflow.core.failures import Failed
from uqflow.core.graph import Arrays
from uqflow.core.inputs_record import InputsRecord
from uqflow.core.intervals import by_kind, with_aggregates
from uqflow.core.kernels import jackknife
from uqflow.core.points import input_coords
from uqflow.core.result import Result, extent
from uqflow.core.text import listed, percent
from uqflow.designs.catalogue import design_of
from uqflow.designs.morris import Morris, require_independent
from uqflow.designs.runs import open_blocks
from uqflow.errors import UQFlowError, check_level
from uqflow.sensitivity.kernels.morris import EffectSums

MEASURES = ("mu", "mu_star", "sigma")
METHOD = "grouped jackknife over trajectories"
MUCH_LOST = 0.25
NEGLIGIBLE = 0.05  # of the largest mu_star
NONLINEAR = 0.5  # sigma, as a share of mu_star


def morris(
    runs: xr.Dataset,
    *,
    outputs: Sequence[str] | None = None,
    failed: Failed = "refuse",
    level: float = 0.95,
) -> xr.Dataset:
    """Morris screening: rank the inputs by their elementary effects.

    An effect is the change of an output when one input moves, over the change in that input's
    probability. So it has the output's units, and a × U has the effect a for a uniform U. The
    inputs must be independent.

    Parameters
    ----------
    runs
        Of the design `sample(inputs, r, design="morris", levels=4)`: r trajectories of d + 1 runs,
        for d inputs.
    outputs
        The outputs to analyse; all by default. It is needed where they differ in shape.
    failed
        Whether to "refuse" failed runs, or "drop" their effects.
    level
        The level of the confidence intervals, which resample whole trajectories.

    Returns
    -------
    xarray.Dataset
        Over (output, input): `mu_star`, the mean size of the effects, which ranks the inputs; `mu`,
        their mean; and `sigma`, their standard deviation, which shows nonlinearity or interactions.
        Each has `_low` and `_high`. A field adds its own dimensions, and `<name>_aggregated`.

    Raises
    ------
    FailedRunsError
        On computing, if runs failed and `failed` is "refuse".

    References
    ----------
    - Morris, M. (1991). Factorial sampling plans for preliminary computational experiments.
      Technometrics 33(2), 161–174.
    - Campolongo, F., Cariboni, J. and Saltelli, A. (2007). An effective screening design for
      sensitivity analysis of large models. Environmental Modelling & Software 22(10), 1509–1518.

    Examples
    --------
    >>> import uqflow as uq
    >>> inputs = uq.Inputs(dict.fromkeys("abc", uq.distribution("uniform", low=0, high=1)))
    >>> model = uq.Model(lambda a, b, c: 3 * a - 2 * b)
    >>> uq.morris(uq.evaluate(model, uq.sample(inputs, 10, design="morris")))["mu"].values.round(9)
    array([[ 3., -2.,  0.]])
    """
    level = check_level(level)
    design = design_of(runs) if isinstance(runs, xr.Dataset) else None
    if not isinstance(design, Morris):
        raise UQFlowError(
            'morris: needs the runs of a Morris design (design="morris", or method = "morris" '
            "under [design]): from evaluate, from predict, or from a whole Parquet or NetCDF export"
        )
    opened = open_blocks(runs, outputs, failed)
    require_independent(opened.inputs["correlation"] is not None)
    width = len(design.deltas)
    if opened.x.shape[1] != width:
        raise UQFlowError(f"runs: must keep `input_x`, with all {width:,} inputs of their design")
    opened = opened.in_tall_blocks(summary_rows=3 * jackknife.FOLDS * width)
    steps = da.map_blocks(
        partial(_steps, design),
        opened.ids[:, None],
        opened.x,
        chunks=(opened.x.chunks[0], 3),
        dtype=float,
    )
    stretches = opened.reduce(partial(_Stretch.of, width), _Stretch.merge, rows=[steps])
    trajectories = -(-len(opened.y) // design.block)
    finished = stretches.then(partial(_finish, opened.inputs, trajectories, level))
    variables, intervals = dict.fromkeys(MEASURES, ("input",)), dict.fromkeys(MEASURES, METHOD)
    coords = input_coords(opened.inputs)
    result = opened.result(finished, variables, coords, intervals=intervals, level=level)
    variance = finished.array("variance", opened.columns.tiles)
    result = with_aggregates(result, MEASURES, variance, opened.columns)
    return result.assign_attrs(trajectories=trajectories, levels=design.levels)


def _steps(design: Morris, ids: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Each run's id, the input that has moved and how far; once the points bear that out."""
    ids = ids[:, 0]
    if not len(ids):
        return np.empty((0, 3))
    moved, delta = design.moves(ids)
    after = _ends_of_steps(ids, delta)
    change = np.nan_to_num(x[after] - x[after - 1])  # a pending run may have no point yet
    own = np.arange(len(after)), moved[after]
    change[own] = change[own] * delta[after] < 0
    if change.any():
        run = ids[after[change.any(axis=1).argmax()]]
        raise UQFlowError(
            f"runs {run - 1} and {run} are not a step of their Morris design; keep each run's id "
            "as its `sample` coordinate, and the inputs in their order"
        )
    return np.column_stack([ids, moved, delta])


def _ends_of_steps(ids: np.ndarray, delta: np.ndarray) -> np.ndarray:
    """The rows that follow the run before them in its own trajectory."""
    return np.flatnonzero((np.diff(ids) == 1) & (delta[1:] != 0)) + 1


@dataclass(frozen=True)
class _Stretch:
    """The effects within some good runs; and the first and the last, which may pair with others."""

    sums: EffectSums
    steps: np.ndarray
    y: np.ndarray

    @classmethod
    def of(cls, inputs: int, steps: np.ndarray, y: np.ndarray) -> "_Stretch":
        ids, moved, delta = steps.T
        after = _ends_of_steps(ids, delta)
        effects = (y[after] - y[after - 1]) / delta[after, None]
        fold = jackknife.fold_of(ids[after].astype(int) // (inputs + 1))
        ends = [0, -1] if len(y) else []
        return cls(
            EffectSums.of(inputs, moved[after].astype(int), fold, effects), steps[ends], y[ends]
        )

    def merge(self, other: "_Stretch") -> "_Stretch":
        if not len(self.y) or not len(other.y):
            return self if len(self.y) else other
        steps, y = np.vstack([self.steps, other.steps]), np.vstack([self.y, other.y])
        seam = _Stretch.of(len(self.sums.counts), steps[1:3], y[1:3])
        return _Stretch(self.sums.merge(seam.sums).merge(other.sums), steps[::3], y[::3])


def _finish(inputs: InputsRecord, trajectories: int, level: float, whole: _Stretch) -> Arrays:
    result = by_kind(MEASURES, *whole.sums.measures(level))
    names, counts = np.array(inputs["names"], object), whole.sums.counts.sum(axis=1)
    # That of a linear model with effects of this size, which weighs a field's cells.
    result["variance"] = np.nansum(result["mu_star"] ** 2, axis=1) / 12

    def said_of(*cases: tuple[np.ndarray, str]) -> np.ndarray:
        texts = [f"{listed(list(names[which]))}: {text}" for which, text in cases if which.any()]
        return notes(len(result["mu"]), *((True, text) for text in texts))

    result["reason"] = said_of(
        (counts == 0, "every step has a failed run at one end"),
        (counts == 1, "sigma and the intervals need 2 effects or more, not 1"),
        (counts == 2, "the interval of sigma needs 3 effects or more, not 2"),
    )
    result["warning"] = said_of(
        (
            counts < (1 - MUCH_LOST) * trajectories,
            f"over {MUCH_LOST:.0%} of the effects are lost to failed runs, and the rest describe "
            "only where the model works; repeat the failed runs, or narrow the inputs",
        ),
        (
            np.array([len(inputs["labels"].get(name, ())) > 2 for name in names]),
            "only some pairs of a category's values are compared, so a small effect does not "
            "rule it out; check it with the Sobol' indices of a sample",
        ),
    )
    return result


def _remarks(result: Result) -> Iterator[str]:
    size, spread = (result.estimate(result.overall(name)).at_peak() for name in MEASURES[1:])
    names, order = result.labels("input"), result.ranking("mu_star")
    least = NEGLIGIBLE * extent(size.value)[1]
    if rough := [
        names[i]
        for i in order
        if NONLINEAR * size.value[i] < spread.value[i] and size.value[i] > least
    ]:
        yield (
            f"The effect of {listed(rough, 6)} changes much from place to place (sigma is over "
            "half of mu*): it is nonlinear, or depends on other inputs."
        )
    # In a field, an input that hardly counts as a whole may still lead somewhere.
    cells = result.estimate("mu_star")
    is_small = (cells.high <= NEGLIGIBLE * np.fmax.reduce(cells.value, axis=0)).all(axis=1)
    if least > 0 and (small := [names[i] for i in order if is_small[i]]):
        yield (
            f"{listed(small, 6)} {'has' if len(small) == 1 else 'each have'} less than "
            f"{NEGLIGIBLE:.0%} of the largest effect at the points that were run."
        )
    if count := result.data.attrs.get("trajectories"):
        yield (
            f"After {count:,} steps in each input, an effect that is confined to less than "
            f"{percent(1 - 0.05 ** (1 / count))} of the grid may have been missed, whatever the "
            "confidence intervals say."
        )


ANALYSIS = Analysis(
    "morris",
    "Morris screening",
    morris,
    (Variable("mu_star", "effect", "mu*"), Variable("mu", "effect"), Variable("sigma", "effect")),
    designs=(),
    ranking=Ranking("mu_star", ("mu_star", "sigma"), 55, "Morris's mu*", _remarks),
    figures=(
        Figure(
            "An input matters more the further right it lies. One near the horizontal axis acts "
            "linearly; one high above it acts nonlinearly, or with others.",
            plot="morris",
        ),
        Figure(
            "The mean size of each input's effects, and their deviation.", title="Morris ranking"
        ),
    ),
    settings=lambda result: {
        key: result.data.attrs[key]
        for key in ("trajectories", "levels")
        if key in result.data.attrs
    },
    summary="The output's changes as one input moves at a time (Morris, 1991; Campolongo, "
    "Cariboni and Saltelli, 2007).",
)
