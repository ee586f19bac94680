"""The rows of a CSV, TSV or xlsx file, before anything is known about their meaning."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator
from datetime import time, timedelta
from itertools import chain, islice
from typing import Any, NamedTuple

import openpyxl

from pp_wdro.base.advice import Message, Setting
from pp_wdro.errors import InputError, listing
from pp_wdro.runtime.silence import no_warnings

MAX_CELLS = 50_000_000
MAX_COLUMNS = 16_384
HEAD_ROWS = 200

_NUMBER_CELL = re.compile(r"""(^|[;\t|,])[ "]{0,40}[-+−]?[\d.][\d.:/ '\u00a0\u202f-]{0,40}"?([;\t|,]|$)""")

# A workbook's own numbers stay floats, so that no decimal mark applies to them.
Cell = str | float


class Row(NamedTuple):
    """A row that is not empty, without its trailing empty cells. `number` counts from 1, as an editor does."""

    number: int
    cells: list[Cell]

    def text(self, column: int) -> str:
        return as_text(self.cells[column]) if column < len(self.cells) else ""


def as_text(cell: Cell) -> str:
    return cell.strip().strip("\ufeff\u200b") if isinstance(cell, str) else f"{cell:.15g}"


def text_rows(data: bytes, encoding: str, decimal: str | None) -> tuple[Iterator[Row], str]:
    """The rows of delimited text, and its separator."""
    lines = io.TextIOWrapper(io.BytesIO(data), encoding)
    head = [line.lstrip("\ufeff") for line in islice(lines, HEAD_ROWS)]
    if declared := re.match(r'"?sep=(.)', "".join(head[:1]), re.IGNORECASE):
        separator, head[0] = declared[1], "\n"
    else:
        separator = _find_separator([line for line in head if line.strip()], decimal)
    return _filled_rows(_split(chain(head, lines), separator)), separator


def _find_separator(lines: list[str], decimal: str | None) -> str:
    # The later lines are data; titles and names may hold any punctuation.
    filled = [position for position, line in enumerate(lines) if _NUMBER_CELL.search(line)]
    lines = lines[: max(filled[-1] + 1, 2)] if filled else lines  # Without a footer.
    body = [re.sub(r'"[^"]*"', "", line) for line in lines[len(lines) // 2 :]]
    for separator in ";\t|":
        if 2 * sum(separator in line for line in body) > len(body):
            padding = separator == "\t" and all(re.search(r",\t|\t,", line) for line in body)
            if not padding:
                return separator
    if not any("," in line for line in body):
        return ","
    one_column = all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in body) and "," not in lines[0]
    has_names = any("," in line and re.search(r"[^\W\d]", line) for line in lines)
    return ";" if decimal == "," or (one_column and not has_names) else ","


def _split(lines: Iterable[str], separator: str) -> Iterator[list[Any]]:
    number = 0
    try:
        for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            number += 1
            yield cells
    except csv.Error as error:
        raise InputError(f"row {number + 1} cannot be split into cells; is a quote left open? ({error})") from None


def workbook_rows(data: bytes, sheet: str | None) -> Iterator[Row]:
    """The rows of the named sheet, or of the only visible sheet that holds numbers."""
    with no_warnings():  # About styles, which are not read.
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    if sheet is None:
        names = [page.title for page in book.worksheets if page.sheet_state == "visible"]
        names = [name for name in names if _holds_numbers(book[name])] or names[:1]
        if len(names) > 1:
            fault = f"several sheets hold numbers ({listing(names)}); choose one with "
            raise InputError(Message(fault, Setting("sheet")))
        sheet = names[0]
    if sheet not in book.sheetnames:
        raise InputError(f"there is no sheet {sheet!r}; the sheets are {listing(book.sheetnames)}")
    return _sheet_rows(book[sheet])


def _holds_numbers(page: Any) -> bool:
    rows = islice(_sheet_rows(page), HEAD_ROWS)
    return any(re.fullmatch(r"-?\d[\d.,]*", as_text(cell)) for row in rows for cell in row.cells)


def _sheet_rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # Exporters often state a wrong size, which would cut the table.
    return _filled_rows([_as_cell(value) for value in values] for values in page.iter_rows(values_only=True))


def _as_cell(value: Any) -> Cell:
    if type(value) in (int, float):
        return float(value)
    if isinstance(value, time | timedelta):
        return str(value).replace("1 day, 0:", "24:")
    return "" if value is None else str(value)


def _filled_rows(rows: Iterable[list[Cell]]) -> Iterator[Row]:
    widest = 0
    for number, cells in enumerate(rows, start=1):
        widest = max(widest, len(cells))
        if widest > MAX_COLUMNS or widest * number > MAX_CELLS:
            raise InputError(f"row {number} passes the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells")
        while cells and not as_text(cells[-1]).strip("\x1a"):
            cells.pop()
        if cells:
            yield Row(number, cells)
