"""A random part of the runs, of a fixed size, that merges over chunks."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Draw:
    """The rows whose run ids hash lowest: a fair draw, the same for any chunking."""

    limit: int
    count: int  # of all the rows that were offered
    keys: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, limit: int, count: int, keys: np.ndarray, *columns: np.ndarray) -> "Draw":
        kept = np.argpartition(keys, limit)[:limit] if len(keys) > limit else np.arange(len(keys))
        kept = kept[np.argsort(keys[kept])]
        return cls(limit, count, keys[kept], np.hstack([each[kept] for each in columns]))

    def merge(self, other: "Draw") -> "Draw":
        keys, rows = np.hstack([self.keys, other.keys]), np.vstack([self.rows, other.rows])
        return Draw.of(self.limit, self.count + other.count, keys, rows)
