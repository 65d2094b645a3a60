"""Users' tables: read as people save them, written as plain CSV."""

from .options import TableOptions
from .reading import Table, read_table
from .times import Times
from .writing import write_table

__all__ = ["Table", "TableOptions", "Times", "read_table", "write_table"]
