"""What every design answers for itself, so that no other code needs to know it by name."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, TypeVar

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from uqflow.inputs.joint import Inputs

# Equally likely draws of the inputs, a weighted quadrature rule, or points that serve one method.
Kind = Literal["sample", "grid", "chosen"]
Chunks = int | Sequence[int] | Mapping[str, int] | Literal["auto"] | None
Ids = TypeVar("Ids", bound=Any)  # a NumPy or a Dask array


@dataclass(frozen=True)
class Design:
    """A subclass's fields are its settings, which travel in the attributes of its datasets.

    They are numbers or texts, so that a dataset can be written to NetCDF.
    """

    name: ClassVar[str]
    kind: ClassVar[Kind] = "sample"
    title: ClassVar[str] = "a sample"  # as in "the runs are a sample"
    remedy: ClassVar[str] = "evaluate the model on uq.sample(inputs, n)"  # where it is no sample
    options: ClassVar[tuple[str, ...]] = ()  # the keywords of `of`, and so keys of a study file
    made_for: ClassVar[str] = ""  # an analysis that reads all its runs, in their blocks
    generated: ClassVar[bool] = True  # whether its settings fix its points
    cannot_grow: ClassVar[str] = ""  # why a larger size would change the earlier points
    needs_exact_runs: ClassVar[bool] = False  # whether its points lie too close for any noise
    low_discrepancy: ClassVar[bool] = False
    draws: ClassVar[int] = 1  # how many rows at the start of a block are independent draws

    @classmethod
    def of(cls, inputs: "Inputs", **options: Any) -> Self:
        """The design for these inputs, with its options checked."""
        raise NotImplementedError

    def points(self, inputs: "Inputs", size: int, chunks: Chunks = None) -> "xr.Dataset":
        """`size` blocks, lazily. A point depends on the settings and its index alone."""
        raise NotImplementedError

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, object]) -> Self:
        return cls(**{each.name: attrs[each.name] for each in fields(cls) if each.name in attrs})

    @property
    def settings(self) -> dict[str, int | str]:
        return {key: value for key, value in asdict(self).items() if value is not None}

    @property
    def variant(self) -> str:
        """Tells apart designs that may lie side by side in one store, each in its own table."""
        return ""

    @property
    def former(self) -> Self | None:
        """What the same options gave in an earlier release, if that had other points."""
        return None

    @property
    def block(self) -> int:
        """How many runs in a row belong together."""
        return 1

    @property
    def failure_span(self) -> int:
        """How many runs tend to fail together, because they share most of their point."""
        return max(1, self.block // 2)

    @property
    def in_random_order(self) -> bool:
        """Whether the first runs stand for all the others."""
        return self.generated and self.kind != "grid"

    def for_noise(self) -> Self:
        """The design as it serves a stochastic model. Its points are the same."""
        return self

    def seed_ids(self, ids: "np.ndarray") -> "np.ndarray":
        """For each run of a stochastic model, the run whose seed it gets."""
        return ids

    def is_independent(self, ids: Ids) -> Ids:
        return ids % self.block < self.draws

    def default_analyses(self, dependent: bool) -> list[str]:
        indices = ["ancova", "shapley"] if dependent else ["sobol"]
        return ["moments", "quantiles", "pcc", "chaos", *indices]
