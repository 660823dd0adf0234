"""What each column of a table of runs is: an input, an output, bookkeeping, or text."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from uqflow.core.inputs_record import Constant
from uqflow.core.versions import MODEL_VERSION
from uqflow.errors import UQFlowError
from uqflow.io.dialect import Wanted
from uqflow.io.names import heading, matches, split_field, split_units
from uqflow.io.source import Axes, Source
from uqflow.io.status import StatusColumn, is_status
from uqflow.io.table import DataTable, TableError
from uqflow.io.text.cells import Cell, is_gap, is_number, is_text, parse_number

MAX_LABELS, MAX_EXPORTED_LABELS = 100, 10_000
MIN_COUNTED_ROWS = 5

_ID_WORDS = "id|uid|idx|index|no|nr|num|number|key|seed"
_RUN_WORDS = "run|sample|case|job|row|trial|sim|simulation|experiment|realization|realisation|iter"
_BOOKKEEPING = re.compile(
    rf"#|n°|unnamed.*|(.*[\W_])?(id|seed|status|(exit|return|error)[\W_]?code)|no\.|nr\.?|idx|index"
    rf"|({_RUN_WORDS})([\W_]*({_ID_WORDS}|#)\.?)?|id[\W_].*|.*(?-i:[a-z]I[Dd])|timestamp|date",
    re.IGNORECASE,
)
# Whatever they hold: optiSLang numbers its designs 0.1, 0.2, and NetLogo brackets its own columns.
_COUNTER = re.compile(rf"#|\[(step|({_RUN_WORDS})[\W_]*({_ID_WORDS})?)\]", re.IGNORECASE)
_QUOTED = re.compile("'.*'")
_CODE = re.compile(r"0\d+")
_RUN_NUMBER = re.compile(rf"\[?run[\W_]*({_ID_WORDS})?\]?", re.IGNORECASE)


@dataclass(frozen=True)
class Variable:
    name: str
    columns: Sequence[int]  # several, for a field that is written a cell to a column
    units: str = ""
    axes: Axes | None = None
    labels: Sequence[Constant] = ()  # of a category

    @property
    def size(self) -> int:
        axes = (self.axes or {}).values()
        return math.prod(axis if isinstance(axis, int) else len(axis) for axis in axes)


@dataclass(frozen=True)
class Roles:
    inputs: Sequence[Variable]
    outputs: Sequence[Variable]
    status: StatusColumn | None
    weight: int | None
    notes: Sequence[str]

    def unused(self, width: int) -> list[int]:
        used = {j for each in (*self.inputs, *self.outputs) for j in each.columns}
        used |= {self.status.column} if self.status else set()
        return [column for column in range(width) if column not in used]


def assign_roles(
    source: Source, outputs: Wanted, inputs: Wanted | None, status: StatusColumn | None
) -> Roles:
    """Without `inputs`, every other column of numbers is one, unless it looks like an id."""
    head = source.head
    found = [_output(source, name) for name in outputs]
    exported, weight = (
        head.names.index(name) if name in head.names else None
        for name in ("run_status", "sample_weight")
    )
    taken = [column for output in found for column in output.columns]
    if len(set(taken)) < len(taken):
        raise UQFlowError("outputs: two of them are the same column; name it once")
    notes: list[str] = []
    if inputs is not None:
        chosen = [(_name(head, name), head.find(name)) for name in inputs]
    else:
        columns = _exported_inputs(source, exported, taken)
        if columns is None:
            used = {*taken, exported, weight, status and status.column}
            others = [column for column in range(len(head.names)) if column not in used]
            columns, notes = _likely_inputs(source, others)
        columns = [column for column in columns if column not in (*taken, weight)]
        names = _plain_names(head, columns, [output.name for output in found])
        chosen = list(zip(names, columns, strict=True))
    for name, column in chosen:
        if column in taken:
            raise UQFlowError(f"inputs: {name!r} is named twice, or is an output too; name it once")
        if column in source.fields:
            raise UQFlowError(f"inputs: {name!r} holds many numbers for each run; an input has one")
        taken.append(column)
    notes += [*_mixed_versions(head, exported, taken), *_repeated_runs(head, taken)]
    variables = [Variable(name, [column], head.units_of(column)) for name, column in chosen]
    return Roles(_with_labels(source, variables), found, status, weight, notes)


def _mixed_versions(head: DataTable, status: int | None, taken: list[int]) -> list[str]:
    if status is None or MODEL_VERSION not in head.names:
        return []
    column = head.names.index(MODEL_VERSION)
    try:
        versions = head.numbers(column)
    except TableError:  # the user's own column, and not an export's
        return []
    if column in taken or np.unique(versions[versions > 0]).size < 2:
        return []
    return [f"{head.source}: its column {MODEL_VERSION} says that it mixes runs of several models"]


def _repeated_runs(head: DataTable, taken: list[int]) -> list[str]:
    """A table may have a row for each time step of each run."""
    for column, name in enumerate(head.names):
        cells = head.columns[column]
        if _RUN_NUMBER.fullmatch(name) and column not in taken and len(set(cells)) <= len(head) / 2:
            return [
                f"{head.source}: {name!r} repeats, so a run may have several rows, and each was "
                "taken as a run of its own; if so, keep one row for each, such as its last"
            ]
    return []


def _name(head: DataTable, given: str | int) -> str:
    """A column that is given by its number goes by its heading."""
    if isinstance(given, str) and matches(given, head.names):
        return given
    return split_units(head.names[head.find(given)])[0] or str(given)


def _output(source: Source, given: str | int) -> Variable:
    head, name = source.head, str(given)
    cells = {} if heading(name) in head.names else _field_cells(head, name)
    if len(cells) < 2 and not any(dim for point in cells for dim, _ in point):
        column = head.find(given)
        return Variable(
            _name(head, given), [column], head.units_of(column), source.fields.get(column)
        )
    dims = [dim or f"{name}_index{'_' * axis}" for axis, (dim, _) in enumerate(next(iter(cells)))]
    axes = [list(dict.fromkeys(axis)) for axis in zip(*cells, strict=False)]
    if math.prod(map(len, axes)) != len(cells) or {len(point) for point in cells} != {len(axes)}:
        raise TableError(
            f"{head.source}: the columns of the field {name!r} do not fill a grid; give it a "
            "column for each combination of its coordinates"
        )
    coords = [_coordinates([text for _, text in axis]) for axis in axes]
    columns = [cells[point] for point in itertools.product(*axes)]
    return Variable(name, columns, axes=dict(zip(dims, coords, strict=True)))


def _field_cells(head: DataTable, name: str) -> dict[tuple[tuple[str, str], ...], int]:
    split = [split_field(text) for text in head.names]
    found = matches(name, [stem if point else "" for stem, point in split])
    cells = {split[column][1]: column for column in found}
    if len(cells) < len(found):
        raise TableError(f"{head.source}: two columns of {name!r} have one name; rename one")
    return cells


def _coordinates(texts: list[str]) -> Sequence[float | str]:
    for kind in (int, float):
        try:
            return [kind(text) for text in texts]
        except ValueError:
            continue
    # An export puts quotes around labels that would pass for numbers.
    return [text[1:-1] for text in texts] if all(map(_QUOTED.fullmatch, texts)) else texts


def _exported_inputs(source: Source, status: int | None, outputs: list[int]) -> list[int] | None:
    """An export's inputs stand between its `sample` and its `run_status`, its outputs after."""
    names = source.head.names
    if listed := source.metadata.get("inputs"):
        return [names.index(heading(name)) for name in listed if heading(name) in names]
    if status is None or "sample" not in names[:2] or min(outputs) < status:
        return None
    return list(range(names.index("sample") + 1, status))


