"""Designs as independent standard normal scores. A point depends on the seed and its index alone.

Each function returns points `start` to `stop` of a design of `size`, with shape (width, point),
in a time that does not depend on `start`.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from uqflow.designs.kernels.sobol_sequence import BITS, sobol_integers

STREAM_ROWS = 2**11
MAX_SHUFFLED = 2**12
EDGE = 2.0**-53


def random(seed: int, width: int, start: int, stop: int, size: int) -> np.ndarray:
    return _from_streams(np.random.Generator.standard_normal, seed, width, start, stop)


def sobol(seed: int, width: int, start: int, stop: int, size: int) -> np.ndarray:
    # The middle of a cell is never 0 or 1.
    uniform = sobol_integers(seed, width, start, stop).view(np.int64) + 0.5
    uniform *= 2.0**-BITS
    return special.ndtri(uniform, out=uniform)


def halton(seed: int, width: int, start: int, stop: int, size: int) -> np.ndarray:
    """Each digit of each coordinate has a random permutation of its own (Owen, 2017)."""
    uniform = np.empty((width, stop - start))
    for axis, base in enumerate(_primes(width)):
        digits = int(BITS / math.log2(base))
        shuffles = _generator(seed, 1, axis).permuted(np.tile(np.arange(base), (digits, 1)), axis=1)
        # The low digits repeat and the high ones seldom move, so each part is a short table.
        split = max(1, int(math.log(256, base)))
        high, low = np.divmod(np.arange(start, stop), base**split)
        cell = _mirror(np.arange(base**split), shuffles[:split])[low] * base ** (digits - split)
        cell += _mirror(np.arange(high[0], high[-1] + 1), shuffles[split:])[high - high[0]]
        uniform[axis] = (cell + 0.5) / base**digits
    return special.ndtri(uniform, out=uniform)


def lhs(seed: int, width: int, start: int, stop: int, size: int) -> np.ndarray:
    uniform = _from_streams(np.random.Generator.random, seed, width, start, stop)
    for axis, row in enumerate(uniform):
        row += _shuffled(_generator(seed, 2, axis), start, stop, size)
    return special.ndtri(np.clip(uniform / size, EDGE, 1 - EDGE))


def _generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


def _from_streams(
    draw: Callable[..., np.ndarray], seed: int, width: int, start: int, stop: int
) -> np.ndarray:
    """Each fixed stretch of rows has a random stream of its own."""
    points, block = np.empty((width, stop - start)), np.empty((width, STREAM_ROWS))
    for first in range(start - start % STREAM_ROWS, stop, STREAM_ROWS):
        draw(_generator(seed, 0, first // STREAM_ROWS), out=block)
        low, high = max(first, start), min(first + STREAM_ROWS, stop)
        points[:, low - start : high - start] = block[:, low - first : high - first]
    return points


def _mirror(index: np.ndarray, shuffles: np.ndarray) -> np.ndarray:
    """The number whose digits are those of `index`, shuffled and in reverse order."""
    base, mirrored = shuffles.shape[1], np.zeros_like(index)
    for shuffle in shuffles:
        index, digit = np.divmod(index, base)
        mirrored = mirrored * base + shuffle[digit]
    return mirrored


@cache
def _primes(count: int) -> list[int]:
    sieve = np.ones(16 * count + 1, bool)  # enough for the first 100,000
    for factor in range(2, math.isqrt(len(sieve)) + 1):
        sieve[factor**2 :: factor] = False
    return np.flatnonzero(sieve)[2 : count + 2].tolist()


def _shuffled(rng: np.random.Generator, start: int, stop: int, size: int) -> np.ndarray:
    """Part of a random permutation of range(size), without the rest of it.

    A Feistel network permutes the numbers below the next power of two. A result that is too large
    goes through it again.
    """
    if size <= MAX_SHUFFLED:
        return rng.permutation(size)[start:stop]
    keys, bits = rng.bit_generator.random_raw(4), (size - 1).bit_length()
    result = _feistel(np.arange(start, stop, dtype=np.uint64), keys, bits)
    again = np.flatnonzero(result >= size)
    while again.size:
        result[again] = _feistel(result[again], keys, bits)
        again = again[result[again] >= size]
    return result


def _feistel(index: np.ndarray, keys: np.ndarray, bits: int) -> np.ndarray:
    left_bits, right_bits = bits - bits // 2, bits // 2
    left, right = index >> right_bits, index & (1 << right_bits) - 1
    for key in keys:
        mixed = (right + key) * 0xBF58476D1CE4E5B9
        mixed ^= mixed >> 29
        mixed *= 0x94D049BB133111EB
        left, right = right, left ^ mixed >> (64 - left_bits)
        left_bits, right_bits = right_bits, left_bits
    return left << right_bits | right
