"""The problems of the accuracy suite, and true Sobol' indices that owe nothing to uqflow.

Most come from the `uqtestfuns` package (Wicaksono and Hecht, 2023). The rest are of kinds that it
lacks: inputs over decades, skewed outputs, far modes, idle inputs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
import uqtestfuns
from scipy import stats
from scipy.stats import qmc

import uqflow as uq

TRUTH_POINTS = 2**20
UNIT, NORMAL = stats.uniform(), stats.norm()

# By name, with the number of inputs where the package leaves that open.
PUBLIC = {
    **dict.fromkeys(
        """Alemazkoor20D Borehole CantileverBeam2D Cheng2D DampedOscillator Dette8D DetteCurved
        DetteExp Flood FourBranch Franke1 Friedman10D Ishigami LimNonPoly LinkletterDecCoeffs
        McLainS4 Moon3D OTLCircuit OTLCircuit20D Piston Piston20D RobotArm RSSpeedReducerShaft
        Webster2D UndampedOscillator Welch20D WingWeight""".split()  # noqa: SIM905
    ),
    "BratleyD": 6,
    "GenzCornerPeak": 4,
    "GenzGaussian": 5,
    "GenzOscillatory": 5,
    "Rosenbrock": 4,
    "SobolG": 6,
    "SobolLevitan": 6,
}


@dataclass(frozen=True)
class Problem:
    laws: list  # frozen SciPy distributions
    function: Callable[[np.ndarray], np.ndarray]  # of (point, input)
    exact: np.ndarray | None = None  # (first order or total, input), if there is a closed form
    bounds: dict | None = None  # of the truncated inputs, by position

    def inputs(self) -> uq.Inputs:
        bounds = self.bounds or {}
        laws = {
            f"x{i}": uq.distribution(law, truncate=bounds.get(i)) for i, law in enumerate(self.laws)
        }
        return uq.Inputs(laws)

    def truth(self, seed: int = 0) -> np.ndarray:
        """In closed form, on a grid, or by the estimators of Saltelli (2010) and Jansen (1999)."""
        if self.exact is not None:
            return self.exact
        width = len(self.laws)
        if width <= 4 and np.isfinite([law.support() for law in self.laws]).all():
            return self._on_grid()
        u = qmc.Sobol(2 * width, rng=seed).random(TRUTH_POINTS) + 2.0**-31
        a, b = (self._values(half) for half in np.split(u, 2, axis=1))
        f_a, f_b = self.function(a), self.function(b)
        indices = []
        for i in range(width):
            change = self.function(np.where(np.arange(width) == i, b, a)) - f_a
            indices.append([np.mean((f_b - f_b.mean()) * change), np.mean(change**2) / 2])
        return np.transpose(indices) / np.var([f_a, f_b])

    def _on_grid(self) -> np.ndarray:
        nodes, weights = np.polynomial.legendre.leggauss(48)
        axes = self._values(np.outer(nodes + 1, np.full(len(self.laws), 0.5))).T
        x = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        y = self.function(x.reshape(-1, len(axes))).reshape(x.shape[:-1])

        def variance(given: set[int]) -> float:
            mean = y
            for axis in sorted(set(range(y.ndim)) - given, reverse=True):
                mean = np.average(mean, axis, weights)
            mass = reduce(np.multiply.outer, [weights] * mean.ndim)
            return np.average((mean - np.average(mean, weights=mass)) ** 2, weights=mass)

        every = set(range(y.ndim))
        whole = variance(every)
        return np.array([[variance({i}), whole - variance(every - {i})] for i in every]).T / whole

    def _values(self, u: np.ndarray) -> np.ndarray:
        columns = []
        for i, law in enumerate(self.laws):
            low, high = law.cdf((self.bounds or {}).get(i, (-np.inf, np.inf)))
            columns.append(law.ppf(low + (high - low) * u[:, i]))
        return np.column_stack(columns)


def public(name: str, width: int | None) -> Problem:
    function = getattr(uqtestfuns, name)(**({"input_dimension": width} if width else {}))
    laws, bounds = [], {}
    for i, marginal in enumerate(function.prob_input.marginals):
        kind, (first, second, *rest) = marginal.distribution, marginal.parameters
        if kind.startswith("trunc-"):
            kind, bounds[i] = kind.removeprefix("trunc-"), rest
        if kind == "triangular":
            laws.append(stats.triang((rest[0] - first) / (second - first), first, second - first))
        elif kind == "lognormal":
            laws.append(stats.lognorm(second, scale=np.exp(first)))
        elif kind == "uniform":
            laws.append(stats.uniform(first, second - first))
        else:
            laws.append({"normal": stats.norm, "gumbel": stats.gumbel_r}[kind](first, second))
    if name == "CantileverBeam2D":  # it divides by a normal input, and so has no variance
        bounds = {i: law.ppf([1e-4, 1 - 1e-4]).tolist() for i, law in enumerate(laws)}
    return Problem(laws, function, bounds=bounds)


def product(laws: list, factors: list[Callable]) -> Problem:
    """y = Π factor(x), whose indices follow from each factor's first two moments."""
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    spreads = []
    for law, factor in zip(laws, factors, strict=True):
        values = factor(np.where(z < 0, law.ppf(NORMAL.cdf(z)), law.isf(NORMAL.sf(z))))
        spreads.append(weights.sum() * (weights @ values**2) / (weights @ values) ** 2 - 1)
    v = np.array(spreads)
    whole = np.prod(1 + v)
    return Problem(
        laws,
        lambda x: np.prod([factor(each) for factor, each in zip(factors, x.T, strict=True)], 0),
        np.array([v, v * whole / (1 + v)]) / (whole - 1),
    )


