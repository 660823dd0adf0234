"""Functions of one input that are orthonormal under its distribution, and their Gauss rules."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

Recurrence = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class NormalScore:
    """The map from x to its normal score z, as a spline in a variable that tames the tails.

    With two knots it is linear in that variable, and so serves for a plain logarithm too.
    """

    side: int  # 1 if x is bounded below, -1 if above, 0 if neither
    origin: float  # that bound, or else the median
    scale: float
    tamed: list[float]
    z: list[float]

    def tame(self, x: np.ndarray) -> np.ndarray:
        distance = (x - self.origin) / self.scale
        if not self.side:
            return np.arcsinh(distance)
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.side * np.log(self.side * distance)

    def inverse(self, z: np.ndarray) -> np.ndarray:
        """For a map of two knots."""
        tamed = self.tamed[0] + (z - self.z[0]) * np.diff(self.tamed) / np.diff(self.z)
        distance = self.side * np.exp(self.side * tamed) if self.side else np.sinh(tamed)
        return self.origin + self.scale * distance

    def __call__(self, x: np.ndarray) -> np.ndarray:
        tamed = self.tame(x)
        if len(self.z) == 2:
            slope = (self.z[1] - self.z[0]) / (self.tamed[1] - self.tamed[0])
            return self.z[0] + slope * (tamed - self.tamed[0])
        # Beyond the table lies less probability than a float can tell from none.
        return self._spline(np.clip(tamed, self.tamed[0], self.tamed[-1]))

    @cached_property
    def _spline(self) -> Callable[[np.ndarray], np.ndarray]:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.tamed, self.z)


@dataclass(frozen=True)
class Polynomials:
    """Polynomials in t = (x − shift) / scale, or in a `score` of x.

    They follow t p[k] = b[k] p[k + 1] + a[k] p[k] + b[k − 1] p[k − 1], from p[0] = 1.
    """

    name: str
    a: np.ndarray
    b: np.ndarray
    shift: float = 0.0
    scale: float = 1.0
    score: NormalScore | None = None

    @property
    def size(self) -> int:
        """How many polynomials are known, and so the most points of a Gauss rule."""
        return len(self.a)

    def values(self, x: np.ndarray, degree: int) -> np.ndarray:
        """The polynomials up to `degree` at physical points: (degree + 1, point)."""
        return self.at(self.variable(x), degree)

    def variable(self, x: np.ndarray) -> np.ndarray:
        return self.score(x) if self.score else (x - self.shift) / self.scale

    def physical(self, t: np.ndarray) -> np.ndarray:
        """The inverse of `variable`, unless that is a spline."""
        return self.score.inverse(t) if self.score else self.shift + self.scale * t

    def at(self, t: np.ndarray, degree: int) -> np.ndarray:
        table = np.empty((degree + 1, len(t)))
        table[0] = 1
        for k in range(degree):
            row = np.subtract(t, self.a[k], out=table[k + 1])
            if k:
                row *= table[k]
                row -= self.b[k - 1] * table[k - 1]
            row /= self.b[k]
        return table

    def gauss(self, points: int) -> tuple[np.ndarray, np.ndarray]:
        """Nodes in t, and weights that sum to 1. It has fewer points if no more are known."""
        points = min(points, self.size)
        nodes, vectors = linalg.eigh_tridiagonal(self.a[:points], self.b[: points - 1])
        weights = vectors[0] ** 2
        # Eigenvectors lose the relative accuracy of tiny weights, which multiply huge values.
        tiny = weights < 1e-8
        with np.errstate(over="ignore", invalid="ignore"):
            weights[tiny] = np.nan_to_num(1 / (self.at(nodes[tiny], points - 1) ** 2).sum(axis=0))
        if not self.a[:points].any():
            nodes, weights = (nodes - nodes[::-1]) / 2, (weights + weights[::-1]) / 2
        return nodes, weights / weights.sum()

    def describe(self) -> dict[str, object]:
        score = asdict(self.score) if self.score else None
        recurrence = {"a": self.a.tolist(), "b": self.b.tolist()}
        return vars(self) | recurrence | {"score": score}


@dataclass(frozen=True)
class Contrasts:
    """For categories 0, 1, ...: function k sets category k − 1 against all later ones.

    Categories have no order, so every contrast counts as a term of degree 1.
    """

    categories: np.ndarray
    weights: np.ndarray
    name: str = "contrasts"

    @property
    def size(self) -> int:
        return len(self.weights)

    def values(self, x: np.ndarray, degree: int) -> np.ndarray:
        own, category = self.weights[:degree, None], self.categories[:degree, None]
        later = np.cumsum(self.weights[::-1])[::-1][1 : degree + 1, None]
        contrasts = (own * (x > category) - later * (x == category)) / np.sqrt(
            own * later * (own + later)
        )
        contrasts[:, ~np.isin(x, self.categories)] = np.nan
        return np.vstack([np.ones(len(x)), contrasts])

    at = values

    def gauss(self, points: int) -> tuple[np.ndarray, np.ndarray]:
        """Every category, whatever `points` is: no smaller rule is exact."""
        return self.categories, self.weights

    def describe(self) -> dict[str, object]:
        return {"categories": self.categories.tolist(), "weights": self.weights.tolist()}


Family = Polynomials | Contrasts


def family_from(described: dict[str, Any]) -> Family:
    """The inverse of `describe`."""
    if "categories" in described:
        return Contrasts(np.array(described["categories"]), np.array(described["weights"]))
    return Polynomials(
        described["name"],
        np.array(described["a"]),
        np.array(described["b"]),
        described["shift"],
        described["scale"],
        described["score"] and NormalScore(**described["score"]),
    )


def hermite(size: int) -> Recurrence:
    """For the standard normal distribution."""
    return np.zeros(size), np.sqrt(np.arange(1.0, size))


def laguerre(size: int, shape: float) -> Recurrence:
    """For the gamma distribution of scale 1."""
    k = np.arange(float(size))
    return 2 * k + shape, np.sqrt(k[1:] * (k[1:] + shape - 1))


def jacobi(size: int, left: float, right: float) -> Recurrence:
    """For the beta law with these shapes, stretched to [−1, 1]. Shapes of 1 give Legendre's."""
    total = left + right
    k = np.arange(1.0, size)
    s = 2 * k + total - 2
    a = np.append((left - right) / total, (left - right) * (total - 2) / (s * (s + 2)))
    # The ratio is 1 at k = 1, also where both of its parts vanish.
    ratio = np.append(1.0, (k[1:] + total - 2) / (s[1:] - 1))[: size - 1]
    return a, np.sqrt(4 * k * (k + left - 1) * (k + right - 1) * ratio / (s**2 * (s + 1)))


def lanczos(size: int, t: np.ndarray, weights: np.ndarray) -> Recurrence:
    """For a distribution given as nodes and weights. It stops early when the nodes are used up."""
    size = min(size, len(t))
    vectors = np.zeros((size, len(t)))
    vectors[0] = np.sqrt(weights / weights.sum())
    a, b = [t @ vectors[0] ** 2], []
    for k in range(1, size):
        vector = t * vectors[k - 1]
        before = np.linalg.norm(vector)
        for _ in range(2):
            vector -= (vectors[:k] @ vector) @ vectors[:k]
        norm = np.linalg.norm(vector)
        if norm <= 1e-10 * before:
            break
        vectors[k] = vector / norm
        a.append(t @ vectors[k] ** 2)
        b.append(norm)
    return np.array(a), np.array(b)
