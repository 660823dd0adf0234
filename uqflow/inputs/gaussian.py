"""The Gaussian matrix behind a stated correlation: exact, or repaired, or refused."""

from collections.abc import Mapping, Sequence

import numpy as np

from uqflow.errors import UQFlowError
from uqflow.inputs.correlation import CorrelationKind
from uqflow.inputs.distortion import Distortion, check_measurable
from uqflow.inputs.kernels.copula import independent_blocks
from uqflow.inputs.kernels.nearest_correlation import (
    is_definite,
    nearest_correlation,
    translate,
)
from uqflow.inputs.marginal import Marginal


def gaussian_matrix(
    marginals: Mapping[str, Marginal], target: np.ndarray, kind: CorrelationKind, *, repair: bool
) -> tuple[np.ndarray, str]:
    """The matrix, and a sentence on what a repair changed, if there was one."""
    where, names = f"correlation ({kind})", list(marginals)
    check_measurable(marginals, target, kind, where)
    blocks = [block for block in independent_blocks(target) if len(block) > 1]
    gaussian, reached = np.eye(len(names)), target.copy()
    for block in blocks:
        part, square = {names[i]: marginals[names[i]] for i in block}, np.ix_(block, block)
        try:
            gaussian[square] = _exact(part, target[square], kind, where)
        except UQFlowError:
            if not repair:
                raise
            gaussian[square], reached[square] = _repaired(part, target[square], kind)
    change = np.abs(reached - target)
    if not change.any():
        return gaussian, ""
    i, j = np.unravel_index(np.argmax(np.triu(change)), change.shape)
    return gaussian, (
        f"the {kind} correlation was repaired; the largest change is for {names[i]} and "
        f"{names[j]}, from {target[i, j]:g} to {reached[i, j]:.6g}"
    )


def block_distortion(
    marginals: Mapping[str, Marginal], target: np.ndarray, kind: CorrelationKind
) -> Distortion:
    # A repair can link any two inputs of a block, and no others.
    pattern = np.zeros_like(target)
    for block in independent_blocks(target):
        pattern[np.ix_(block, block)] = 1
    return Distortion(marginals, pattern, kind)


def _exact(
    marginals: Mapping[str, Marginal], target: np.ndarray, kind: CorrelationKind, where: str
) -> np.ndarray:
    if kind == "gaussian":
        gaussian = target
    elif kind == "spearman" and not any(law.discrete for law in marginals.values()):
        gaussian = np.where(np.abs(target) == 1, target, 2 * np.sin(np.pi * target / 6))
    else:
        distortion = Distortion(marginals, target, kind)
        distortion.check_attainable(target, where)
        gaussian = distortion.backward(target)
    if not is_definite(gaussian):
        raise UQFlowError(f"{where}: {_why_invalid(list(marginals), target, gaussian)}")
    return gaussian


def _repaired(
    marginals: Mapping[str, Marginal], target: np.ndarray, kind: CorrelationKind
) -> tuple[np.ndarray, np.ndarray]:
    if kind == "gaussian":
        return (nearest := nearest_correlation(target)), nearest
    # With very skewed laws plain ITAM swings about; short steps from the exact pairs do not.
    pairwise = Distortion(marginals, target, kind).backward(target)
    forward = block_distortion(marginals, target, kind).forward
    tries = translate(target, forward), translate(target, forward, start=pairwise, beta=0.25)
    best = min(tries, key=lambda each: round(min(each.error1), 6)).gaussian
    return best, forward(best)


def _why_invalid(names: Sequence[str], target: np.ndarray, gaussian: np.ndarray) -> str:
    if len(perfect := np.argwhere(np.triu(np.abs(gaussian) > 1 - 1e-11, 1))):
        i, j = perfect[0]
        return (
            f"{target[i, j]:g} makes {names[j]} a function of {names[i]}; keep one as an input and "
            "compute the other in the model, or weaken the correlation"
        )
    values, vectors = np.linalg.eigh(gaussian)
    share = np.abs(vectors[:, 0])
    involved = ", ".join(names[i] for i in np.flatnonzero(share > share.max() / 4)[:10])
    cause = (
        "is valid as given, but not positive definite once converted to the normal scores"
        if is_definite(target)
        else "is not positive definite"
    )
    return (
        f"the matrix {cause} (smallest eigenvalue {values[0]:.3g}); weaken the correlations among "
        f"{involved}, or set repair to true for the nearest valid matrix"
    )
