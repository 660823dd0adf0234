"""Which terms of a large basis the runs support: orthogonal matching pursuit with a prior."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from uqflow.numerics.basis import Basis

EXACT = 1e-13  # a share of the scatter that a Gram matrix cannot tell from none
DISTINCT = 1e-9  # the least share of a term that the chosen ones must leave
PATIENCE = 25
ROUNDS = 3
A, B, C, DECAY, FRAC = 1.0, 1.0, 0.5, 0.3, 0.75


@dataclass(frozen=True)
class Products:
    """Sums over the runs of products of terms and centred outputs."""

    count: int
    gram_row: Callable[[int], np.ndarray]
    norms: np.ndarray  # (term,): the diagonal of the Gram matrix
    cross: np.ndarray  # (term, column)
    scatter: float  # of all columns together


@dataclass(frozen=True)
class Choice:
    terms: np.ndarray  # the constant first
    coefficient: np.ndarray  # (term, column)
    residual: float
    merit: float


def choose_terms(basis: Basis, products: Products, most: int) -> np.ndarray:
    most = max(1, min(most, len(basis), max(2, int(FRAC * products.count))))
    simple = _ranks(_simplicity(basis))
    rank, start = simple, np.zeros(1, int)
    size = 1
    for _ in range(ROUNDS):
        penalty = A * np.log1p(rank / (C * size + 1))
        choice = _pursue(products, penalty, start, most)
        choice = _prune(products, penalty, choice)
        if choice.residual <= EXACT * products.scatter or len(choice.terms) == 1:
            break
        size = len(choice.terms)
        rank = 2 / (1 / simple + 1 / _ranks(_promise(basis, choice, products)))
    return np.sort(choice.terms)


def _simplicity(basis: Basis) -> np.ndarray:
    return -(basis.grades + 1.0 * np.count_nonzero(basis.multi_index, axis=1))


def _ranks(merit: np.ndarray) -> np.ndarray:
    """For each term, how many are at least as good."""
    return np.searchsorted(np.sort(-merit), -merit, side="right").astype(float)


def _promise(basis: Basis, choice: Choice, products: Products) -> np.ndarray:
    energy = (choice.coefficient[1:] ** 2).sum(axis=1)
    factors = basis.factors[choice.terms[1:]]
    held = (
        np.bincount(factors.ravel(), np.repeat(energy, factors.shape[1]), basis.degrees.sum() + 1)
        / energy.sum()
    )
    floor = choice.residual / products.scatter
    row = 1
    for degree in basis.degrees:
        own = held[row : row + degree]
        own += floor * DECAY ** np.arange(degree) / len(basis.degrees)
        for k in range(1, degree):
            own[k] = max(own[k], 0.01 * own[k - 1], 0.003 * own[k - 2] if k > 1 else 0)
        row += degree
    held[0] = 1
    return np.log(held + 1e-300)[basis.factors].sum(axis=1)


def _pursue(products: Products, penalty: np.ndarray, start: np.ndarray, most: int) -> Choice:
    count, residual = products.count, products.scatter
    left, cross = products.norms.copy(), products.cross.copy()
    rows, z = np.empty((most, len(left))), np.empty((most, cross.shape[1]))
    least, exact = DISTINCT * np.maximum(products.norms, count), EXACT * products.scatter
    terms, merit, best = [], 0.0, (0.0, 1, residual)
    for step in range(most):
        if step < len(start):
            term = start[step]
        else:
            left[left <= least] = 1e-300
            with np.errstate(over="ignore"):
                gain = np.einsum("tc,tc->t", cross, cross) / left
                score = np.log(residual / np.maximum(residual - gain, exact)) * ((count - step) / 2)
                score -= penalty + B * count / left
            term = np.argmax(score)
            if left[term] <= least[term]:
                break
            merit += score[term]
        pivot = np.sqrt(left[term])
        rows[step] = (products.gram_row(term) - rows[:step, term] @ rows[:step]) / pivot
        z[step] = cross[term] / pivot
        cross -= rows[step, :, None] * z[step]
        left -= rows[step] ** 2
        left[term] = 0
        residual -= z[step] @ z[step]
        terms.append(term)
        if merit >= best[0]:
            best = (merit, step + 1, max(residual, exact))
        if residual <= exact or step > best[1] + PATIENCE:
            break
    merit, size, residual = best
    inverse = lapack.dtrtri(np.triu(rows[:size, terms[:size]]))[0]
    c = Choice(np.array(terms[:size]), inverse @ z[:size], residual, merit)
    object.__setattr__(c, "cov", inverse @ inverse.T)
    return c


def _prune(products: Products, penalty: np.ndarray, choice: Choice) -> Choice:
    cov, coefficient, residual = choice.cov, choice.coefficient.copy(), choice.residual
    kept = np.ones(len(cov), bool)
    count = products.count
    while kept.sum() > 1:
        variance = np.where(kept, np.diag(cov), 1)
        loss = np.einsum("tc,tc->t", coefficient, coefficient) / variance
        score = (
            np.log1p(loss / residual) * ((count - kept.sum() + 1) / 2)
            - penalty[choice.terms]
            - B * count * variance
        )
        score[~kept] = score[0] = np.inf
        term = np.argmin(score)
        if score[term] > 0:
            break
        column = cov[term] / cov[term, term]
        coefficient -= column[:, None] * coefficient[term]
        cov -= column[:, None] * cov[term]
        residual += loss[term]
        kept[term] = False
    return Choice(choice.terms[kept], coefficient[kept], residual, 0)
