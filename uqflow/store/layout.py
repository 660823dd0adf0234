"""The record of a table of runs: what the runs are, and how they are cut into chunks."""

import json
import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypedDict

import numpy as np

from uqflow.core.inputs_record import InputsRecord
from uqflow.core.outputs import Output
from uqflow.models.identity.parts import Identity

CHUNKS = 16  # a damaged chunk costs no more than this share of a campaign, or twice it
MIN_ROWS, MAX_ROWS = 16, 2**16
CHUNK_CELLS = 2**23  # of all outputs together, since one task holds them
DESIGN_CELLS = 2**20
TILE_CELLS = 2**13


class ModelChange(TypedDict):
    time: str
    changed: list[str]
    before: dict[str, Any]  # the model until then
    version: int  # and its number


class Replay(TypedDict):
    """Stored runs came out the same, although these parts of the model differed."""

    time: str
    changed: list[str]


class Verified(TypedDict, total=False):
    files: str  # a digest of their sizes and times, when last checked whole
    done: int


@dataclass(frozen=True)
class Layout:
    inputs: InputsRecord
    design: dict[str, int | str]  # its name, its settings, and its size unless it can grow
    variables: list[str]  # of the design
    outputs: tuple[Output, ...]  # in the order of the journal's cells, which never changes
    model: dict[str, Any]  # the record of `model.identity()`
    size: int  # the runs that are wanted
    capacity: int = 0  # the rows of the arrays, which never shrink
    rows: int = 0  # in a chunk
    tiles: dict[str, int] = field(default_factory=dict)  # a chunk along each field's first axis
    id: str = ""
    model_changes: list[ModelChange] = field(default_factory=list)
    version: int = 1  # the number of this model, which each new run records
    accepts_older: bool = True  # or else the runs of other versions wait to be made again
    unlabelled: int = 1  # the version of a run in a journal of format 1; 0 if that is not known
    replays: list[Replay] = field(default_factory=list)
    shown: list[str] = field(default_factory=list)  # the outputs that the model declares now
    unchecked: list[str] = field(default_factory=list)  # those that a replay had to leave out
    revision: int = 0  # rises whenever runs that have ended are to be made again
    reading: int = 0  # rises whenever the outputs are read again from the runs' folders
    formulas: tuple[Output, ...] = ()  # further outputs, which follow from the runs
    derived: dict[str, str] = field(default_factory=dict)  # the derived inputs that they read
    formula_constants: list[str] = field(default_factory=list)  # those that decide no run
    moving: bool = False  # every run is in the journal, and the arrays are to be cleared
    verified: Verified = field(default_factory=lambda: Verified())

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Layout":
        outputs = tuple(Output(**each) for each in record["outputs"])
        if "version" not in record:  # format 1, which did not record who made each run
            changes = [each | {"version": n} for n, each in enumerate(record["model_changes"], 1)]
            record = record | {"model_changes": changes, "shown": [each.name for each in outputs]}
            record |= {"version": len(changes) + 1, "unlabelled": 0 if changes else 1}
        formulas = tuple(Output(**each) for each in record.get("formulas", ()))
        return replace(cls(**record), outputs=outputs, formulas=formulas)

    def record(self) -> dict[str, object]:
        return asdict(self)

    @property
    def attrs(self) -> dict[str, int | str]:
        """The attributes of the dataset of runs."""
        # A Latin hypercube is defined by its size, whatever part of it is stored.
        size = self.design.get("design_size", self.size)
        return {**self.design, "design_size": size, "inputs": json.dumps(self.inputs)}

    @property
    def is_format_1(self) -> bool:
        return bool(Identity.from_record(self.model).format_1)

    @property
    def shown_outputs(self) -> tuple[Output, ...]:
        by_name = {output.name: output for output in self.outputs}
        return tuple(by_name[name] for name in self.shown)

    @property
    def formula_texts(self) -> dict[str, object]:
        """All that decides the formula outputs of given runs."""
        constants = {name: self.inputs["constants"][name] for name in self.formula_constants}
        return {**constants, **self.derived, **{each.name: each.formula for each in self.formulas}}

    @property
    def shown_cells(self) -> np.ndarray:
        """Where the cells of the model's outputs lie among the stored ones."""
        ends = np.cumsum([output.size for output in self.outputs])
        cells = {
            output.name: np.arange(end - output.size, end)
            for output, end in zip(self.outputs, ends, strict=True)
        }
        return np.concatenate([cells[name] for name in self.shown])

    def widened(self, values: np.ndarray) -> np.ndarray:
        """The model's rows as they are stored: with NaN for an output that it no longer has."""
        if self.shown == [output.name for output in self.outputs]:
            return values
        rows = np.full((len(values), self.cells), np.nan)
        rows[:, self.shown_cells] = values
        return rows

    @property
    def cells(self) -> int:
        return sum(output.size for output in self.outputs)

    @property
    def bytes_per_run(self) -> int:
        return 8 * (self._all_cells + len(self.variables) * len(self.inputs["names"])) + 1

    @property
    def _all_cells(self) -> int:
        return self.cells + sum(output.size for output in self.formulas)

    @property
    def most_rows(self) -> int:
        width = len(self.inputs["names"])
        room = max(1, min(MAX_ROWS, CHUNK_CELLS // self._all_cells, DESIGN_CELLS // max(width, 1)))
        return 1 << room.bit_length() - 1

    def best_rows(self) -> int:
        """A power of two, so that the chunks of a design and of its store line up."""
        wanted = max(MIN_ROWS, math.ceil(self.size / CHUNKS))
        return min(self.most_rows, 1 << (wanted - 1).bit_length())

    def best_tiles(self) -> dict[str, int]:
        return {
            output.name: min(output.shape[0], max(1, TILE_CELLS // math.prod(output.shape[1:])))
            for output in self.outputs
            if output.dims
        }
