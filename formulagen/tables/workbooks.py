"""Excel workbooks.

openpyxl is called directly. Through pandas, #DIV/0! would be read as a missing value, text that
starts with = would be written as a formula, and floats would lose their last digit.
"""

import datetime
import io
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import IO, Any

from numpy.typing import NDArray

from ..runtime.errors import FormulagenError
from ..runtime.progress import progress
from .typed import as_numbers, decoding, library, text_cell

_MAX_ROWS, _MAX_COLUMNS = 2**20, 2**14
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def sheets(file: IO[bytes], decimal: str, name: str) -> dict[str, Iterator[str]]:
    """The lines of each sheet, which are read only when they are asked for."""
    openpyxl = library("xlsx")
    with decoding(name), warnings.catch_warnings(action="ignore"):  # of styles that it drops
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    return {sheet.title: _lines(sheet, decimal, name) for sheet in book.worksheets}


def _lines(sheet: Any, decimal: str, name: str) -> Iterator[str]:
    sheet.reset_dimensions()  # which some programs state wrongly
    with decoding(name), warnings.catch_warnings(action="ignore"):
        rows = [
            [_spelled(value, decimal) for value in row]
            for row in progress(sheet.iter_rows(values_only=True), "Reading cells")
        ]
    width = max(map(len, rows), default=0)
    for row in rows:
        yield "\t".join(row) + "\t" * (width - max(len(row), 1)) + "\n"


def _spelled(value: object, decimal: str) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(int(value))
        case float():
            return repr(value).replace(".", decimal)
        case datetime.datetime():
            return str(value).removesuffix(" 00:00:00")
    return text_cell(str(value))


def content(columns: Mapping[str, NDArray[Any]]) -> bytes:
    """A workbook of one sheet, in which floats are exact and text is never a formula."""
    openpyxl = library("xlsx")
    arrays = [as_numbers(array) for array in columns.values()]
    if len(arrays[0]) >= _MAX_ROWS or len(arrays) > _MAX_COLUMNS:
        raise FormulagenError(
            f"A workbook holds at most {_MAX_ROWS - 1:,} rows and {_MAX_COLUMNS:,} columns. "
            "Write .csv or .parquet."
        )
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("Sheet1")

    def cell(value: Any) -> Any:
        if value != value:
            return None
        made = openpyxl.cell.WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", str(value)))
        made.data_type = "s" if isinstance(value, str) or abs(value) == float("inf") else "n"
        return made

    file = io.BytesIO()
    try:
        sheet.append(list(map(cell, columns)))
        for row in progress(zip(*arrays, strict=True), "Writing rows", len(arrays[0])):
            sheet.append(list(map(cell, row)))
    except BaseException:
        with suppress(Exception):  # or its stream would complain when it is collected
            sheet.close()
        raise
    sheet.close()
    book.save(file)
    return file.getvalue()
