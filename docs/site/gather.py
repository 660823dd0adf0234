"""Gather the sources of the site in a folder: `python docs/site/gather.py FOLDER`.

The manual is plain Markdown, with links to other files of the repository. Each file or folder that
a link reaches gets a page here, and the link is pointed at it. The API reference is written from
`uqflow.__all__` and `uqflow.plot.__all__`.
"""

import inspect
import json
import os
import re
import shutil
import sys
from pathlib import Path

import uqflow

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
README = ROOT / "README.md"
CONTENTS = DOCS / "index.md"

# Code comes first, so that what looks like a link inside it is passed over.
CODE_OR_LINK = re.compile(r"^ *```.*?^ *```|`[^`\n]+`|\]\((?P<path>[^)#\s:]+)(?=[#)])", re.M | re.S)
IMAGES = {".png", ".svg"}
LEFT_BY_RUNS = {".html", ".runs", ".zarr"}
LANGUAGES = {".py": "python", ".sbatch": "sh", ".sh": "sh", ".toml": "toml"}
MOST_LINES_SHOWN = 400

# The headings of the reference, by the package that defines a name.
SUBJECTS = {
    "inputs": "Inputs",
    "designs": "Designs",
    "models": "Models",
    "execution": "Runs",
    "io": "Tables",
    "statistics": "Statistics",
    "chaos": "Polynomial chaos expansion",
    "sensitivity": "Sensitivity analysis",
    "reliability": "Rare events",
    "study": "Studies and campaigns",
    "plot": "Plots",
    "errors": "Errors",
}
# The other methods of the public classes serve the engine.
MEMBERS = {
    "Campaign": ["runs", "inputs", "results", "status", "report"],
    "Inputs": ["corr_x", "corr_z", "cholesky", "independent"],
    "Study": ["from_file"],
}


def place_of(source: Path) -> Path:
    """Where a file or folder of the repository is among the site's sources."""
    if source == README:
        return Path("index.md")
    if source == ROOT / "CONTRIBUTING.md":
        return Path("contributing.md")
    if source.parent == DOCS and source.suffix == ".md":
        return Path(source.name)
    place = "files" / source.relative_to(ROOT)
    if source.is_dir():
        return place / "index.md"
    return place if source.suffix in IMAGES else place.with_name(f"{place.name}.md")


def fenced(text: str, language: str) -> str:
    return f"````{language}\n{text.rstrip()}\n````\n"


def folder_page(folder: Path) -> str:
    """The folder's README, if it has one, and a list of its files."""
    readme = folder / "README.md"
    start = readme.read_text() if readme.exists() else f"# {folder.relative_to(ROOT)}\n"
    names = sorted(
        each.name
        for each in folder.iterdir()
        if each != readme and each.suffix not in LEFT_BY_RUNS and each.name[0] not in "._"
    )
    return f"{start}\n## Files\n\n" + "".join(f"- [`{name}`]({name})\n" for name in names)


def notebook_page(notebook: Path) -> str:
    cells = json.loads(notebook.read_text())["cells"]
    texts = [(cell["cell_type"], "".join(cell["source"])) for cell in cells]
    return "\n\n".join(fenced(text, "python") if kind == "code" else text for kind, text in texts)


def file_page(file: Path) -> str:
    lines = file.read_text().splitlines()
    shown = fenced("\n".join(lines[:MOST_LINES_SHOWN]), LANGUAGES.get(file.suffix, "text"))
    rest = "\nThe download has the rest.\n" if len(lines) > MOST_LINES_SHOWN else ""
    return f"# {file.relative_to(ROOT)}\n\n{shown}{rest}"


class Site:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.added: set[Path] = set()

    def write(self, place: Path, content: str | Path) -> None:
        """Save a text, or a copy of a file."""
        target = self.folder / place
        target.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, Path):
            shutil.copyfile(content, target)
        else:
            target.write_text(content)

    def add(self, source: Path) -> Path:
        """Add a file or folder with all that it links to, and return its place."""
        if source == CONTENTS:
            source = README
        elif source.name == "README.md" and source != README:
            source = source.parent
        place = place_of(source)
        if place not in self.added:
            self.added.add(place)
            self.write(place, source if source.suffix in IMAGES else self.page(source, place))
        return place

    def page(self, source: Path, place: Path) -> str:
        if source == README:
            opening, *sections = re.split(r"(?m)^(?=## )", self.markdown(README, place))
            return "\n".join([opening, self.markdown(CONTENTS, place), *sections])
        if place.parts[0] != "files":
            return self.markdown(source, place)
        if source.is_dir():
            return "---\norphan: true\n---\n" + self.relink(folder_page(source), source, place)
        self.write(place.with_name(source.name), source)
        text = notebook_page(source) if source.suffix == ".ipynb" else file_page(source)
        title, _, body = self.relink(text, source.parent, place).partition("\n")
        download = f"Download {{download}}`{source.name}`."
        return f"---\norphan: true\nnosearch: true\n---\n{title}\n\n{download}\n{body}"

    def markdown(self, source: Path, place: Path) -> str:
        return self.relink(source.read_text(), source.parent, place)

    def relink(self, text: str, start: Path, place: Path) -> str:
        """Point the links of a text, which are relative to `start`, at the site's pages."""

        def moved(found: re.Match[str]) -> str:
            if not found["path"] or not (start / found["path"]).exists():
                return found[0]  # Sphinx reports a broken link
            linked = self.add((start / found["path"]).resolve())
            return "](" + os.path.relpath(linked, place.parent)

        return CODE_OR_LINK.sub(moved, text)


def names_by_subject() -> dict[str, list[str]]:
    names: dict[str, list[str]] = {subject: [] for subject in SUBJECTS}
    for name in uqflow.__all__:
        if name != "plot":
            names[getattr(uqflow, name).__module__.split(".")[1]].append(name)
    names["plot"] = [f"plot.{name}" for name in sorted(uqflow.plot.__all__)]
    return names


def heading(title: str, rule: str) -> str:
    return f"{title}\n{rule * len(title)}\n\n"


def reference_page(name: str) -> str:
    member = getattr(uqflow, name, None)
    if not inspect.isclass(member):
        directive = f".. autofunction:: uqflow.{name}\n"
    elif issubclass(member, Exception):
        directive = f".. autoexception:: uqflow.{name}\n"
    else:
        directive = f".. autoclass:: uqflow.{name}\n"
        if name in MEMBERS:
            directive += f"   :members: {', '.join(MEMBERS[name])}\n"
    return heading(f"uqflow.{name}", "=") + directive


def add_reference(site: Site) -> None:
    index = heading("API reference", "=") + ".. module:: uqflow\n\n"
    index += "The examples assume `import uqflow as uq`. :doc:`../api` has the conventions.\n\n"
    for subject, names in names_by_subject().items():
        index += heading(SUBJECTS[subject], "-")
        if subject == "plot":
            index += ".. automodule:: uqflow.plot\n\n.. currentmodule:: uqflow\n\n"
        index += ".. autosummary::\n   :nosignatures:\n\n"
        index += "".join(f"   {name}\n" for name in names)
        index += "\n.. toctree::\n   :hidden:\n\n"
        index += "".join(f"   {name} <uqflow.{name}>\n" for name in names) + "\n"
        for name in names:
            site.write(Path(f"reference/uqflow.{name}.rst"), reference_page(name))
    site.write(Path("reference/index.rst"), index)


def main(folder: Path) -> None:
    site = Site(folder)
    for source in [README, ROOT / "CONTRIBUTING.md", ROOT / "pipelines", *DOCS.glob("*.md")]:
        site.add(source)
    add_reference(site)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
