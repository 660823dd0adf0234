"""What a live function's bytecode says: its steps, the names it uses, and what it writes to.

The source would be easier to read, but a lambda or a notebook's function may have none, and a
file may have changed since it was imported.
"""

import dis
from bisect import bisect_left
from collections import deque
from collections.abc import Iterator, Mapping
from functools import lru_cache
from types import CodeType, ModuleType

import numpy as np

_LAYOUT = {"NOP", "EXTENDED_ARG", "PUSH_NULL", "RESUME", "NOT_TAKEN"}
_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")
_CONTAINERS = (list, dict, set, deque, bytearray, np.ndarray)
_MUTATORS = {
    *("append", "appendleft", "extend", "insert", "add", "update", "setdefault", "fill"),
    *("pop", "popleft", "popitem", "remove", "discard", "clear"),
}

# A whole container, by its id; or one entry, by its owner's id and its name.
Place = int | tuple[int, str]


@lru_cache(maxsize=4096)
def _instructions(code: CodeType) -> list[dis.Instruction]:
    return [each for each in dis.get_instructions(code) if each.opname not in _LAYOUT]


def nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def steps(code: CodeType) -> list[object]:
    """The code without its docstring, line numbers and file name."""
    instructions = _instructions(code)
    offsets = [each.offset for each in instructions]
    found: list[object] = [code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]]
    for each in instructions:
        argument = each.argval
        if each.opcode in dis.hasjrel:
            argument = bisect_left(offsets, argument)
        elif isinstance(argument, CodeType):
            argument = steps(argument)
        elif isinstance(argument, frozenset):
            argument = sorted(map(ascii, argument))
        elif each.opname == "KW_NAMES":
            argument = code.co_consts[each.arg or 0]
        elif isinstance(argument, tuple) and argument and callable(argument[0]):
            argument = each.arg  # the conversion in an f-string
        found.append(("LOAD_ATTR" if each.opname in _ATTRIBUTE else each.opname, argument))
    return found


def arguments_of(code: CodeType, *opnames: str) -> list[str]:
    """The names that these operations take, in order and once each, in nested code too."""
    found = (each for inner in nested(code) for each in _instructions(inner))
    return list(dict.fromkeys(each.argval for each in found if each.opname in opnames))


def owner_id(owner: object) -> int:
    return id(vars(owner) if isinstance(owner, ModuleType) else owner)


def written_places(code: CodeType, scope: Mapping[str, object]) -> Iterator[Place]:
    """What the code changes through the names in `scope`: `seen.append(x)`, `self.calls += 1`."""
    for inner in nested(code):
        instructions = _instructions(inner)
        item_stores = {
            _start(each)
            for each in instructions
            if each.opname in ("STORE_SUBSCR", "DELETE_SUBSCR", "STORE_SLICE")
        }
        for at, each in enumerate(instructions):
            if any(load in each.opname for load in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST")):
                name = each.argval[-1] if isinstance(each.argval, tuple) else each.argval
                if name in scope:
                    yield from _follow(scope[name], instructions, at + 1, item_stores)


def _follow(
    value: object, code: list[dis.Instruction], at: int, item_stores: set[object]
) -> Iterator[Place]:
    while at + 1 < len(code):
        step, after = code[at], code[at + 1]
        keyed = step.opname == "LOAD_CONST" and isinstance(step.argval, str)
        if step.opname in _ATTRIBUTE:
            if isinstance(value, _CONTAINERS) and step.argval in _MUTATORS:
                yield id(value)
            own = getattr(value, "__dict__", {})
            value, at = own.get(step.argval, vars(type(value)).get(step.argval)), at + 1
        elif keyed and isinstance(value, dict) and _is_subscript(after):
            value, at = value.get(step.argval), at + 2
        else:
            if step.opname in ("STORE_ATTR", "DELETE_ATTR"):
                yield owner_id(value), step.argval
            elif step.opname == "COPY" and after.opname == "LOAD_ATTR":
                yield owner_id(value), after.argval
            elif keyed and after.opname in ("STORE_SUBSCR", "DELETE_SUBSCR", "COPY"):
                yield id(value), step.argval
            elif isinstance(value, _CONTAINERS) and _start(code[at - 1]) in item_stores:
                yield id(value)
            return


def _is_subscript(instruction: dis.Instruction) -> bool:
    return instruction.opname == "BINARY_SUBSCR" or instruction.argrepr == "[]"


def _start(instruction: dis.Instruction) -> object:
    """An assignment to `a[i]` starts where `a` does."""
    where = instruction.positions
    return (where.lineno, where.col_offset) if where else None
