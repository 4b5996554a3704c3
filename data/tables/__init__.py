"""Tables as people save them: the one place that reads CSV, xlsx and loggers' files, and writes CSV."""

from data.tables.files import read_table, write_table
from data.tables.table import Table

__all__ = ["Table", "read_table", "write_table"]
