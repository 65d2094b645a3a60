"""Users' tables: read as people save them, written as CSV, a workbook or Parquet."""

from .layout import AbsentColumns
from .options import TableOptions
from .reading import Table, read_table
from .times import Times
from .writing import check_writable, write_table

__all__ = [
    "AbsentColumns",
    "Table",
    "TableOptions",
    "Times",
    "check_writable",
    "read_table",
    "write_table",
]
