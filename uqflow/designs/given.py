"""Designs whose points come from elsewhere, so that nothing but the points identifies them."""

import hashlib
from dataclasses import dataclass

from uqflow.core.design import Design


class Given(Design):
    """The user's own points, taken for a sample of the inputs."""

    name = "given"
    generated = False


class FromTable(Given):
    name = "table"
    cannot_grow = "a table has the rows that it has"


class Chosen(Design):
    """Points that a method chooses, batch after batch."""

    name = "chosen"
    kind = "chosen"
    title = "points that a method chose"
    generated = False


@dataclass(frozen=True)
class SearchPoints(Chosen):
    search: str = ""  # what decides its path

    name = "search"
    title = "the points of a search for a rare event"

    @property
    def variant(self) -> str:
        return hashlib.sha256(self.search.encode()).hexdigest()[:8]


@dataclass(frozen=True)
class TaylorStencil(Chosen):
    stencil: str = ""  # a digest of its steps

    name = made_for = "taylor"
    title = "a Taylor stencil"
    remedy = "use uq.taylor, or evaluate the model on uq.sample(inputs, n)"
    cannot_grow = "a stencil has the points that its derivatives need"
    needs_exact_runs = True

    @property
    def variant(self) -> str:
        return self.stencil
