"""The dependence among a table's columns: whether there is any, and the Gaussian copula for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np
from scipy import special, stats
from scipy.sparse.csgraph import connected_components

from uqflow.inputs.kernels.mehler import step_coefficients

# Independent columns pass for dependent in at most about 1% of tables, which three tests share.
PAIR_ALARMS, JOINT_ALARMS, SHAPE_ALARMS = 0.006, 0.002, 0.002
# However many rows prove them, correlations and shapes weaker than these change no conclusion.
WEAK_CORRELATION, WEAK_SHAPE = 0.02, 0.1
LEAST_EIGENVALUE = 1e-4
HERMITE_TERMS = 200
MANY_VALUES, SOME_REPETITION = 15, 1.5
SIMULATED_ROWS = 20_000
FEW_VALUES = 32  # up to this many, a column's values are the levels of a grid
COMPARED_ROWS, LEAST_NEIGHBOURS, FIXED_SHARE = 2048, 20, 0.99


@dataclass(frozen=True)
class Dependence:
    gaussian: np.ndarray | None  # the copula's matrix; None for independent columns
    observed: np.ndarray  # the correlations of the normal scores, chance included
    misfits: list[tuple[int, int]]  # pairs that depend in a way that the copula does not show


def find_dependence(x: np.ndarray, unordered: Sequence[int] = ()) -> Dependence:
    """Test the columns of `x`, none constant, on their ranks. `unordered` ones are categories.

    Columns are linked by a correlation, or by a shape that has none, such as a U or a funnel.
    Each group of linked columns keeps all its correlations, and those between groups are 0.
    """
    rows, width = x.shape
    parts = [_features(x[:, j], j in unordered) for j in range(width)]
    owner = np.repeat(np.arange(width), [part.shape[1] for part in parts])
    first = np.searchsorted(owner, np.arange(width))
    features = np.hstack(parts)
    products = np.clip(features.T @ features / rows, -1, 1)
    observed = products[np.ix_(first, first)]
    if width < 2 or rows < 4:
        return Dependence(None, observed, [])

    draws = max(rows / repetition(x), 4)
    chance = _p_values(products, features, draws)
    tested = owner[:, None] < owner
    linear = chance[np.ix_(first, first)]
    strong = np.abs(observed) > WEAK_CORRELATION
    shaped = tested & (chance < SHAPE_ALARMS / tested.sum()) & (np.abs(products) > WEAK_SHAPE)
    linked = strong & (linear < PAIR_ALARMS / special.comb(width, 2)) | _by_column(shaped, first)
    group = connected_components(linked, directed=False)[1]
    together = group[:, None] == group
    # Many correlations that are each too weak to prove may still be too many for chance.
    apart = np.triu(~together)
    total = (special.ndtri(linear[apart] / 2) ** 2).sum()
    if strong[apart].any() and stats.chi2.sf(total, apart.sum()) < JOINT_ALARMS:
        together[:] = True
    if together.sum() == width:
        return Dependence(None, observed, [])

    gaussian = _positive_definite(_undo_ties(observed, x) * together) * together
    suspects = tested & together[np.ix_(owner, owner)]
    misfit = _by_column(_misfit(x, parts, products, gaussian, suspects, draws), first)
    return Dependence(gaussian, observed, [(int(i), int(j)) for i, j in np.argwhere(misfit)])


def redundant_columns(x: np.ndarray) -> dict[int, list[int]]:
    """Each column that earlier ones determine, with these. No column may be constant.

    Such a column rises or falls with one other, or is a linear function of several.
    """
    rows, width = x.shape
    ranks = _standardised(stats.rankdata(x, axis=0))
    alike = np.abs(ranks.T @ ranks / rows) > 1 - 1e-6
    values = _standardised(x)
    # Measured by the bulk, so that one wild row in two columns does not make them equal.
    spread = np.subtract(*np.quantile(values, [0.9, 0.1], axis=0))
    basis = np.empty((width, rows))
    kept: list[int] = []
    found = {}
    for j in range(width):
        span = basis[: len(kept)]
        rest = values[:, j] - (span @ values[:, j]) @ span
        if rows >= 10 and alike[j, kept].any():
            found[j] = [kept[np.argmax(alike[j, kept])]]
        elif rows > len(kept) + 3 and np.abs(rest).max() < 1e-3 * (spread[j] or 1):
            slopes = np.linalg.lstsq(values[:, kept], values[:, j])[0]
            found[j] = [i for i, slope in zip(kept, slopes, strict=True) if abs(slope) > 1e-3]
        else:
            basis[len(kept)] = rest / (np.linalg.norm(rest) or 1)
            kept.append(j)
    return found


def are_levels(x: np.ndarray) -> np.ndarray:
    """Which columns have so few values that these are the levels of a grid.

    Not those that pair off with another's in no order: they are random points, run several times.
    """
    counts = np.array([len(np.unique(column)) for column in x.T])
    found = counts <= FEW_VALUES
    for count in set(counts[found & (counts >= MANY_VALUES)]):
        alike = np.flatnonzero(counts == count)
        points = np.unique(x[:, alike], axis=0)
        if len(alike) > 1 and len(points) == count:
            found[alike] = np.abs(np.corrcoef(stats.rankdata(points, axis=0).T)).min() > 0.9
    return found


def fixing_pairs(x: np.ndarray) -> list[tuple[int, int]]:
    """Pairs (i, j) in which column i fixes column j, though j neither rises nor falls with it.

    No copula holds such a pair. It shows in rows that are neighbours in i, and so alike in j.
    """
    x = np.random.default_rng(0).permutation(np.unique(x, axis=0))[:COMPARED_ROWS]
    ranks = stats.rankdata(x, axis=0)
    pairs = []
    for i, (column, has_levels) in enumerate(zip(x.T, are_levels(x), strict=True)):
        _, first, counts = np.unique(column, return_index=True, return_counts=True)
        order = np.argsort(column, kind="stable") if has_levels else first
        steps = np.diff(ranks[order], axis=0)
        among = ranks[order]
        if has_levels:
            steps, among = steps[np.diff(column[order]) == 0], among[np.repeat(counts > 1, counts)]
        if len(steps) < LEAST_NEIGHBOURS:
            continue
        for j in np.flatnonzero(
            (steps**2).mean(axis=0) / 2 < (1 - FIXED_SHARE) * among.var(axis=0)
        ):
            trend = np.diff(ranks[first, j])
            is_monotonic = (trend >= 0).all() or (trend <= 0).all()
            if not is_monotonic and abs(np.corrcoef(ranks[:, i], ranks[:, j])[0, 1]) < 0.95:
                pairs.append((i, int(j)))
    return pairs


def _standardised(x: np.ndarray) -> np.ndarray:
    centred = x - x.mean(axis=0)
    centred /= np.abs(centred).max(axis=0)  # squares of 1e200 would overflow
    return centred / centred.std(axis=0)


def _cells(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normal scores that part a column's values, and the mean score of each value."""
    shares = counts / counts.sum()
    borders = special.ndtri(np.cumsum(shares[:-1]))
    return borders, -np.diff(stats.norm.pdf(borders), prepend=0, append=0) / shares


