"""From the correlation of the normal scores to that of the inputs, and back."""

import math
from collections.abc import Mapping

import numpy as np

from uqflow.errors import UQFlowError
from uqflow.inputs.correlation import CorrelationKind
from uqflow.inputs.discrete import Discrete, cell_borders
from uqflow.inputs.from_scipy import by_name
from uqflow.inputs.kernels.mehler import HermiteSeries, Pairs, normal_rule, step_coefficients
from uqflow.inputs.marginal import Marginal

HALF_WIDTH = 14
MAX_STEPS = 2**13


class Distortion:
    """The Pearson or Spearman correlations of the pairs at which `pattern` is not zero."""

    def __init__(
        self, marginals: Mapping[str, Marginal], pattern: np.ndarray, kind: CorrelationKind
    ) -> None:
        self._names, self._kind = list(marginals), kind
        self._first, self._second = np.nonzero(np.triu(pattern, 1))
        used, position = np.unique([self._first, self._second], return_inverse=True)
        laws = [marginals[self._names[index]] for index in used]
        if kind == "spearman":
            laws = [_ranks(law) for law in laws]
        series = {key: _expand(law) for key, law in {law.key: law for law in laws}.items()}
        self._pairs = Pairs([series[law.key] for law in laws], *position.reshape(2, -1))

    def forward(self, gaussian: np.ndarray) -> np.ndarray:
        return self._matrix(self._pairs.pearson(gaussian[self._first, self._second]))

    def backward(self, target: np.ndarray) -> np.ndarray:
        """A target that is out of reach gets ±1."""
        return self._matrix(self._pairs.gaussian(target[self._first, self._second]))

    def check_attainable(self, target: np.ndarray, where: str) -> None:
        wanted = target[self._first, self._second]
        limit = self._pairs.pearson(np.sign(wanted))
        if len(beyond := np.flatnonzero(np.abs(wanted) > np.abs(limit) + 1e-9)):
            pair = beyond[0]
            first, second = self._names[self._first[pair]], self._names[self._second[pair]]
            side = "lower" if wanted[pair] < 0 else "upper"
            other = ", or give it as spearman" if self._kind == "pearson" else ""
            raise UQFlowError(
                f"{where}: {wanted[pair]:g} for {first} and {second} is out of reach: with their "
                f"distributions the {side} limit is {limit[pair]:.5f}; weaken it{other}"
            )

    def _matrix(self, entries: np.ndarray) -> np.ndarray:
        matrix = np.eye(len(self._names))
        matrix[self._first, self._second] = matrix[self._second, self._first] = entries
        return matrix


def check_measurable(
    marginals: Mapping[str, Marginal], target: np.ndarray, kind: CorrelationKind, where: str
) -> None:
    """Refuse a correlation of a kind that one of its inputs does not have."""
    for (name, law), row in zip(marginals.items(), target, strict=True):
        if np.count_nonzero(row) == 1:
            continue
        if law.support[0] == law.support[1]:
            raise UQFlowError(f"{where}: {name} has one value, and no correlation; leave it out")
        if kind == "pearson" and law.labels is not None and len(law.labels) > 2:
            raise UQFlowError(
                f"{where}: {name} has categories, and no Pearson correlation; give it as spearman "
                "or gaussian, which take the categories in the order listed"
            )
        if kind == "pearson" and not math.isfinite(law.std):
            raise UQFlowError(
                f"{where}: {name} has no finite variance, and so no Pearson correlation; "
                "give it as spearman or gaussian, or truncate the input"
            )


def pearson_matrix(marginals: Mapping[str, Marginal], gaussian: np.ndarray) -> np.ndarray:
    """NaN for a correlated pair of which one input has no variance."""
    linked = np.count_nonzero(gaussian, axis=1) > 1
    laws = zip(linked, marginals.values(), strict=True)
    defined = np.array([bool(used) and 0 < law.std < math.inf for used, law in laws])
    pattern = gaussian * np.outer(defined, defined)
    matrix = Distortion(marginals, pattern, "pearson").forward(gaussian)
    return np.where((matrix == 0) & (gaussian != 0), np.nan, matrix)


def _ranks(law: Marginal) -> Marginal:
    """The distribution of an input's rank, with ties averaged."""
    if law.atoms is None:
        return by_name("uniform", {})
    weights = law.atoms[1]
    return Discrete(np.cumsum(weights) - weights / 2, weights, "choice", "ranks")


def _expand(law: Marginal) -> HermiteSeries:
    if law.atoms is not None:
        values, weights = law.atoms
        places, heights = cell_borders(weights), np.diff(values) / law.std
        if len(places) > MAX_STEPS:
            # Steps far closer together than the shortest wave of the series act as one.
            cells = np.unique(np.round(places * 1000), return_inverse=True)[1]
            moments = np.bincount(cells, heights * places)
            heights = np.bincount(cells, heights).astype(float)
            places = moments / heights
        return HermiteSeries(step_coefficients(places, heights), (places, heights))
    z, weights = normal_rule(HALF_WIDTH, law.to_normal(law.kinks).tolist())
    return HermiteSeries.of_values(z, weights, (law.from_normal(z) - law.mean) / law.std)
