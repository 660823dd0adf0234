"""Digests for a model's identity. A store keeps these, and never the text behind them."""

import ast
import hashlib
import re
from pathlib import Path


def digest(*parts: object) -> str:
    """A short digest of bytes, and of plain values whose `repr` is the same in every process."""
    total = hashlib.sha256()
    for part in parts:
        data = part if isinstance(part, bytes) else ascii(part).encode()
        total.update(len(data).to_bytes(8))
        total.update(data)
    return total.hexdigest()[:20]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:20]


def syntax_digest(tree: object) -> str:
    """Parsed code without its docstrings. It is the same under every version of Python."""
    return digest(_plain(tree))


def source_digest(source: bytes, *, script: bool = False) -> str:
    """Python source without its comments, docstrings and layout.

    A module's `if __name__ == "__main__"` block counts only if it is run as a `script`.
    """
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return digest(source)
    if not script:
        tree.body = [node for node in tree.body if not is_main_block(node)]
    return syntax_digest(tree)


def _plain(node: object) -> object:
    """Unlike `ast.dump`, this leaves out the empty fields that each new Python adds."""
    if isinstance(node, list):
        return [_plain(each) for each in node if not _is_idle(each)]
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.AST):
        fields = ((name, _plain(value)) for name, value in ast.iter_fields(node))
        kept = [each for each in fields if each[1] not in (None, []) and each != ("is_lazy", 0)]
        return type(node).__name__, kept
    return node


def _is_idle(node: object) -> bool:
    return isinstance(node, ast.Pass) or (
        isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    )


def is_main_block(node: ast.stmt) -> bool:
    return (
        isinstance(node, ast.If)
        and not node.orelse
        and ast.unparse(node.test) == "__name__ == '__main__'"
    )


def movable(text: str, folder: str) -> str:
    """A path in the model's folder is the same path after the folder has moved."""
    if len(folder) > 1 and folder in text:
        return re.sub(re.escape(folder) + r"(?![^/\s'\":])", ".", text)
    return text