def _features(column: np.ndarray, unordered: bool) -> np.ndarray:
    """The normal score, then what shows a shape: the distance from the median, or each level."""
    _, places, counts = np.unique(column, return_inverse=True, return_counts=True)
    table = [_cells(counts)[1]]
    if len(counts) > 2 and unordered:
        table += list(np.eye(len(counts)))
    elif len(counts) > 2:
        table.append(((np.cumsum(counts) - counts / 2) / len(column) - 0.5) ** 2)
    return _standardised(np.column_stack(table)[places])


def repetition(x: np.ndarray) -> float:
    """How often a pair of values recurs beyond chance, as in replicates or a pick-freeze design.

    Such rows are worth fewer draws. Columns of few values cannot tell repetition from dependence.
    """

    def ties(values: np.ndarray) -> float:
        counts = np.unique(values, return_counts=True)[1]
        return float(counts @ (counts - 1))

    fine = list(islice((each for each in x.T if len(np.unique(each)) >= MANY_VALUES), 4))
    excess = [ties(a + 1j * b) - ties(a) * ties(b) / len(x) ** 2 for a, b in pairwise(fine)]
    return 1 + max(0, min(excess, default=0)) / len(x)


def replicated_points(x: np.ndarray) -> np.ndarray | None:
    """For each row, the number of its point, if points recur; as when each is run several times.

    Columns of few values play no part, since a point may be run at each of their levels.
    """
    if repetition(x) < SOME_REPETITION:
        return None
    fine = [j for j, column in enumerate(x.T) if len(np.unique(column)) >= MANY_VALUES]
    return np.unique(x[:, fine], axis=0, return_inverse=True)[1].ravel()


