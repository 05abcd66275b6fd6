"""Read a table as people really save it."""

from mtrisim.tables.format import TableFormat
from mtrisim.tables.reader import read_table
from mtrisim.tables.table import Table
from mtrisim.tables.text import read_text

__all__ = ["Table", "TableFormat", "read_table", "read_text"]
