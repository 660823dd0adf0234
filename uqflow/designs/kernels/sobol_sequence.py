"""The scrambled Sobol' sequence, with any stretch of it reached in constant time."""

from functools import lru_cache
from itertools import count, islice

import numpy as np
from scipy.stats import qmc

BITS = 52  # of each coordinate
INDEX_BITS = 40
LOW_BITS = 9


def sobol_integers(seed: int, width: int, start: int, stop: int) -> np.ndarray:
    """Points `start` to `stop` as integers below 2⁵², of shape (width, point).

    A point is the exclusive or of one direction number for each bit of its index. So it splits
    into a part from the low bits, which repeats, and a part from the high bits, which seldom moves.
    """
    directions, shift = _scrambled(seed, width)
    first, last = start >> LOW_BITS, (stop - 1) >> LOW_BITS
    low = shift[:, None]
    for bit in range(LOW_BITS):
        low = np.hstack([low, low ^ directions[:, bit, None]])
    blocks = np.arange(first, last + 1, dtype=np.uint64)
    high = np.zeros((width, len(blocks)), np.uint64)
    for bit in range(last.bit_length()):
        high ^= directions[:, LOW_BITS + bit, None] * (blocks >> bit & 1)
    points = (high[:, :, None] ^ low[:, None, :]).reshape(width, -1)
    return points[:, start - (first << LOW_BITS) : stop - (first << LOW_BITS)]


@lru_cache(maxsize=16)
def _scrambled(seed: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Direction numbers under a random linear scramble (Matoušek, 1998), and a digital shift."""
    random = np.random.PCG64(seed).random_raw((width, INDEX_BITS + 1)) >> (64 - BITS)
    plain = direction_numbers(width)
    scrambled = np.zeros_like(plain)
    for digit in range(INDEX_BITS):
        # Each digit flips itself, and a random choice of the less significant ones.
        place = BITS - 1 - digit
        column = random[:, digit, None] >> (digit + 1) | 1 << place
        scrambled ^= column * (plain >> place & 1)
    return scrambled, random[:, -1]


@lru_cache(maxsize=16)
def direction_numbers(width: int) -> np.ndarray:
    """Joe and Kuo's numbers, of shape (width, bit of the index).

    SciPy holds them but can only step through its sequence. Its early points show the first few
    of each dimension, and that dimension's primitive polynomial gives the rest.
    """
    every = (each for degree in count(1) for each in _primitive_polynomials(degree))
    polynomials = list(islice(every, width - 1))
    engine, early = qmc.Sobol(width, scramble=False), []
    for bit in range(max(polynomials, default=3).bit_length() - 1):
        # SciPy goes in Gray code order, in which this point has one bit set.
        engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated)
        early.append(engine.random(1)[0] * 2.0**BITS)
    rows = [[1 << BITS - 1 - bit for bit in range(INDEX_BITS)]]
    for polynomial, known in zip(polynomials, np.transpose(early)[1:], strict=True):
        degree = polynomial.bit_length() - 1
        lags = [lag for lag in range(1, degree + 1) if polynomial >> (degree - lag) & 1]
        row = [int(number) for number in known[:degree]]
        while len(row) < INDEX_BITS:
            number = row[-degree] >> degree
            for lag in lags:
                number ^= row[-lag]
            row.append(number)
        rows.append(row)
    return np.array(rows, np.uint64)


def _primitive_polynomials(degree: int) -> list[int]:
    """Those over GF(2), as rising bit patterns: x first returns to 1 after 2^degree − 1 steps."""
    candidates = np.arange(2**degree + 1, 2 ** (degree + 1), 2, dtype=np.int32)
    # With an even number of terms, x + 1 is a factor.
    candidates = candidates[(np.bitwise_count(candidates) % 2 == 1) | (degree == 1)]
    period = 2**degree - 1
    power, primitive = np.ones_like(candidates), np.ones(len(candidates), bool)
    for step in range(1, period + 1):
        power <<= 1
        power ^= candidates * (power >> degree)
        if period % step == 0:
            primitive &= (power == 1) == (step == period)
    return candidates[primitive].tolist()
