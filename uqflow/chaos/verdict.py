"""How far to trust a regression chaos: its `q2`, and its warnings."""

from dataclasses import dataclass

import numpy as np

from uqflow.chaos.expansion import NO_VARIANCE
from uqflow.chaos.kernels.basis import Basis
from uqflow.core.columns import notes
from uqflow.core.graph import Arrays
from uqflow.core.kernels.moments import beyond_rounding, effective_count
from uqflow.core.result import SAFE_Q2
from uqflow.core.text import listed

LOW_Q2 = 0.9
MUCH_DOUBT = 0.05
HEAVY_KURTOSIS = 6
EXTRAPOLATES = (
    f"over {MUCH_DOUBT:.0%} of the PCE's variance lies beyond the range of the runs, where q2 "
    "cannot check it"
)
FOR_A_ROUGH_MODEL = 'for Sobol\' indices of a rough model run a "pick_freeze" design in a new store'


@dataclass(frozen=True)
class Verdict:
    """Arrays by column, of the surrogate that serves each."""

    y: np.ndarray  # (run, column)
    variance: np.ndarray
    lost: np.ndarray  # the share of the variance that it does not predict
    doubt: np.ndarray
    runs: int
    terms: int
    sparse: bool
    field: bool

    def arrays(self) -> Arrays:
        varies = beyond_rounding(self.variance, self.y[0])
        q2 = np.where(varies, 1 - self.lost, np.nan)
        unchecked = varies & np.isnan(q2)
        why = "a run alone fixes a term, so no run is left to check it"
        if self.runs == self.terms:
            why = f"{self.runs:,} runs for as many terms leave none to check the fit"
        reason = notes(len(q2), (~varies, NO_VARIANCE), (unchecked, f"q2 is undefined: {why}"))
        remedy = "make more runs, or lower the degree"
        warning = notes(
            len(q2),
            (unchecked, f"the PCE has no q2: {why}; {remedy}"),
            (varies & (self.doubt > MUCH_DOUBT), f"{EXTRAPOLATES}; {remedy}"),
        )
        remedy = FOR_A_ROUGH_MODEL if self.sparse else "leave the degree to the runs"
        for column in np.flatnonzero(q2 < LOW_Q2):
            warning[column] += (
                f"the PCE fits poorly (q2 is {self._shown(q2[column])}below {LOW_Q2}), so what "
                f"is drawn from it is unreliable; make more runs, or {remedy}\n"
            )
        fair = np.flatnonzero((q2 >= LOW_Q2) & (q2 < SAFE_Q2))
        for column in fair[self._has_long_tail(self.y[:, fair])]:
            warning[column] += (
                f"the output has a long tail, and the PCE is not exact enough for that (q2 is "
                f"{self._shown(q2[column])}below {SAFE_Q2}): values that no run has met may hold "
                "much of the variance, which the confidence intervals cannot know; make more runs\n"
            )
        return {"q2": q2, "variance": self.variance, "reason": reason, "warning": warning}

    def _has_long_tail(self, y: np.ndarray) -> np.ndarray:
        return len(y) / effective_count(y - y.mean(axis=0)) > HEAVY_KURTOSIS

    def _shown(self, q2: float) -> str:
        return "" if self.field else f"{np.floor(q2 * 100) / 100:.2f}, "


def aliasing(basis: Basis, names: list[str], term: int, rival: int) -> str:
    first, second = (
        " × ".join(names[i] for i in np.flatnonzero(basis.multi_index[each]))
        for each in (term, rival)
    )
    return (
        f"the runs cannot tell the effect of {first} from that of {second}, as the design aliases "
        "them, so it may be credited to the wrong inputs; make more runs, or random ones"
    )


def unvisited(names: list[str]) -> list[str]:
    if not names:
        return []
    return [
        f"no run has met a rare category or a far tail of {listed(names, 4)}, so the PCE only "
        "guesses what the model does there, and the confidence intervals do not allow for that; "
        "make more runs"
    ]
