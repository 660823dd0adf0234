"""Users' files as people really save them: text, tables and correlation matrices."""

from uqflow.tables.correlation import read_correlation
from uqflow.tables.loading import read_column
from uqflow.tables.text import read_text

__all__ = ["read_column", "read_correlation", "read_text"]
