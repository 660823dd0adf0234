"""The seed of each run of a stochastic model. It is part of the results, so it never changes."""

import hashlib

import numpy as np

SEED = "seed"
_MASK = 2**31 - 1  # so that a solver can read it as a signed 32-bit integer


def run_seeds(design_seed: int, ids: np.ndarray) -> np.ndarray:
    """Each step can be undone, so the first 2³¹ runs of a design all get different seeds."""
    keys = np.frombuffer(hashlib.sha256(str(design_seed).encode()).digest()[:12], "<u4")
    seeds = ids.astype(np.int64) & _MASK
    for key in keys.tolist():
        seeds = ((seeds + key) & _MASK) * 0x2C1B3C6D & _MASK
        seeds ^= seeds >> 15
    return seeds
