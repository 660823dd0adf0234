"""One formula: read from its text, and evaluated by simpleeval on whole arrays of runs.

There is no attribute, import, loop or definition, so a formula reaches only the values that it is
given, and its time is bounded by its length.
"""

import ast
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import pairwise

import numpy as np
import xarray as xr
from simpleeval import SimpleEval

from uqflow.core.axes import MAX_CELLS
from uqflow.errors import ModelError, suggest
from uqflow.models.formulas.functions import (
    FUNCTIONS,
    OPERATORS,
    Misuse,
    Value,
    field_dims,
    is_text,
    where,
)
from uqflow.models.identity.digests import syntax_digest

MAX_LENGTH = 4000
MAX_DEPTH = 150
_WORDS = ("and", "or", "not", "if", "else", "True", "False")
_TOKEN = re.compile(
    r"""(?P<plain>"[^"]*"|'[^']*'|(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"""
    r"|`(?P<quoted>[^`]+)`|(?P<word>[^\W\d]\w*)|(?P<sign>[\^−×·#]|\s+)"
)
_SIGNS = {"^": "**", "−": "-", "×": "*", "·": "*", "#": "?"}
_NODES = (
    *(ast.Name, ast.Load, ast.Constant, ast.UnaryOp, ast.BinOp, ast.BoolOp, ast.Compare),
    *(ast.IfExp, ast.Call, ast.keyword, ast.Subscript, ast.Tuple, *OPERATORS),
)
_REMEDIES: dict[type[ast.AST], str] = {
    ast.Attribute: "a dot, which it cannot; write sqrt(x), not np.sqrt(x)",
    ast.BitAnd: "&; write and",
    ast.BitOr: "|; write or",
    ast.Slice: "a range of positions; take one position, or use where() on the dimension's values",
}


@dataclass(frozen=True)
class Formula:
    text: str
    key: str  # as messages name it

    def __post_init__(self) -> None:
        if not isinstance(self.text, str) or not self.text.strip():
            raise ModelError(
                f'{self.key}: give a formula in quotes, such as "b / 2", not {self.text!r}'
            )
        try:
            _parse(self.text)
        except Misuse as error:
            raise self.refusal(str(error)) from None

    @property
    def names(self) -> list[str]:
        """Those of the values that it reads, from left to right."""
        return list(dict.fromkeys(_names(_parse(self.text))))

    @property
    def digest(self) -> str:
        return syntax_digest(_parse(self.text))

    def compared_texts(self) -> Iterator[tuple[str, str]]:
        """Each (name, text) that it compares."""
        for node in ast.walk(_parse(self.text)):
            sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
            for name, text in [*pairwise(sides), *pairwise(sides[::-1])]:
                is_pair = isinstance(name, ast.Name) and isinstance(text, ast.Constant)
                if is_pair and isinstance(text.value, str):  # type: ignore[attr-defined]
                    yield name.id, text.value  # type: ignore[attr-defined]

    def evaluate(self, values: Mapping[str, Value]) -> Value:
        try:
            with np.errstate(all="ignore"):
                return _Evaluator(values).eval(self.text, _parse(self.text))
        except Misuse as error:
            raise self.refusal(str(error)) from None

    def refusal(self, cause: str) -> ModelError:
        text = self.text if len(self.text) <= 80 else f"{self.text[:77]}..."
        return ModelError(f"{self.key}: {text!r} {cause}")


