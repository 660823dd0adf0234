"""Reliability problems: failure is g < 0. Names such as RP8 are those of TNO's public RPRepo set.

A probability that is no closed form agrees within 2% with quadrature, or with millions of draws of
importance sampling in plain NumPy. It may differ in its last digits from the published one.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

import uqflow as uq

ROOT_2 = np.sqrt(2)
N = stats.norm()


@dataclass(frozen=True)
class Problem:
    laws: list  # SciPy's frozen distributions
    g: Callable[..., np.ndarray]  # of one column for each input
    probability: float
    gaussian: dict[tuple[int, int], float] = field(default_factory=dict)

    def inputs(self) -> uq.Inputs:
        pairs = {(f"x{i + 1}", f"x{j + 1}"): value for (i, j), value in self.gaussian.items()}
        return uq.Inputs({f"x{i + 1}": law for i, law in enumerate(self.laws)}, gaussian=pairs)

    def model(self) -> uq.Model:
        g = self.g
        return uq.Model(lambda x: g(*x.T), array=True, vectorized=True)

    def correlation(self) -> np.ndarray:
        matrix = np.eye(len(self.laws))
        for (i, j), value in self.gaussian.items():
            matrix[i, j] = matrix[j, i] = value
        return matrix


def normals(*moments: tuple[float, float]) -> list:
    return [stats.norm(*each) for each in moments]


def lognormal(mean: float, std: float) -> object:
    ratio = 1 + (std / mean) ** 2
    return stats.lognorm(np.sqrt(np.log(ratio)), scale=mean / np.sqrt(ratio))


def gumbel(mean: float, std: float) -> object:
    scale = std * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def least(*values: np.ndarray) -> np.ndarray:
    return np.min(values, axis=0)


def four_branch(a, b):
    bowl, ridge = 3 + 0.1 * (a - b) ** 2 - np.abs(a + b) / ROOT_2, 7 / ROOT_2 - np.abs(a - b)
    return least(bowl, ridge)


def misleading(a, b):
    first = np.where(a <= 3.5, 0.85 - 0.1 * a, 4 - a)
    return least(first, np.where(b <= 2, 2.3 - b, 0.5 - 0.1 * b))


def shaft(strength, diameter, load, length, torque):
    return strength - 32 / (np.pi * diameter**3) * np.hypot(load * length / 4, torque)


def rp38(a, b, c, d, e, f, h):
    shape = (d**2 - 4 * e * f * h**2 + d * (f + 4 * e + 2 * f * h)) / (d * e * (d + f + 2 * f * h))
    return 15.59e4 - a * b**3 / (2 * c**3) * shape


def rp55(a, b):
    gap = np.abs(a - b)
    return least(0.2 + 0.6 * gap**4 - gap / ROOT_2, 5 / ROOT_2 - 2.2 - gap)


def rp57(a, b):
    return least(np.maximum(b**3 - a**2 + 3, 2 - a - 8 * b), (a + 3) ** 2 + (b + 3) ** 2 - 4)


def rp60(a, b, c, d, load):
    after_one = np.maximum(d, least(b, c)) - load
    return least(a - load, np.maximum(least(b, c, d) - load / 2, after_one))


def rp91(a, b, c, d, e):
    first = 0.847 + 0.96 * b + 0.986 * c - 0.216 * d + 0.077 * b**2 + 0.11 * c**2 + 7 / 378 * d**2
    first = first - b * c - 0.106 * b * d - 0.11 * c * d
    stress = np.maximum(np.sqrt(c**2 + d**2 - c * d + 3 * e**2), np.abs(d))
    return least(first, 84000 * a / stress - 1)


def oscillator(mass, k1, k2, reach, time, force):
    stiffness = k1 + k2
    return 3 * reach - np.abs(2 * force / stiffness * np.sin(np.sqrt(stiffness / mass) * time / 2))


def hardening(a, b, c):
    """Past the limit the output rises a hundred times more slowly, as a stress does past yield."""
    elastic = (a + 2 * b + 2 * c) / 3 - 4.5
    return -np.minimum(elastic, elastic / 100)


def frame(m1, m2, m3, m4, m5, wind, weight):
    """The three ways in which a portal frame collapses."""
    sway, beam = m1 + m2 + m4 + m5 - 5 * wind, m2 + 2 * m3 + m4 - 5 * weight
    return least(sway, beam, m1 + 2 * m3 + 2 * m4 + m5 - 5 * wind - 5 * weight)


FIRST = {
    "RP8": Problem(
        [*[lognormal(120, 12)] * 4, lognormal(50, 10), lognormal(40, 8)],
        lambda a, b, c, d, e, f: a + 2 * b + 2 * c + d - 5 * e - 5 * f,
        7.898e-4,
    ),
    "RP22": Problem([N] * 2, lambda a, b: 2.5 - (a + b) / ROOT_2 + 0.1 * (a - b) ** 2, 4.207e-3),
    "RP28": Problem(
        normals((78064, 11710), (0.0104, 0.00156)), lambda a, b: a * b - 146.14, 1.453e-7
    ),
    "RP75": Problem([N] * 2, lambda a, b: 3 - a * b, 9.819e-3),
    "RP89": Problem([N] * 2, lambda a, b: least(8 - a**2 - b, 6 - a / 5 - b), 5.47e-3),
    "four branches": Problem([N] * 2, four_branch, 2.223e-3),
    "RP107": Problem([N] * 10, lambda *x: 5 * np.sqrt(10) - sum(x), N.sf(5)),
    "RP54": Problem([stats.expon()] * 20, lambda *x: sum(x) - 8.951, stats.gamma(20).cdf(8.951)),
}
WIDE = {
    "RP63": Problem([N] * 100, lambda a, *x: 0.1 * np.sum(np.square(x), axis=0) - 4.5 - a, 3.77e-4)
}
MISLEADING = {"RP110": Problem([N] * 2, misleading, 1 - N.cdf(4) * N.cdf(5))}
MORE = {
    "RP14": Problem(
        [
            stats.uniform(70, 10),
            stats.norm(39, 0.1),
            gumbel(1500, 350),
            *normals((400, 0.1), (25e4, 35e3)),
        ],
        shaft,
        7.73e-4,
    ),
    "RP24": Problem(
        normals((10, 3), (10, 3)),
        lambda a, b: 2.5 - 0.2357 * (a - b) + 0.00463 * (a + b - 20) ** 4,
        2.86e-3,
    ),
    "RP25": Problem([N] * 2, lambda a, b: np.maximum(a**2 - 8 * b + 16, b - 16 * a + 32), 4.15e-5),
    "RP31": Problem([N] * 2, lambda a, b: 2 - b + 256 * a**4, 3.227e-3),
    "RP33": Problem([N] * 3, lambda a, b, c: least(3 * np.sqrt(3) - a - b - c, 3 - c), 2.576e-3),
    "RP35": Problem(
        [N] * 2,
        lambda a, b: least(2 - b + np.exp(-0.1 * a**2) + (0.2 * a) ** 4, 4.5 - a * b),
        3.479e-3,
    ),
    "RP38": Problem(
        [stats.norm(m, m / 10) for m in (350, 50.8, 3.81, 173, 9.38, 33.1, 0.036)], rp38, 8.06e-3
    ),
    "RP53": Problem(
        normals((1.5, 1), (2.5, 1)),
        lambda a, b: np.sin(2.5 * a) + 2 - (a**2 + 4) * (b - 1) / 20,
        3.132e-2,
    ),
    "RP55": Problem([stats.uniform(-1, 2)] * 2, rp55, 0.56),
    "RP57": Problem([N] * 2, rp57, 2.82e-2),
    "RP60": Problem(
        [*(lognormal(m, m / 10) for m in (2200, 2100, 2300, 2000)), lognormal(1200, 480)],
        rp60,
        4.48e-2,
    ),
    "RP77": Problem(
        normals((10, 0.5), (0, 1), (4, 1)),
        lambda a, b, c: np.where(c <= 5, a - b - c, c - b),
        2.69e-7,
    ),
    "RP91": Problem(
        normals((0.07433, 0.005), (0.1, 0.01), (13, 60), (4751, 48), (-684, 11)), rp91, 6.97e-4
    ),
    "RP111": Problem([N] * 2, lambda a, b: 12.5 - np.abs(a * b), 8.035e-7),
    "oscillator": Problem(
        normals((1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), (1, 0.2), (0.6, 0.1)),
        oscillator,
        9.08e-6,
    ),
    "frame": Problem([*[lognormal(150, 15)] * 5, gumbel(50, 10), gumbel(55, 10)], frame, 5.56e-4),
    "five bars": Problem([N] * 5, lambda *x: 4.5 - np.max(x, axis=0), 1 - N.cdf(4.5) ** 5),
    "three in parallel": Problem([N] * 3, lambda *x: 2 - least(*x), N.sf(2) ** 3),
    "ball": Problem([N] * 4, lambda *x: 28 - np.sum(np.square(x), axis=0), stats.chi2(4).sf(28)),
    "two oblique": Problem(
        [N] * 6,
        lambda a, b, c, d, e, f: least(
            4.5 - (a + b + c) / np.sqrt(3), 3 * (4.5 - (d - e + f) / np.sqrt(3))
        ),
        1 - N.cdf(4.5) ** 2,
    ),
    "fatigue life": Problem(
        [stats.lognorm(0.6), stats.lognorm(0.25), stats.lognorm(0.3)],
        lambda c, stress, damage: c * damage / stress**3 - 0.01,
        N.cdf(np.log(0.01) / np.sqrt(0.36 + 9 * 0.0625 + 0.09 - 2 * 0.5 * 3 * 0.6 * 0.25)),
        {(0, 1): 0.5},
    ),
    "steep second mode": Problem(
        [N] * 4, lambda a, b, c, d: least(4 - a, 5 * (4 - (b - c) / ROOT_2)), 1 - N.cdf(4) ** 2
    ),
    "band": Problem([N] * 7, lambda *x: 4.5 - np.abs(sum(x)) / np.sqrt(7), 2 * N.sf(4.5)),
    "jump": Problem(
        [N] * 3, lambda a, b, c: 5 - a - 2 * (b > 1), N.sf(1) * N.sf(3) + N.cdf(1) * N.sf(5)
    ),
    "contact": Problem(
        normals((2, 0.3), (0, 0.4)), lambda gap, d: np.maximum(gap - d, 0) - 0.001, N.sf(3.998)
    ),
    "hardening": Problem([N] * 3, hardening, N.sf(4.5)),
    "overtopping": Problem(
        [N] * 3, lambda *x: 0.001 - np.maximum(sum(x) - 6.999, 0), N.sf(7 / np.sqrt(3))
    ),
    "corner": Problem([stats.uniform()] * 3, lambda *x: 2.95 - sum(x), 0.05**3 / 6),
    "heavy tails": Problem([stats.cauchy()] * 2, lambda a, b: 2000 - a - b, stats.cauchy.sf(1000)),
}
PROBLEMS = FIRST | WIDE | MISLEADING | MORE
