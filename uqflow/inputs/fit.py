"""What is kept of a fit to data: small and plain, so that it travels with a law and in a store."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from uqflow.core.text import listed, number

CLOSE_BIC = 2  # a smaller difference is no evidence for either distribution


@dataclass(frozen=True)
class Candidate:
    name: str
    text: str  # the fitted distribution, as a call
    bic: float
    points: list[float]  # at 1% and at 99%


@dataclass(frozen=True)
class Fit:
    digest: str  # of the data
    size: int
    candidates: list[Candidate]  # from the lowest BIC
    unfit: dict[str, str]  # why each other name cannot hold the data
    is_poor: bool
    cautions: list[str]
    points: list[float]  # of the data, at 1% and at 99%
    # For a picture: a histogram, and some of the values with the normal scores of their ranks.
    edges: list[float]
    counts: list[int]
    values: list[float]
    scores: list[float]
    cut: Sequence[float | None] = (None, None)  # the input's truncation, with None for no bound

    @property
    def best(self) -> Candidate:
        return self.candidates[0]

    @property
    def text(self) -> str:
        """Data are known by their content, so that their file may move."""
        return f"{self.best.text} fitted to {self.size:,} values #{self.digest}"

    @property
    def names(self) -> set[str]:
        return {*(each.name for each in self.candidates), *self.unfit}

    @property
    def verdict(self) -> str:
        best, others = self.best, self.candidates[1:]
        test = "rejects" if self.is_poor else "does not reject"
        rivals = listed([each.name for each in others if each.bic < best.bic + CLOSE_BIC])
        tie = f" BIC cannot tell it from {rivals}, so compare their tails." if rivals else ""
        return f"The test of fit {test} {best.name}.{tie}"

    def table(self) -> list[list[str]]:
        """Headings, a row for each candidate, and one for the data."""
        spread = (self.points[1] - self.points[0]) / 10
        rows = [(each.name, f"{each.bic:.1f}", each.points, each.text) for each in self.candidates]
        rows.append(("the data", "", self.points, ""))
        return [
            ["candidate", "BIC", "1%", "99%", "parameters"],
            *([name, bic, *(number(x, spread) for x in xs), text] for name, bic, xs, text in rows),
        ]

    def continuing(self, stored: "Fit") -> "Fit":
        """This fit, with the parameters of an earlier one that answered the same question."""
        if stored.digest != self.digest:
            return self
        if stored.names == self.names:
            return replace(stored, cut=self.cut)
        if stored.best.name == self.best.name:
            return replace(self, candidates=[stored.best, *self.candidates[1:]])
        return self

    def record(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        fit = cls(**record)
        return replace(fit, candidates=[Candidate(**each) for each in record["candidates"]])