class _Evaluator(SimpleEval):
    """Python's own `and`, `if` and chained comparisons cannot take an array."""

    def __init__(self, values: Mapping[str, Value]) -> None:
        super().__init__(OPERATORS, FUNCTIONS, values)

    def _eval(self, node: ast.AST) -> Value:
        value = super()._eval(node)
        if isinstance(node, ast.keyword):
            return value
        if math.prod(value.sizes[dim] for dim in field_dims(value)) > MAX_CELLS:
            raise Misuse(f"has more than {MAX_CELLS:,} cells a run; reduce a field first")
        return value

    def _eval_constant(self, node: ast.Constant) -> Value:
        return xr.Variable((), node.value)

    def _eval_boolop(self, node: ast.BoolOp) -> Value:
        return reduce(OPERATORS[type(node.op)], map(self._eval, node.values))

    def _eval_compare(self, node: ast.Compare) -> Value:
        sides = pairwise(map(self._eval, [node.left, *node.comparators]))
        tests = (OPERATORS[type(op)](*pair) for op, pair in zip(node.ops, sides, strict=True))
        return reduce(OPERATORS[ast.And], tests)

    def _eval_ifexp(self, node: ast.IfExp) -> Value:
        return where(*map(self._eval, (node.test, node.body, node.orelse)))

    def _eval_call(self, node: ast.Call) -> Value:
        try:
            return super()._eval_call(node)
        except TypeError:
            name = ast.unparse(node.func)
            raise Misuse(f"gives {name} other arguments than it takes; check them") from None

    def _eval_subscript(self, node: ast.Subscript) -> Value:
        field, dims = (value := self._eval(node.value)), field_dims(value)
        places = [self._eval(each) for each in getattr(node.slice, "elts", [node.slice])]
        if len(places) > len(dims) or any(each.ndim or each.dtype.kind != "i" for each in places):
            raise Misuse("has an index that does not fit; a field takes whole numbers, from 0")
        for dim, place in zip(dims, places, strict=False):
            if not -field.sizes[dim] <= int(place.data) < field.sizes[dim]:
                raise Misuse(f"has an index past the end of {dim}; its last is [-1]")
        return field.isel({dim: int(at.data) for dim, at in zip(dims, places, strict=False)})


@lru_cache(1024)
def _parse(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise Misuse(f"has more than {MAX_LENGTH:,} characters; split it into derived inputs")
    names: list[str] = []

    def in_python(token: re.Match[str]) -> str:
        """A name goes in under a number: Python refuses `lambda` and `yield`, and rewrites µ."""
        if token["plain"] or token["word"] in _WORDS:
            return token[0]
        if token["sign"]:
            return _SIGNS.get(token[0], " ")
        names.append(token["quoted"] or token["word"])
        return f" v{len(names) - 1}"

    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(_TOKEN.sub(in_python, text).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise Misuse(
            "is not a formula; check its brackets and operators, and put a name with spaces "
            "between `backticks`"
        ) from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names[int(node.id[1:])]
        elif isinstance(node, ast.keyword) and node.arg:
            node.arg = names[int(node.arg[1:])]
    _check(tree, 0)
    return tree


def _check(node: ast.AST, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise Misuse("is nested too deeply; split it into derived inputs")
    if not isinstance(node, _NODES):
        usual = "what a formula cannot; use numbers, names, operators and functions"
        raise Misuse(f"holds {_REMEDIES.get(type(node), usual)}")
    for child in ast.iter_child_nodes(node):
        _check(child, depth + 1)
        if isinstance(child, ast.Tuple) and child is not getattr(node, "slice", None):
            raise Misuse("has a stray comma; write decimals with a point")
    if isinstance(node, ast.Tuple) and not depth:
        raise Misuse("has a stray comma; write decimals with a point")
    if isinstance(node, ast.Call) and (name := ast.unparse(node.func)) not in FUNCTIONS:
        remedy = suggest(name, FUNCTIONS)
        remedy = remedy if remedy.endswith("?") else f"use one of {', '.join(FUNCTIONS)}"
        raise Misuse(f"calls {name}, which is not a function; {remedy}")
    if isinstance(node, ast.Constant):
        if not isinstance(node.value, int | float | str):
            raise Misuse("holds what is neither a number nor a text; remove it")
        if isinstance(node.value, int) and node.value.bit_length() > 53:
            node.value = float(str(node.value))
    if isinstance(node, ast.expr) and not isinstance(node, ast.Name | ast.Tuple):
        _check_finite(node)


def _check_finite(node: ast.expr) -> None:
    """A part with no name in it, such as 9 ** 9 ** 9, would spoil every run."""
    if not any(_names(node)):
        with np.errstate(all="ignore"):
            value = _Evaluator({}).eval("", node)
        if not is_text(value) and not np.isfinite(value.data):
            raise Misuse(
                f"holds {ast.unparse(node)[:40]}, which is not a finite number; correct it"
            )


def _names(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Name):
        yield node.id
    for child in ast.iter_child_nodes(node):
        if child is not getattr(node, "func", None):
            yield from _names(child)
