"""A piecewise cubic that stands in for a costly rising function x(z), and checks its own error."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

HALF_WIDTH = 5  # all but 6 in 10⁷ normal scores lie within it
PANELS = 40
NODES = 13  # exact values in a panel
CELLS = 32  # cubics in a panel
TOLERANCE = 1e-10  # in z


class QuantileTable:
    """Exact values fix a polynomial on each panel, and short cubics are cut from it.

    So a few hundred exact values suffice, which matters for laws that find each by a search. A
    panel that misses the tolerance, as at a kink, holds NaN.
    """

    def __init__(self, exact: Callable[[np.ndarray], np.ndarray]) -> None:
        nodes, to_series, to_cubics = _weights()
        width = 2 * HALF_WIDTH / PANELS
        starts = -HALF_WIDTH + width * np.arange(PANELS)[:, None]
        with np.errstate(all="ignore"):
            x = exact(starts + width * nodes)
            rise = x - x[:, :1]
            # einsum, unlike BLAS, rounds alike for any number of threads.
            cubics = np.einsum("kcn,pn->kpc", to_cubics, rise)
            cubics[0] += x[:, :1]
            # What the series leaves out, and then what the cubics leave out of the series.
            error = np.abs(np.einsum("kn,pn->pk", to_series[-2:], rise)).sum(axis=1)
            error += np.abs(np.diff(cubics[3], axis=1)).max(axis=1) / 512
            slope = (np.diff(x, axis=1) / np.diff(width * nodes)).min(axis=1)
            rounding = 4 * np.spacing(np.abs(x).max(axis=1))
            cubics[:, ~(error <= TOLERANCE * slope + rounding)] = np.nan
        self._cubics = np.pad(cubics.reshape(4, -1), ((0, 0), (1, 1)), constant_values=np.nan)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """x at finite scores; NaN where the table yields to the exact function."""
        position = z * (PANELS * CELLS / (2 * HALF_WIDTH))
        start = np.floor(position)
        position -= start
        cell = start.astype(np.intp)
        cell += PANELS * CELLS // 2 + 1
        x = self._cubics[3].take(cell, mode="clip")
        for coefficients in self._cubics[2::-1]:
            x *= position
            x += coefficients.take(cell, mode="clip", out=start)
        return x


@cache
def _weights() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes in [0, 1], and the maps from values there to a Chebyshev series and to the cubics."""
    nodes = chebyshev.chebpts2(NODES)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, NODES - 1))
    local = (chebyshev.chebpts1(4) + 1) / 2
    places = 2 * (np.arange(CELLS)[:, None] + local) / CELLS - 1
    to_powers = np.linalg.inv(np.vander(local, increasing=True))
    values = chebyshev.chebvander(places, NODES - 1)
    return (nodes + 1) / 2, to_series, np.einsum("kl,clm,mn->kcn", to_powers, values, to_series)