def _p_values(products: np.ndarray, features: np.ndarray, rows: float) -> np.ndarray:
    """The chance of each correlation, or a stronger one, if the rows were shuffled."""
    skewness = (features**3).mean(axis=0)
    # Between columns of few values a correlation moves in steps, of which half is taken off.
    gaps = [np.diff(np.unique(each)).min(initial=np.ptp(each)) for each in features.T]
    size = np.maximum(np.abs(products) - np.outer(gaps, gaps) / (2 * rows), 0)
    chance = special.betainc(rows / 2 - 1, 0.5, 1 - size**2)
    # Two rare values that meet by chance make a correlation that Student's law calls impossible.
    skew = np.outer(skewness, skewness) / np.sqrt(rows) * np.sign(products)
    far = np.abs(skew) > 0.01
    skewed = 2 * stats.pearson3.sf(size[far] * np.sqrt(rows - 1), skew[far])
    chance[far] = np.maximum(chance[far], skewed)
    return np.clip(chance, 1e-300, 1)


def _by_column(flags: np.ndarray, first: np.ndarray) -> np.ndarray:
    return np.logical_or.reduceat(np.logical_or.reduceat(flags, first, axis=0), first, axis=1)


def _undo_ties(observed: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Ties weaken a correlation. Mehler's formula says by how much, and bisection inverts it."""
    counts = [np.unique(column, return_counts=True)[1] for column in x.T]
    tied = np.array([each.max() > max(1, 0.02 * len(x)) for each in counts])
    series = np.zeros((HERMITE_TERMS + 1, len(counts)))
    series[1] = 1
    for column in np.flatnonzero(tied):
        series[1:, column] = _hermite_series(counts[column])
    i, j = np.nonzero(np.triu(tied[:, None] | tied, 1))
    terms, rho = series[:, i] * series[:, j], np.zeros(len(i))
    for step in 0.5 ** np.arange(1, 30):
        reached = np.polynomial.polynomial.polyval(rho, terms, tensor=False)
        rho += np.where(reached < observed[i, j], step, -step)
    gaussian = observed.copy()
    gaussian[i, j] = gaussian[j, i] = rho
    return gaussian


def _hermite_series(counts: np.ndarray) -> np.ndarray:
    """The orthonormal Hermite coefficients, from degree 1, of a column's standardised score."""
    borders, scores = _cells(counts)
    series = step_coefficients(borders, np.diff(scores), HERMITE_TERMS)
    return series / np.sqrt(np.average(scores**2, weights=counts))


def _positive_definite(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    raised = (vectors * np.maximum(values, LEAST_EIGENVALUE)) @ vectors.T
    raised = (raised + raised.T) / 2 / np.sqrt(np.outer(raised.diagonal(), raised.diagonal()))
    np.fill_diagonal(raised, 1)
    return raised


def _misfit(
    x: np.ndarray,
    parts: Sequence[np.ndarray],
    products: np.ndarray,
    gaussian: np.ndarray,
    suspects: np.ndarray,
    draws: float,
) -> np.ndarray:
    """Where the features' correlations differ from those of the same values under the copula."""
    rows, copies = len(x), -(-SIMULATED_ROWS // len(x))
    rng = np.random.default_rng(0)
    z = rng.standard_normal((rows * copies, len(gaussian))) @ np.linalg.cholesky(gaussian).T
    ranks = z.argsort(axis=0).argsort(axis=0) // copies
    drawn = np.hstack([part[x[:, j].argsort()[ranks[:, j]]] for j, part in enumerate(parts)])
    expected = drawn.T @ drawn / len(drawn)
    variance = ((drawn**2).T @ drawn**2 / len(drawn) - expected**2) * (1 / draws + 1 / len(drawn))
    limit = special.ndtri(0.005 / suspects.sum()) ** 2 * variance
    return suspects & ((products - expected) ** 2 > np.maximum(limit, WEAK_SHAPE**2))
