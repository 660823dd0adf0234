"""Check a built site: `python docs/site/check.py FOLDER`.

It must load nothing from the network, lead every link of its own somewhere, and have each public
name in the reference and in the search index.
"""

import json
import re
import sys
from collections.abc import Iterator
from functools import cache
from html import unescape
from pathlib import Path
from urllib.parse import unquote, urlsplit

import uqflow

ADDRESS = re.compile(r'<(\w+)\b[^<>]*?\s(?:href|src|srcset|data|action)="([^"]*)"')
OUTSIDE_IN_CSS = re.compile(r"""(?:url\(|@import)\s*["']?((?:https?:)?//[^"')\s]+)""")


@cache
def anchors(page: Path) -> set[str]:
    return set(re.findall(r'\sid="([^"]*)"', page.read_text())) if page.exists() else set()


def address_faults(site: Path) -> Iterator[str]:
    for page in site.rglob("*.html"):
        for tag, address in set(ADDRESS.findall(page.read_text())):
            url = urlsplit(unescape(address))
            if url.scheme or url.netloc:
                if tag != "a" and url.scheme != "data":
                    yield f"{page} loads {address}"
                continue
            target = (page.parent / unquote(url.path) if url.path else page).resolve()
            if not (target.is_file() and target.is_relative_to(site.resolve())):
                yield f"{page} links to {address}, which is not in the site"
            elif url.fragment and unquote(url.fragment) not in anchors(target):
                yield f"{page} links to {address}, and that page has no such anchor"
    for sheet in site.rglob("*.css"):
        for address in OUTSIDE_IN_CSS.findall(sheet.read_text()):
            yield f"{sheet} loads {address}"


def name_faults(site: Path) -> Iterator[str]:
    script = (site / "searchindex.js").read_text()
    objects = json.loads(script[script.index("(") + 1 : script.rindex(")")])["objects"]
    indexed = {f"{prefix}.{entry[-1]}" for prefix, entries in objects.items() for entry in entries}
    names = [f"uqflow.{name}" for name in uqflow.__all__ if name != "plot"]
    for name in names + [f"uqflow.plot.{name}" for name in uqflow.plot.__all__]:
        if name not in anchors(site / f"reference/{name}.html"):
            yield f"the reference lacks {name}"
        if name not in indexed:
            yield f"the search index lacks {name}"


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    if faults := [*address_faults(folder), *name_faults(folder)]:
        sys.exit("\n".join(faults))
    print(f"The site is {folder / 'index.html'}")
