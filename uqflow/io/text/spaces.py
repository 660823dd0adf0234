"""The words of a table whose columns are parted by white space."""

import re

# A quoted text, or a word with the units that may follow it: Q [m3/s].
WORD = re.compile(r'"([^"]*)"|([^\t ]+(?: [\[(][^\d.\])][^\])]*[\])])?)')


def place_words(line: str, full: str) -> list[str] | None:
    """The cells of a line that lacks some, if its spacing beside a `full` line shows which."""
    columns = list(WORD.finditer(full))
    if full == " ".join(column[0] for column in columns):
        cells = line.split(" ")
        return cells if len(cells) == len(columns) else None
    for edge in (re.Match.end, re.Match.start):
        words = {edge(word): word[1] or word[2] or "" for word in WORD.finditer(line)}
        edges = [edge(column) for column in columns]
        if words.keys() <= set(edges):
            return [words.get(place, "") for place in edges]
    return None
