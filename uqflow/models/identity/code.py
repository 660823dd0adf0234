"""A function's code: its digest, and the names in it.

The digest is of the source, which no version of Python changes. A file may have been saved since
it was imported, so its text counts only if it compiles to the code that is in memory.
"""

import ast
import dis
import linecache
import re
import sys
import warnings
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from types import CodeType
from typing import NamedTuple

from uqflow.models.identity.digests import digest, syntax_digest

LONGEST_NAMING_TEXT = 300
_LAYOUT = {"NOP", "EXTENDED_ARG", "PUSH_NULL", "RESUME", "NOT_TAKEN"}
_GLOBALS = (
    "LOAD_GLOBAL",
    "LOAD_NAME",
    "STORE_GLOBAL",
    "DELETE_GLOBAL",
    "LOAD_FROM_DICT_OR_GLOBALS",
)
_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")

Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda


class Names(NamedTuple):
    dotted: list[tuple[str, ...]]  # each use of a global, with the attributes that follow it
    words: list[str]  # every name, also in a short text
    imports: list[tuple[int, str, tuple[str, ...]]]  # the level, the module, and what is taken


@lru_cache(maxsize=4096)
def names_in(code: CodeType) -> Names:
    found = Names([], [], [])
    for inner in _nested(code):
        found.words.extend(inner.co_names)
        steps, chain = _instructions(inner), False
        for at, each in enumerate(steps):
            if each.opname in _GLOBALS:
                found.dotted.append((each.argval,))
            elif each.opname in _ATTRIBUTES and chain:
                found.dotted[-1] += (each.argval,)
            elif each.opname == "IMPORT_NAME":
                found.imports.append(
                    (steps[at - 2].argval, each.argval, steps[at - 1].argval or ())
                )
            elif each.opname == "LOAD_CONST":
                texts = each.argval if isinstance(each.argval, tuple) else [each.argval]
                found.words.extend(word for text in texts for word in words_in(text))
            chain = each.opname in _GLOBALS or (chain and each.opname in _ATTRIBUTES)
    return found


@lru_cache(maxsize=4096)
def sets_variables(code: CodeType) -> bool:
    """Whether it assigns to a global, an attribute or a variable of its closure."""
    return any(
        each.opname in ("STORE_GLOBAL", "DELETE_GLOBAL", "STORE_ATTR", "DELETE_ATTR")
        or (each.opname == "STORE_DEREF" and each.argval in code.co_freevars)
        for inner in _nested(code)
        for each in _instructions(inner)
    )


def words_in(text: object) -> list[str]:
    is_short = isinstance(text, str) and len(text) <= LONGEST_NAMING_TEXT
    return re.findall(r"[^\W\d]\w*", str(text)) if is_short else []


@lru_cache(maxsize=4096)
def code_digest(code: CodeType) -> str:
    """As "form:digest". Two digests can be compared if their forms are equal."""
    for text in _texts(code.co_filename):
        if (node := _definition(code, text)) is not None:
            every = [each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)]
            # Its defaults and decorators are values, which are hashed as they are in memory.
            return f"source:{syntax_digest([every, node.body])}"
    return f"{sys.implementation.cache_tag}:{digest(_steps(code))}"


def _texts(file: str) -> Iterator[str]:
    yield "".join(linecache.getlines(file))  # a notebook's cell, or a file as it was imported
    with suppress(OSError, ValueError):
        yield Path(file).read_text("utf-8-sig")


def _definition(code: CodeType, text: str) -> Definition | None:
    codes, definitions = _compiled(text)
    steps = ascii(_steps(code))
    for twin in codes:
        if twin.co_qualname == code.co_qualname and ascii(_steps(twin)) == steps:
            around = [each for each in definitions if _defines(each, twin)]
            return around[-1] if around else None  # the innermost of nested lambdas
    return None


@lru_cache(maxsize=32)
def _compiled(text: str) -> tuple[list[CodeType], list[Definition]]:
    with warnings.catch_warnings(action="ignore"), suppress(SyntaxError, ValueError):
        tree = ast.parse(text)
        whole = compile(tree, "", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, dont_inherit=True)
        return list(_nested(whole)), [n for n in ast.walk(tree) if isinstance(n, Definition)]
    return [], []


def _defines(node: Definition, code: CodeType) -> bool:
    if not isinstance(node, ast.Lambda):
        first = min(each.lineno for each in (node, *node.decorator_list))
        return (node.name, first) == (code.co_name, code.co_firstlineno)
    body = node.body
    start, end = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
    spans = [((a, c), (b, d)) for a, b, c, d in code.co_positions() if d]
    return (
        (code.co_name, code.co_firstlineno) == ("<lambda>", node.lineno)
        and any(start <= first and last <= end for first, last in spans)  # type: ignore[operator]
        and all((node.lineno, node.col_offset) <= first and last <= end for first, last in spans)  # type: ignore[operator]
    )


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _instructions(code: CodeType) -> list[dis.Instruction]:
    return [each for each in dis.get_instructions(code) if each.opname not in _LAYOUT]


def _steps(code: CodeType) -> list[object]:
    """The bytecode without its docstring, line numbers and file name."""
    instructions = _instructions(code)
    offsets = [each.offset for each in instructions]
    found: list[object] = [code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]]
    for each in instructions:
        argument = each.argval
        if each.opcode in dis.hasjrel:
            argument = bisect_left(offsets, argument)
        elif isinstance(argument, CodeType):
            argument = _steps(argument)
        elif isinstance(argument, frozenset):
            argument = sorted(map(ascii, argument))
        elif each.opname == "KW_NAMES":
            argument = code.co_consts[each.arg or 0]
        elif isinstance(argument, tuple) and argument and callable(argument[0]):
            argument = each.arg  # the conversion in an f-string
        found.append(("LOAD_ATTR" if each.opname in _ATTRIBUTES else each.opname, argument))
    return found
