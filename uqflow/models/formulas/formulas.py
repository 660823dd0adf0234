"""A model's formulas together: their order, their names, and their values for some runs."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from uqflow.core.inputs_record import Constant, InputsRecord
from uqflow.core.outputs import Output
from uqflow.errors import ModelError, suggest
from uqflow.models.formulas.formula import Formula
from uqflow.models.formulas.functions import SAMPLE, Value, field_dims, is_text
from uqflow.models.points import Points

CONSTANTS = {"pi": math.pi}


class Formulas:
    """`outputs` are all that are declared; each formula among them gets the shape that it has."""

    def __init__(self, derived: object, outputs: Sequence[Output]) -> None:
        derived = {} if derived is None else derived
        if not isinstance(derived, Mapping) or not all(isinstance(n, str) and n for n in derived):
            raise ModelError('derived: give a table of formulas, such as {half = "b / 2"}')
        self.derived = {
            name: Formula(str(text) if type(text) in (int, float) else text, f"derived.{name}")
            for name, text in derived.items()
        }
        self._of_outputs = {
            each.name: Formula(each.formula, f"outputs.{each.name}.formula")
            for each in outputs
            if each.formula is not None
        }
        self._made = [each for each in outputs if each.formula is None]
        if not self._made:
            raise ModelError("outputs: all are formulas; declare one that the model gives")
        if clash := next((each.name for each in outputs if each.name in self.derived), None):
            raise ModelError(f"derived.{clash}: an output has that name too; rename one")
        self._all = self.derived | self._of_outputs
        self._order = self._in_order()
        self._fault: ModelError | None = None
        try:
            self.outputs = self._shaped(outputs)
        except ModelError as error:
            # The cause may be a misspelt name, which only the inputs can tell.
            self.outputs, self._fault = tuple(outputs), error

    @property
    def names(self) -> set[str]:
        """Every name that a formula reads."""
        return self.read_by(self._all)

    def read_by(self, names: Iterable[str]) -> set[str]:
        """Every name that these formulas read, also through others."""
        return {word for name in self.needed_for(names) for word in self._all[name].names}

    def needed_for(self, names: Iterable[str]) -> list[str]:
        """The formulas among these names, and those that they read, each after its own."""
        needed = set(names)
        for name in reversed(self._order):
            needed.update(self._all[name].names if name in needed else ())
        return [name for name in self._order if name in needed]

    def identity(self, taken: Collection[str]) -> dict[str, str]:
        """Only the derived inputs that the model takes decide its runs."""
        return {f"derived {name}": self._all[name].digest for name in self.needed_for(taken)}

    def check(self, inputs: InputsRecord) -> None:
        given = [*inputs["names"], *inputs["constants"]]
        results = {word: each for each in self._made for word in (each.name, *each.coords)}
        for name, formula in self._all.items():
            if name in given:
                key = formula.key.removesuffix(".formula")
                raise ModelError(f"{key}: an input has that name too; rename one")
            for word in formula.names:
                self._check_name(name, word, given, results)
        texts = {name: [value] for name, value in inputs["constants"].items()} | inputs["labels"]
        for formula in self._all.values():
            _check_texts(formula, {name: texts.get(name, []) for name in given})
        self._probe(self._order, {name: texts.get(name, [0.0]) for name in given})
        if self._fault:
            raise self._fault

    def derive(self, points: Points, names: Sequence[str]) -> dict[str, np.ndarray]:
        """A column for each of these derived inputs."""
        values = self._evaluate(self.needed_for(names), _variables(points))
        columns = {name: values[name].set_dims({SAMPLE: len(points)}).values for name in names}
        return {
            name: column.astype(np.int64 if column.dtype == bool else column.dtype)
            for name, column in columns.items()
        }

    def compute(
        self, names: Sequence[str], points: Points, read: Callable[[str], np.ndarray]
    ) -> dict[str, np.ndarray]:
        """These formula outputs, for runs that are done. `read` gives one of the model's own."""
        needed, words = self.needed_for(names), self.read_by(names)
        values = self._coordinates() | _variables(points)
        for each in self._made:
            if each.name in words:
                values[each.name] = Value((SAMPLE, *each.dims), read(each.name))
        values = self._evaluate(needed, values)
        return {
            each.name: values[each.name].set_dims({SAMPLE: len(points)} | each.dims).values + 0.0
            for each in self.outputs
            if each.name in names
        }

    def _evaluate(self, names: Sequence[str], values: Mapping[str, Value]) -> dict[str, Value]:
        known = {name: Value((), value) for name, value in CONSTANTS.items()} | dict(values)
        for name in names:
            known[name] = self._all[name].evaluate(known)
        return known

    def _coordinates(self) -> dict[str, Value]:
        return {dim: Value(dim, axis) for each in self._made for dim, axis in each.coords.items()}

    def _in_order(self) -> list[str]:
        reads = {name: [n for n in f.names if n in self._all] for name, f in self._all.items()}
        try:
            return list(TopologicalSorter(reads).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            raise self._all[cycle[0]].refusal(
                f"is part of a cycle, {' needs '.join(cycle)}; write one of them without the others"
            ) from None

    def _probe(
        self, names: Sequence[str], examples: Mapping[str, Sequence[Constant]]
    ) -> dict[str, Value]:
        """Evaluate formulas for no runs, which finds their shapes and their faults for nothing."""
        values = {
            dim: axis.set_dims({SAMPLE: 0, dim: axis.size})
            for dim, axis in self._coordinates().items()
        }
        values |= {name: Value(SAMPLE, _plain(np.array(x))[:0]) for name, x in examples.items()}
        for each in self._made:
            values[each.name] = Value((SAMPLE, *each.dims), np.empty((0, *each.shape)))
        values = self._evaluate(names, values)
        for name, formula in self._of_outputs.items():
            if is_text(values[name]):
                raise formula.refusal("gives a text; an output must be a number")
        return values

    def _shaped(self, outputs: Sequence[Output]) -> tuple[Output, ...]:
        scalars = self.names - {*self._of_outputs, *self._coordinates()}
        names = [name for name in self._order if name in self._of_outputs]
        values = self._probe(names, {name: [0.0] for name in scalars})
        owners = {dim: each for each in reversed(self._made) for dim in each.dims}

        def shaped(output: Output) -> Output:
            dims = field_dims(values[output.name])
            # In the order of a field that has just these, so that the two are analysed together.
            dims = next((list(e.dims) for e in self._made if {*e.dims} == {*dims}), dims)
            if output.dims and list(output.dims) != dims:
                raise ModelError(
                    f"outputs.{output.name}.dims: a formula has the dims of its fields; remove it"
                )
            return replace(
                output,
                dims={dim: owners[dim].dims[dim] for dim in dims},
                coords={d: owners[d].coords[d] for d in dims if d in owners[d].coords},
                axis_units={d: owners[d].axis_units[d] for d in dims if d in owners[d].axis_units},
            )

        return tuple(each if each.formula is None else shaped(each) for each in outputs)

    def _check_name(
        self, name: str, word: str, given: Sequence[str], results: Mapping[str, Output]
    ) -> None:
        formula, is_derived = self._all[name], name in self.derived
        if word in results and word in (*given, *self.derived):
            raise formula.refusal(f"names {word}, which is an input and in the outputs; rename one")
        if is_derived and word in (*results, *self._of_outputs):
            raise formula.refusal(
                f"names {word}, which is known only after the run; make {name} an output, with "
                "formula"
            )
        known = [*given, *self.derived, *(() if is_derived else (*results, *self._of_outputs))]
        if word not in (*known, *CONSTANTS):
            remedy = suggest(word, [each for each in known if each != name])
            if any(word in each.dims for each in self._made):
                remedy = "give that dimension values, with start, stop and num"
            raise formula.refusal(f"names {word}, which is not known; {remedy}")


def _check_texts(formula: Formula, texts: Mapping[str, Sequence[Constant]]) -> None:
    """A misspelt label would make a comparison false in every run."""
    for name, text in formula.compared_texts():
        labels = [each for each in texts.get(name, [text]) if isinstance(each, str)]
        if not labels:
            raise formula.refusal(f"compares the number {name} with a text; remove the quotes")
        if text not in labels and len(labels) > 1:
            raise formula.refusal(f"has {text!r}, which {name} never is; {suggest(text, labels)}")


def _variables(points: Points) -> dict[str, Value]:
    constants = {name: Value((), _plain(np.array(x))) for name, x in points.constants.items()}
    return constants | {name: Value(SAMPLE, _plain(x)) for name, x in points.columns.items()}


def _plain(column: np.ndarray) -> np.ndarray:
    """Choices such as 1 and 2.5 come as objects, and so does a very large integer."""
    is_number = column.dtype == object and not any(isinstance(x, str) for x in column.flat)
    return column.astype(float) if is_number else column
