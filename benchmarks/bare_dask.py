"""The least that a large study could cost: draw, evaluate, write, and sum Gram matrices.

It has no status, checksum, sync, interval or q2. Usage: bare_dask.py RUNS STORE
"""

import sys
from itertools import combinations_with_replacement

import dask
import dask.array as da
import numpy as np
from distributed import Client

INPUTS, DEGREE, CHUNK, BLOCK = 10, 3, 2**16, 4096
TERMS = [t for k in range(DEGREE + 1) for t in combinations_with_replacement(range(INPUTS), k)]
PARENTS = [TERMS.index(term[:-1]) for term in TERMS]


def gram(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    total = np.zeros((len(TERMS) + 1,) * 2)
    for start in range(0, len(x), BLOCK):
        columns = np.ascontiguousarray(x[start : start + BLOCK].T)
        values = np.empty((len(TERMS) + 1, columns.shape[1]))
        values[0], values[-1] = 1, y[start : start + BLOCK]
        for row, term in enumerate(TERMS[1:], 1):
            np.multiply(values[PARENTS[row]], columns[term[-1]], out=values[row])
        total += values @ values.T
    return total


def main(runs: int, store: str) -> None:
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, **local):
        x = da.random.default_rng(0).uniform(-1, 1, (runs, INPUTS), chunks=(CHUNK, INPUTS))
        y = da.exp((x / np.arange(1, INPUTS + 1)).sum(axis=1))
        writes = [
            a.to_zarr(store, component=name, compute=False) for name, a in (("x", x), ("y", y))
        ]
        blocks = zip(x.to_delayed().ravel(), y.to_delayed(), strict=True)
        dask.compute(sum(dask.delayed(gram)(*pair) for pair in blocks), *writes)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
