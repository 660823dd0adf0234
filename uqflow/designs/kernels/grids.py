"""Tensor and Smolyak grids, as combinations of products of one-input rules."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from uqflow.core.kernels.multi_index import Truncation

Rule = tuple[np.ndarray, np.ndarray]  # nodes and weights


@dataclass(frozen=True)
class Axis:
    """One input's rule at each level; a node that several rules share is listed once."""

    nodes: np.ndarray
    places: tuple[np.ndarray, ...]  # for each level, its nodes' positions in `nodes`
    weights: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, rules: Sequence[Rule]) -> "Axis":
        every = np.concatenate([nodes for nodes, _ in rules])
        nodes, places = np.unique(every, return_inverse=True)
        ends = np.cumsum([len(nodes) for nodes, _ in rules])[:-1]
        return cls(nodes, tuple(np.split(places, ends)), tuple(weights for _, weights in rules))


def tensor_rows(rules: Sequence[Rule], ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes (point, input) and weights of some points of a tensor grid, the last input fastest."""
    points, weights = np.empty((len(ids), len(rules))), np.ones(len(ids))
    for position, (nodes, own) in reversed(list(enumerate(rules))):
        ids, place = np.divmod(ids, len(nodes))
        points[:, position] = nodes[place]
        weights *= own[place]
    return points, weights


@dataclass(frozen=True)
class Smolyak:
    """The signed sum of small tensor grids that resolves every polynomial of a total degree."""

    axes: tuple[Axis, ...]
    degree: int

    def work(self) -> int:
        """The points of all the small grids, a shared point counted each time. It lists none."""
        counts = np.array([1], object)
        for axis in self.axes:
            sizes = np.array([len(places) for places in axis.places], object)
            counts = np.convolve(counts, sizes)[: self.degree + 1]
        return int(counts[max(0, self.degree - len(self.axes) + 1) :].sum())

    @property
    def size(self) -> int:
        return len(self._points[0])

    def rows(self, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Nodes (point, input) and weights of some points."""
        places, weights, _ = self._points
        nodes = [axis.nodes[own] for axis, own in zip(self.axes, places[ids].T, strict=True)]
        return np.column_stack(nodes), weights[ids]

    def parts(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each small grid's levels, its points' ids, and their weights in the sum."""
        for (levels, factor), ids in zip(self._grids(), self._points[2], strict=True):
            yield levels, ids, factor * self._weights(levels)

    def _grids(self) -> Iterator[tuple[np.ndarray, int]]:
        """Each small grid's levels, and its factor in the sum."""
        count = len(self.axes)
        every = Truncation(self.degree, 1.0, (self.degree,) * count, (False,) * count).indices()
        for levels, short in zip(every, (self.degree - every.sum(axis=1)).tolist(), strict=True):
            if short < count:
                yield levels, (-1) ** short * math.comb(count - 1, short)

    def _weights(self, levels: np.ndarray) -> np.ndarray:
        own = [axis.weights[level] for axis, level in zip(self.axes, levels.tolist(), strict=True)]
        return reduce(
            np.multiply.outer, [each for each in own if len(each) > 1], np.ones(1)
        ).ravel()

    @cached_property
    def _points(self) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Each distinct point's place on each axis, its weight, and each small grid's points."""
        blocks, weights = [], []
        for levels, factor in self._grids():
            weights.append(factor * self._weights(levels))
            own = [axis.places[k] for axis, k in zip(self.axes, levels.tolist(), strict=True)]
            block = np.tile(np.array([each[0] for each in own], ">u2"), (len(weights[-1]), 1))
            wide = [position for position, each in enumerate(own) if len(each) > 1]
            mesh = np.meshgrid(*(own[position] for position in wide), indexing="ij")
            for position, places in zip(wide, mesh, strict=True):
                block[:, position] = places.ravel()
            blocks.append(block)
        every = np.concatenate(blocks, dtype=">u2")
        keys = every.view(f"V{every.strides[0]}").ravel()
        _, first, ids = np.unique(keys, return_index=True, return_inverse=True)
        ends = np.cumsum([len(block) for block in blocks])[:-1]
        total = np.bincount(ids, np.concatenate(weights))
        return every[first].astype(np.uint16), total, np.split(ids, ends)
