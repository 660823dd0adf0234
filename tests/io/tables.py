"""Reads a text as a table, and keeps what was said of it."""

import warnings

import uqflow as uq


def read(folder, text, outputs=("y",), **options):
    """The runs, computed, and the warnings as one text."""
    (folder / "t").write_text(text, "utf-8")
    return heard(folder / "t", outputs, **options)


def heard(path, outputs=("y",), **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        runs = uq.read_table(path, outputs=outputs, **options).compute(scheduler="synchronous")
    return runs, "\n".join(str(each.message) for each in caught)
