"""What modules do as they are imported, such as `mpmath.mp.dps = 50`: no variable shows that."""

import ast
import copy
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress

from uqflow.models.identity.digests import is_main_block, syntax_digest

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)


def import_digests(sources: Mapping[str, bytes]) -> dict[str, str]:
    """By module: its statements that may act on something else, and all that they name."""
    statements = {name: list(_statements(source)) for name, source in sources.items()}
    definitions = defaultdict(list)
    for statement in (each for body in statements.values() for each in body):
        for name in _defined(statement):
            definitions[name].append(statement)
    found = {}
    for module, body in statements.items():
        acting = [statement for statement in body if _acts(statement)]
        named = set[str]()
        for statement in acting:  # which grows meanwhile
            for name in sorted(_named(statement) - named):
                named.add(name)
                acting += [each for each in definitions[name] if each not in acting]
        if acting:
            found[module] = syntax_digest(acting)
    return found


def _statements(source: bytes) -> Iterator[ast.stmt]:
    """The top of a module, with each ordinary method as a statement apart from its class."""
    with suppress(SyntaxError, ValueError):
        for statement in ast.parse(source).body:
            if isinstance(statement, ast.ClassDef):
                methods = [
                    each
                    for each in statement.body
                    if isinstance(each, _FUNCTIONS) and not each.name.startswith("__")
                ]
                yield from methods
                statement = copy.copy(statement)
                statement.body = [each for each in statement.body if each not in methods]
            if not is_main_block(statement):
                yield statement


def _acts(statement: ast.stmt) -> bool:
    return not isinstance(statement, (*_FUNCTIONS, ast.ClassDef)) and any(
        isinstance(node, ast.Call)
        or (isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store))
        for node in ast.walk(statement)
    )


def _defined(statement: ast.stmt) -> set[str]:
    if isinstance(statement, (*_FUNCTIONS, ast.ClassDef)):
        return {statement.name}
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return {node.id for node in names if isinstance(node.ctx, ast.Store)}


def _named(statement: ast.stmt) -> set[str]:
    return {
        node.id if isinstance(node, ast.Name) else node.attr
        for node in ast.walk(statement)
        if isinstance(node, ast.Name | ast.Attribute)
    }