def powers(laws: list, exponents: list[float]) -> Problem:
    return product(laws, [lambda x, p=p: x**p for p in exponents])


def exponential(rates: list[float]) -> Problem:
    return product([NORMAL] * len(rates), [lambda x, r=r: np.exp(r * x) for r in rates])


def _resonance(x):
    k, m, w, damping = x.T
    return 1 / np.hypot(k - m * w**2, 2 * damping * w * np.sqrt(k * m))


def _ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def own() -> dict[str, Problem]:
    decades, angle = stats.loguniform, stats.uniform(-np.pi, 2 * np.pi)
    sulfur = [0.14, 0.405, 0.405, 0.336, 0.262, 0.182, 0.336, 0.095, 0.182]
    return {
        "Arrhenius rate": product(
            [stats.lognorm(0.5), stats.uniform(-1, 2), stats.triang(0.3)],
            [lambda a: a, lambda e: np.exp(-2.5 * e), lambda t: np.exp(-3 / (0.5 + t))],
        ),
        "Basquin life": powers(
            [stats.lognorm(0.4), stats.norm(100, 6), stats.uniform(1, 0.3), stats.lognorm(0.05)],
            [1, -8, -8, 4],
        ),
        "dose over decades": powers(
            [decades(1e-4, 1e-1), decades(1, 100), decades(0.1, 1), stats.uniform(1, 1)],
            [1, -1, 0.5, 2],
        ),
        "exponential of normals": exponential([1.2, 0.8, 0.5, 0.3, 0.1]),
        "exponential of 15 normals": exponential([0.8 * 0.8**i for i in range(15)]),
        "sulfur forcing": powers([stats.lognorm(s) for s in sulfur], [1, 1, 1, 1, 1, 1, 1, 1, 2]),
        "pH": Problem(
            [decades(1e-6, 1), UNIT, decades(1e-3, 1e3)],
            lambda x: np.log10(x[:, 0]) + 6 * x[:, 1] - 0.5 * np.log10(x[:, 2]),
        ),
        "saturation over decades": Problem(
            [decades(1e-3, 1e2), decades(1e-2, 1e1), stats.uniform(0.5, 1)],
            lambda x: x[:, 2] * x[:, 0] / (x[:, 0] + x[:, 1]) - 0.5,
        ),
        "sum over decades": Problem(
            [decades(1e-5, 1), decades(1e-4, 1), UNIT, UNIT],
            lambda x: 2 * x[:, 0] * (1 + x[:, 2]) - 3 * x[:, 1] + x[:, 3],
        ),
        "decay over decades": Problem(
            [decades(1e-3, 10), stats.uniform(1, 4), stats.lognorm(0.3)],
            lambda x: x[:, 2] * np.exp(-x[:, 0] * x[:, 1]),
        ),
        "resonance": Problem(
            [*map(stats.norm, [1, 1, 0.8], [0.08, 0.05, 0.04]), stats.uniform(0.01, 0.02)],
            _resonance,
        ),
        "Ishigami with 12 idle inputs": Problem([angle] * 15, _ishigami),
        "gust load": Problem(
            [stats.gumbel_r(20, 4), stats.gamma(4, scale=0.3), stats.norm(1, 0.1), stats.expon()],
            lambda x: x[:, 0] ** 2 * x[:, 2] / 300 + x[:, 1] ** 1.5 - np.sqrt(x[:, 3]),
        ),
        "weakest link": Problem(
            [stats.weibull_min(4), stats.weibull_min(6, scale=1.1), stats.lognorm(0.2), NORMAL],
            lambda x: x[:, :3].min(axis=1) + 0.05 * x[:, 3],
        ),
        "excess over a threshold": Problem(
            [stats.lognorm(0.5), stats.norm(2, 0.3), UNIT],
            lambda x: np.maximum(x[:, 0] - x[:, 1] + 0.5, 0) * (1 + x[:, 2]),
        ),
        "two lognormal paths": Problem(
            [stats.lognorm(0.7), stats.lognorm(0.4), stats.lognorm(0.6), stats.lognorm(0.3)],
            lambda x: x[:, 0] * x[:, 1] + 1.5 * x[:, 2] / x[:, 3],
        ),
    }


@cache
def problems() -> dict[str, Problem]:
    """In the order of their names. Thresholds were set on the first, the third, and so on."""
    found = {name: public(name, width) for name, width in PUBLIC.items()} | own()
    return {name: found[name] for name in sorted(found, key=str.lower)}
