"""The user's modules as texts: which of them a file imports, found without running it."""

import ast
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path
from typing import NamedTuple

from uqflow.models.identity.ownership import is_users_file


class ModuleText(NamedTuple):
    file: str
    source: bytes

    def path_for_import(self, name: str) -> str:
        is_package = Path(self.file).name == "__init__.py"
        return name.replace(".", "/") + ("/__init__.py" if is_package else ".py")


def module_name(file: str) -> str:
    return file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def loaded_texts(
    names: Iterable[str], known: Mapping[str, ModuleText]
) -> tuple[dict[str, ModuleText], set[str]]:
    """The texts of these modules and of the user's others that they import; and all imported."""
    texts, waiting = {}, list(dict.fromkeys(names))
    for name in waiting:  # which grows meanwhile
        file = str(getattr(sys.modules.get(name), "__file__", ""))
        with suppress(OSError):
            if name in known:
                texts[name] = known[name]
            elif name != "__main__" and is_users_file(file) and file.endswith(".py"):
                texts[name] = ModuleText(file, Path(file).read_bytes())
        if name in texts:
            imported = imported_names(texts[name].path_for_import(name), texts[name].source)
            waiting += [each for each in dict.fromkeys(imported) if each not in waiting]
    return texts, set(waiting)


def shadowed_texts(texts: Mapping[str, ModuleText]) -> dict[str, ModuleText]:
    """The modules that these would import in a new process, where this one has namesakes."""
    found = {}
    for name, text in texts.items():
        for each in imported_names(text.path_for_import(name), text.source):
            loaded = getattr(sys.modules.get(each), "__file__", None)
            if "." not in each and each not in (*texts, "__main__") and is_users_file(loaded):
                file = getattr(PathFinder.find_spec(each), "origin", None) or ""
                if file.endswith(".py") and Path(file).resolve() != Path(str(loaded)).resolve():
                    found[each] = ModuleText(file, Path(file).read_bytes())
    return found


def module_file(folder: Path, name: str) -> str | None:
    """The file of a module in this folder, relative to it."""
    stem = name.replace(".", "/")
    choices = (f"{stem}/__init__.py", f"{stem}.py")
    return next((choice for choice in choices if (folder / choice).is_file()), None)


def imported_sources(folder: Path, file: str, source: bytes) -> dict[str, bytes]:
    """The modules of a folder that this source imports, at any depth, also inside functions."""
    found: dict[str, bytes] = {}
    waiting = [(file, source)]
    while waiting:
        for name in imported_names(*waiting.pop()):
            path = module_file(folder, name)
            if path and path not in found and path != file:
                found[path] = (folder / path).read_bytes()
                waiting.append((path, found[path]))
    return found


def imported_names(file: str, source: bytes) -> Iterator[str]:
    package = list(Path(file).parts[:-1])
    names = [package]
    with suppress(SyntaxError, ValueError):  # importing it will say so
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name.split(".") for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = package[: len(package) + 1 - node.level] if node.level else []
                base = base + (node.module.split(".") if node.module else [])
                names += [[*base, alias.name] for alias in node.names]
    for parts in names:
        yield from (".".join(parts[:end]) for end in range(1, len(parts) + 1))
