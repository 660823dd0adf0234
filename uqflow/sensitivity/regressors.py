"""The inputs of a linear regression, and the sums that each chunk of runs adds to it."""

from dataclasses import dataclass

import numpy as np

from uqflow.core.inputs_record import Constant
from uqflow.core.kernels import jackknife
from uqflow.core.runs import Runs
from uqflow.errors import UQFlowError
from uqflow.sensitivity.kernels.regression_sums import RegressionSums
from uqflow.sensitivity.kernels.reranking import RankBins

MAX_REGRESSORS = 2000

Sums = tuple[RegressionSums, RankBins | None]


@dataclass(frozen=True)
class Regressors:
    """The inputs as the regression sees them: an unordered category is a set of indicators."""

    names: list[str]
    labels: dict[str, list[Constant]]

    @classmethod
    def of(cls, runs: Runs, analysis: str) -> "Regressors":
        names = runs.inputs["names"]
        if not runs.x.shape[1]:
            raise UQFlowError(f"{analysis}: the runs have no `input_x`; keep it beside the outputs")
        labels = {name: texts for name, texts in runs.inputs["labels"].items() if name in names}
        regressors = cls(names, labels)
        if regressors.count > MAX_REGRESSORS:
            raise UQFlowError(
                f"{analysis}: {regressors.count:,} inputs and levels of categories are above the "
                f"limit of {MAX_REGRESSORS:,}; select fewer with runs.sel(input=[...])"
            )
        return regressors

    @property
    def categories(self) -> dict[int, int]:
        """The number of levels of each input that has more than two, by position."""
        levels = (len(self.labels.get(name, ())) for name in self.names)
        return {position: count for position, count in enumerate(levels) if count > 2}

    @property
    def count(self) -> int:
        return len(self.names) + sum(levels - 2 for levels in self.categories.values())

    @property
    def folds(self) -> int:
        """Each fold holds a matrix of count² sums."""
        return jackknife.FOLDS if self.count <= 128 else 16 if self.count <= 512 else 8

    def summarise(self, ids: np.ndarray, x: np.ndarray, y: np.ndarray) -> Sums:
        fold = jackknife.fold_of(ids, self.folds)
        return RegressionSums.of(self._encode(ids, x, x), y, fold, self.folds), None

    def summarise_ranks(self, ids: np.ndarray, x: np.ndarray, *rest: np.ndarray) -> Sums:
        """`rest` is y, after the inputs' own values if there are categories among them."""
        codes, y = (x, *rest)[-2:]
        arguments = self._encode(ids, x, codes), y, jackknife.fold_of(ids, self.folds), self.folds
        return RegressionSums.of(*arguments), RankBins.of(*arguments)

    def _encode(self, ids: np.ndarray, x: np.ndarray, codes: np.ndarray) -> np.ndarray:
        if not np.isfinite(x).all():
            row, position = np.argwhere(~np.isfinite(x))[0]
            raise UQFlowError(
                f"run {ids[row]}: the input {self.names[position]} is {x[row, position]}; "
                "correct it, or leave that run out"
            )
        if not self.categories:
            return x
        # An indicator of ±¼ has the step between the scaled ranks of two values.
        extra = [codes[:, [at]] == np.arange(2, n) for at, n in self.categories.items()]
        x = np.hstack([x, np.hstack(extra) / 2 - 0.25])
        x[:, list(self.categories)] = (codes[:, list(self.categories)] == 1) / 2 - 0.25
        return x

    def named(self, chosen: np.ndarray) -> str:
        """The ordinary inputs among the chosen regressors."""
        positions = np.flatnonzero(chosen[: len(self.names)])
        return ", ".join(self.names[at] for at in positions if at not in self.categories)


def merge_sums(left: Sums, right: Sums) -> Sums:
    return left[0].merge(right[0]), left[1].merge(right[1]) if left[1] and right[1] else None
