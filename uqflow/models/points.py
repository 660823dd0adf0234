"""Points as a model sees them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from uqflow.core.inputs_record import Constant, InputsRecord
from uqflow.errors import UQFlowError


@dataclass(frozen=True)
class Points:
    """Runs to make, with each input as the model sees it: floats, integers or labels."""

    ids: np.ndarray
    columns: Mapping[str, np.ndarray]
    constants: Mapping[str, Constant]

    @classmethod
    def of(cls, ids: np.ndarray, x: np.ndarray, inputs: InputsRecord) -> Self:
        """From rows of `input_x`."""
        if not np.isfinite(x).all():
            run, column = np.argwhere(~np.isfinite(x))[0]
            raise UQFlowError(
                f"design: {inputs['names'][column]} is {x[run, column]} in run {ids[run]}; "
                "give finite points"
            )
        columns = dict(zip(inputs["names"], np.ascontiguousarray(x.T), strict=True))
        for name in {*inputs["integers"], *inputs["labels"]} & columns.keys():
            whole = np.rint(columns[name]).astype(np.int64)
            labels = inputs["labels"].get(name)
            wrong = whole != columns[name]
            if labels:
                wrong |= (whole < 0) | (whole >= len(labels))
            if wrong.any():
                kind = "the position of one of its values" if labels else "a whole number"
                value = columns[name][wrong][0]
                raise UQFlowError(f"design: {name} is {value}, and must be {kind}")
            columns[name] = _label_array(labels)[whole] if labels else whole
        return cls(ids, columns, inputs["constants"])

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: slice) -> "Points":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Points(self.ids[rows], columns, self.constants)

    def arguments(self, row: int) -> dict[str, Constant]:
        """One run's inputs and constants, as plain Python values."""
        values = {name: column.item(row) for name, column in self.columns.items()}
        return {**values, **self.constants}

    def with_columns(self, more: Mapping[str, np.ndarray]) -> "Points":
        return Points(self.ids, {**self.columns, **more}, self.constants)

    def without(self, names: Collection[str]) -> "Points":
        columns = {name: each for name, each in self.columns.items() if name not in names}
        return Points(
            self.ids, columns, {n: x for n, x in self.constants.items() if n not in names}
        )


def _label_array(labels: list[Constant]) -> np.ndarray:
    return np.array(labels, None if len({type(label) for label in labels}) == 1 else object)