def _likely_inputs(source: Source, columns: Sequence[int]) -> tuple[list[int], list[str]]:
    head = source.head
    kept, notes = [], []
    blank = "no number in the first rows" if source.pieces else "no number"
    left_out: dict[str, list[str]] = {}
    for column in columns:
        name = head.names[column]
        if column in source.fields:
            why = "a field"
        elif all(map(_is_blank, head.columns[column])):
            why = blank
        elif _holds_text(head, column) or _would_merge(head, column):
            why = "text"
        elif is_status(head, column) or _is_id(head, column):
            why = "an id or a status"
        elif not name:
            why = "a column with no heading"
        else:
            kept.append(column)
            if _rises_like_an_id(head.numbers(column)):
                notes.append(
                    f"{head.source}: {name!r} was taken as an input, though it holds whole numbers "
                    "that rise down the table; if it is an id, name the inputs"
                )
            continue
        if name or why not in (blank, "an id or a status"):
            left_out.setdefault(why, []).append(repr(name) if name else f"column {column + 1}")
    if left_out:
        listed = "; ".join(f"{', '.join(names)} ({why})" for why, names in left_out.items())
        notes.append(f"{head.source}: not taken as inputs: {listed}. To use one, name the inputs")
    return kept, notes


def _is_blank(cell: Cell) -> bool:
    return is_gap(cell) if isinstance(cell, str) else bool(np.isnan(cell))


