"""Users' files as people really save them: text, tables and correlation matrices."""

from uqflow.io.column import read_column
from uqflow.io.correlation import read_correlation
from uqflow.io.text.decoding import read_text

__all__ = ["read_column", "read_correlation", "read_text"]
