"""`read_samples`: a table of MW values from a CSV, TSV or xlsx file."""

from __future__ import annotations

import io
from collections.abc import Iterator
from itertools import chain, islice, zip_longest

import numpy as np
import pandas as pd

from pp_wdro.advice import Message, Setting
from pp_wdro.errors import InputError, listing, warn
from pp_wdro.files.decimals import NumberReader
from pp_wdro.files.header import Layout, find_layout
from pp_wdro.files.rows import HEAD_ROWS, Row, text_rows, workbook_rows
from pp_wdro.files.source import FALLBACK_ENCODING, FilePath, as_path, detect_encoding, is_workbook, naming, read_bytes
from pp_wdro.files.stamps import time_index

_BLOCK_CELLS = 100_000
_MOST_FAULTS = 10
_SUMMARY_LABELS = frozenset({"total", "sum", "summe", "mean", "average", "min", "max"})


def read_samples(
    path: FilePath,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    dayfirst: bool | None = None,
    keep_gaps: bool = False,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file with a row for each sample and a column for each plant.

    The options are needed only where a file is ambiguous; the error or warning then names the one to use.

    Parameters
    ----------
    decimal
        "." or ",". The other mark then groups thousands.
    encoding
        The code page of a text file, such as "cp1250".
    sheet
        The sheet of a workbook.
    header_row
        The row that names the columns, counted from 1.
    dayfirst
        Whether 01/02/2024 is in February.
    keep_gaps
        Read a missing value as NaN instead of refusing it.

    Returns
    -------
    DataFrame
        float64 columns with text labels. Date and time columns become the index: a DatetimeIndex if they
        have exactly one reading, and text otherwise.

    Raises
    ------
    InputError
        With the row and column of each cell that cannot be used, up to ten.
    """
    path = as_path(path)
    _check_options(decimal, encoding)
    with naming(path, "read as a table"):
        data = read_bytes(path)
        guessed = False
        if is_workbook(data):
            rows, separator = workbook_rows(data, sheet), ""
        elif sheet is not None:
            raise InputError(Message(Setting("sheet"), " is given, but this is not a workbook"))
        else:
            encoding = encoding or detect_encoding(data)
            guessed = encoding is None
            rows, separator = text_rows(data, encoding or FALLBACK_ENCODING, decimal)
        head = list(islice(rows, HEAD_ROWS))
        layout = find_layout(head, header_row)
        body = (row for row in chain(head, rows) if row.number > layout.header_end)
        numbers = NumberReader(decimal, usual="," if separator == ";" else ".")
        values, times = _read_body(body, layout, numbers, keep_gaps)
        index = time_index(times, dayfirst).rename(" ".join(layout.times.values()).strip() or None) if times else None
    names = list(layout.values.values())
    if guessed and (doubtful := [name for name in names if not name.isascii()]):
        guess = f"{path} is not Unicode and is read as Windows-1252. "
        warn(Message(guess, "Pass ", Setting("encoding"), f" if {listing(doubtful)} looks wrong."))
    return pd.DataFrame(values, index=index, columns=names)


def _check_options(decimal: str | None, encoding: str | None) -> None:
    if decimal not in (None, ".", ","):
        raise InputError(Message(Setting("decimal"), f" must be '.' or ',', not {decimal!r}"))
    try:
        io.TextIOWrapper(io.BytesIO(), encoding or "utf-8")
    except (LookupError, TypeError):
        raise InputError(Message(Setting("encoding", encoding), " is not a known text encoding")) from None


def _read_body(
    rows: Iterator[Row], layout: Layout, numbers: NumberReader, keep_gaps: bool
) -> tuple[np.ndarray, list[list[str]]]:
    """The values and the text of the time columns. Blocks keep the memory near the size of the result."""
    width = max(*layout.values, *layout.times, *layout.dropped, 0) + 1
    blocks = []
    times: dict[int, list[str]] = {column: [] for column in layout.times}
    problems: list[tuple[int, int, str]] = []
    while len(problems) <= _MOST_FAULTS and (block := list(islice(rows, _BLOCK_CELLS // width))):
        columns = list(zip_longest(*(row.cells for row in block), fillvalue=""))
        columns += [("",) * len(block)] * (width - len(columns))
        problems += _stray_cells(block, len(columns), layout)
        numbers.learn_mark(chain.from_iterable(columns[column] for column in layout.values))
        converted = []
        for column in layout.values:
            values, wrong = numbers.column(columns[column])
            if not keep_gaps:
                wrong = dict.fromkeys(np.flatnonzero(np.isnan(values)).tolist(), "the value is missing") | wrong
            problems += [(block[position].number, column, problem) for position, problem in wrong.items()]
            converted.append(values)
        blocks.append(np.column_stack(converted))
        for column, texts in times.items():
            texts += [row.text(column) for row in block]
    if problems:
        raise InputError(*_describe(sorted(problems), layout))
    return np.concatenate(blocks), list(times.values())


def _stray_cells(block: list[Row], width: int, layout: Layout) -> Iterator[tuple[int, int, str]]:
    """Cells under no name, and the labels of summary rows, whose numbers would pass for a sample."""
    for column in set(range(width)) - set(layout.values):
        is_label = column in layout.times or column in layout.dropped
        for row in block:
            text = row.text(column)
            if is_label and text.casefold().rstrip(":") in _SUMMARY_LABELS:
                yield row.number, column, f"{text!r} marks a summary, not a sample; remove the row"
            elif text and not is_label:
                yield row.number, column, f"{text[:40]!r} has no column name above it"


def _describe(problems: list[tuple[int, int, str]], layout: Layout) -> Iterator[str]:
    for number, column, problem in problems[:_MOST_FAULTS]:
        name = f" ({layout.values[column][:40]})" if column in layout.values else ""
        yield Message(f"row {number}, column {column + 1}{name}: ", problem)
    if len(problems) > _MOST_FAULTS:
        yield f"more cells cannot be used, from row {problems[_MOST_FAULTS][0]} on"
