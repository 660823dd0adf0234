"""A column that tells which runs succeeded: the one that the user names, or one that seems to."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from uqflow.core.status import Status
from uqflow.core.text import listed
from uqflow.errors import UQFlowError, suggest
from uqflow.io.names import heading, matches
from uqflow.io.table import DataTable, TableError
from uqflow.io.text.cells import Cell, is_gap, is_number, parse_number, parse_truth

MAX_STATES = 12

_WORDS = (
    "ok okay done success successful succeeded complete completed converged finished valid good "
    "passed pass solved normal optimal erfolgreich konvergiert i.o réussi succès"
)
_GOOD = frozenset(_WORDS.split())
_BAD = re.compile(
    r"(?i).*(fail|crash|diverg|abort|error|fehl|échec|time[d _-]*out|killed|cancel"
    r"|(not?|un|non)[ _-]?converg|not (succ|compl|finish|solv|ok)|max.*iter).*"
)
_END = r"(.*[\W_])?({})\W*"
_MEANS_SUCCESS = re.compile(
    _END.format(
        "ok|success|succeeded|converged|valid|done|completed|konvergenz|konvergiert|erfolg(reich)?"
    ),
    re.I,
)
_MEANS_FAILURE = re.compile(
    _END.format(
        r"fail(ed|ure)?|error|fehler|crashed|diverged|ierr|rc|errno|(not|un)[ _]?converged"
        r"|(exit|return|ret|error|err)[\W_]?(code|status)"
    ),
    re.IGNORECASE,
)
_NEUTRAL = re.compile(_END.format(r"status|(exit|error|fail)[\W_]?flag|convergence"), re.IGNORECASE)


@dataclass(frozen=True)
class StatusColumn:
    column: int
    good: frozenset[str] | None = None  # what marks success; None for the `run_status` of an export
    note: str = ""

    def read(self, table: DataTable) -> np.ndarray:
        if self.good is None:
            return _exported(table, self.column)
        cells = table.columns[self.column]
        good = [cell for cell in set(cells) if _state(cell) in self.good]
        if isinstance(cells, np.ndarray):
            done = np.isin(cells, good) | (np.isnan(cells) & ("" in self.good))
        else:
            done = np.fromiter(map(set(good).__contains__, cells), bool, len(cells))
        return np.where(done, float(Status.DONE), float(Status.REPORTED_ERROR))


def choose_status(head: DataTable, given: object) -> StatusColumn | None:
    """`given` is a column, perhaps with the values that mark success: "flag=1,2"."""
    if given is None or given is False:
        exported = "run_status" in head.names and given is None
        return StatusColumn(head.names.index("run_status")) if exported else None
    if isinstance(given, bool) or not isinstance(given, str | int):
        raise UQFlowError(f'status: give a column, such as "status" or "flag=1", not {given!r}')
    if isinstance(given, str) and "=" in given and not matches(given, head.names):
        name, _, values = given.rpartition("=")
        column, good = head.find(name.strip()), frozenset(map(_state, values.split(",")))
        if good.isdisjoint(states := _states(head, column)):
            hint = suggest(values, filter(None, states))
            raise TableError(f"{head.source}: {head.label(column)} holds no {values!r}; {hint}")
        return StatusColumn(column, good)
    column = head.find(given)
    return StatusColumn(column) if head.names[column] == "run_status" else _guess(head, column)


def is_status(head: DataTable, column: int) -> bool:
    """Whether its heading or its words say how runs ended."""
    cells, name = head.columns[column], head.names[column]
    if np.ndim(cells[:1]) > 1 or any((parse_number(cell) or 0) % 1 > 0 for cell in cells[:20]):
        return False
    is_named = any(each.fullmatch(name) for each in (_MEANS_SUCCESS, _MEANS_FAILURE, _NEUTRAL))
    if not is_named and all(map(is_number, cells[:1000])):
        return False
    states = _states(head, column)
    if numbers := [number for each in states if (number := parse_number(each)) is not None]:
        most = 2 if name.casefold() == "error" else MAX_STATES  # else it is a measure, and no flag
        return is_named and len(numbers) <= most and not any(each % 1 for each in numbers)
    # Each failure may have a message of its own, but the good runs share theirs.
    if len(states) > MAX_STATES and 4 * max(states.values()) < len(head):
        return False
    good = _GOOD.intersection(states) - {"normal", "good", "optimal"}  # which may name a category
    return is_named or bool(good) or any(map(_BAD.fullmatch, states))


def unheeded_status(
    head: DataTable, columns: Sequence[int], done: np.ndarray, *, whole: bool
) -> Iterator[str]:
    """Warnings of such columns among `columns`, if they differ among the runs that are `done`."""
    for column in filter(lambda column: is_status(head, column), columns):
        cells, name = head.columns[column], head.names[column] or column + 1
        states = Counter(_state(cells[row]) for row in np.flatnonzero(done).tolist())
        is_bad = any(_BAD.fullmatch(each) for each in states)
        if len(states) > 1 or is_bad or not whole:
            held = listed([f"{each!r} in {count:,}" for each, count in states.most_common()], 4)
            yield (
                f"{head.source}: {head.label(column)} seems to tell how runs ended ({held}"
                f"{'' if whole else ' of the first rows'}), yet they all count as good; set "
                f"status={name!r} (--status), or if they are, status=False (--status none)"
            )


def _guess(head: DataTable, column: int) -> StatusColumn:
    name, states = head.names[column], _states(head, column)
    filled = [each for each in states if each]
    if not all(map(is_number, filled)):
        if _GOOD.intersection(states):
            unknown = [
                repr(each) for each in filled if each not in _GOOD and not _BAD.fullmatch(each)
            ]
            note = (
                f"{head.source}: runs with {listed(unknown, 4)} in {head.label(column)} count as "
                f"failed; if some are good, list all good values, as in status='{name}=ok,warning'"
            )
            return StatusColumn(column, _GOOD, note if unknown else "")
        if "" in states or all(map(_BAD.fullmatch, states)):  # a column of error messages
            return StatusColumn(column, _GOOD | {""})
    elif _MEANS_FAILURE.fullmatch(name) or not filled:
        return StatusColumn(column, frozenset(["0"] if "0" in states else ["0", ""]))
    elif _MEANS_SUCCESS.fullmatch(name) or parse_truth(head.columns[column][0]) is not None:
        return StatusColumn(column, frozenset(["1"]))
    elif (most := states.most_common(1)[0])[0] in ("0", "1") and 2 * most[1] > len(head):
        note = (
            f"{head.source}: {most[0]} in {head.label(column)} was taken to mark a good run, as "
            f"most rows have it; to be sure, set status='{name or column + 1}={most[0]}'"
        )
        return StatusColumn(column, frozenset([most[0]]), note)
    raise TableError(
        f"{head.source}: {head.label(column)} holds {listed(list(map(repr, states)), 6)}, and "
        f"it is not clear which mark a good run; name those that do, as in "
        f"status='{name or column + 1}=A,B'"
    )


def _states(table: DataTable, column: int) -> Counter[str]:
    states: Counter[str] = Counter()
    for cell, count in Counter(table.columns[column]).items():
        states[_state(cell)] += count
    return states


def _state(cell: Cell) -> str:
    """One spelling for OK and ok, and for 1, 1.0 and TRUE."""
    number = parse_truth(cell.strip() if isinstance(cell, str) else cell)
    if number is None and (number := parse_number(cell)) is None:
        word = unicodedata.normalize("NFKC", heading(cell)).casefold().rstrip(".!")
        return "" if is_gap(cell) and not _BAD.fullmatch(word) else word
    return "" if np.isnan(number) else heading(number)


def _exported(table: DataTable, column: int) -> np.ndarray:
    """Our own names or codes, or a user's plain words."""
    meanings = {status.name.lower(): status for status in Status}
    meanings |= {str(status.value): status for status in Status}
    meanings |= dict.fromkeys(["ok", "success", "completed"], Status.DONE)
    meanings |= dict.fromkeys(["failed", "error"], Status.EXCEPTION)
    codes = table.codes(column, list(meanings))
    # Where the cell is empty, the outputs tell.
    return np.array(list(meanings.values()), float)[np.nan_to_num(codes, nan=1).astype(int)]