def _holds_text(head: DataTable, column: int) -> bool:
    """A few words among numbers are mistakes, unless they recur as the numbers do: 304 and 316L."""
    cells = head.columns[column]
    if isinstance(cells, np.ndarray):
        return False
    counts = Counter(cells[:1000])
    words, numbers = ([counts[x] for x in filter(test, counts)] for test in (is_text, is_number))
    if not words or sum(words) > sum(numbers):
        return bool(words)
    return min(words) > 1 and 4 * max(words) >= float(np.median(numbers)) > 1


def _holds_codes(head: DataTable, column: int) -> bool:
    return any(
        isinstance(cell, str) and _CODE.fullmatch(cell) for cell in head.columns[column][:1000]
    )


def _would_merge(head: DataTable, column: int) -> bool:
    """Whether cells that the file marks as texts differ, yet are one number: 1.1 and 1.10."""
    if head.delimiter and (column not in head.quoted or len(head.quoted) == len(head.names)):
        return False
    cells = () if isinstance(head.columns[column], np.ndarray) else head.columns[column]
    texts = {cell for cell in cells if isinstance(cell, str) and parse_number(cell) is not None}
    return len(set(map(parse_number, texts))) < len(texts) <= len(head) / 2


def _holds_labels(head: DataTable, column: int, *, exported: bool) -> bool:
    """An export writes no number in quotes, with a leading zero, or in a column with a word."""
    if not exported or isinstance(cells := head.columns[column], np.ndarray):
        return _holds_text(head, column) or _would_merge(head, column)
    is_quoted = column in head.quoted and head.names.index("sample") not in head.quoted
    return is_quoted or _holds_codes(head, column) or any(map(is_text, set(cells)))


def _is_id(head: DataTable, column: int) -> bool:
    if _COUNTER.fullmatch(head.names[column]) or _holds_codes(head, column):
        return True
    named = bool(_BOOKKEEPING.fullmatch(head.names[column]))
    try:
        values = head.numbers(column)
    except TableError:
        if named or not head.names[column]:
            return True
        raise
    values = values[np.isfinite(values)]
    if (values % 1).any() or not len(values):
        return False
    # A counter may be shuffled, or have lost some of its rows.
    distinct = len(np.unique(values)) == len(values)
    if not head.names[column]:
        return distinct  # the names of the rows
    dense = np.ptp(values) < (1.25 if len(values) > 20 else 1) * len(values)
    return named or bool(distinct and dense and len(values) >= MIN_COUNTED_ROWS)


def _rises_like_an_id(values: np.ndarray) -> bool:
    rising = len(values) >= MIN_COUNTED_ROWS and (np.diff(values) > 0).all()
    return bool(rising and not (values % 1).any())


def _plain_names(head: DataTable, columns: Sequence[int], outputs: Sequence[str]) -> list[str]:
    """The headings without their units, unless these tell two of them apart."""
    full = [head.names[column] for column in columns]
    plain = [split_units(name)[0] for name in full]
    for name in full:
        if full.count(name) > 1:
            head.find(name)  # raises, with both columns' numbers
    return [
        short if [*plain, *outputs].count(short) == 1 else long
        for short, long in zip(plain, full, strict=True)
    ]


def _with_labels(source: Source, inputs: list[Variable]) -> list[Variable]:
    """A text input is a category. An export knows the order of its labels."""
    head = source.head
    known = source.metadata.get("labels", {})
    inputs = [replace(each, labels=known.get(head.names[each.columns[0]], ())) for each in inputs]
    exported = {"sample", "run_status"} <= set(head.names)
    texts = [
        each
        for each in inputs
        if not each.labels and _holds_labels(head, each.columns[0], exported=exported)
    ]
    limit = MAX_EXPORTED_LABELS if exported else MAX_LABELS
    found = source.labels([each.columns[0] for each in texts], limit)
    for each, labels in zip(texts, found, strict=True):
        repeats = len(labels) <= max(len(source) / 2, 2) or "run_status" in head.names
        if len(labels) > limit or not repeats:
            column = each.columns[0]
            row = next((row for row, cell in enumerate(head.columns[column]) if is_text(cell)), 0)
            raise TableError(
                f"{head.where(row, column)}: {head.columns[column][row]!r} is not a number, and "
                "the column has too many different texts for a category; correct it, or leave "
                "it out of the inputs"
            )
        inputs[inputs.index(each)] = replace(each, labels=labels)
    return inputs
