"""The one reader and the one writer of station tables."""

from gravgrid.io.output.files import TABLE_SUFFIXES
from gravgrid.io.tables.reading import read_table
from gravgrid.io.tables.writing import write_table

__all__ = ["TABLE_SUFFIXES", "read_table", "write_table"]
