"""The rows below the header, as numbers and as the text of the other columns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, zip_longest

import numpy as np
from numpy.typing import NDArray

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Floats
from pp_wdro.errors import InputError
from pp_wdro.files.series.decimals import GAPS, NumberReader, is_number
from pp_wdro.files.series.header import holds_data
from pp_wdro.files.series.layout import Layout
from pp_wdro.files.series.rows import Row, as_text
from pp_wdro.files.series.stamps import is_stamp

_BLOCK_CELLS = 100_000
_MOST_FAULTS = 10
_MOST_FOOTER_ROWS = 50
_SUMMARY_LABELS = frozenset(
    {"total", "sum", "summe", "gesamt", "mean", "average", "avg", "mittelwert", "min", "max", "minimum", "maximum"}
)

Problem = tuple[int, int, str]


@dataclass(frozen=True)
class Body:
    """`numbers` are those of the rows in the file, and `texts` holds each column that is not a value."""

    numbers: NDArray[np.int64]
    values: Floats
    texts: dict[int, list[str]]


def samples_in(rows: Iterator[Row], layout: Layout, footer: list[str]) -> Iterator[Row]:
    """Without the headers of exports that were joined. Remarks below the last sample go into `footer`."""
    held: list[Row] = []
    repeated = [row.cells for row in (layout.header.row, layout.header.units) if row and not holds_data(row)]
    for row in rows:
        if row.cells in repeated or (layout.times and _is_void(row)):
            continue
        if len(held) < _MOST_FOOTER_ROWS and _is_remark(row, layout):
            held.append(row)
            continue
        if held:
            yield from held
            held = []
        yield row
    footer += [" ".join(map(as_text, row.cells)) for row in held]


def _is_void(row: Row) -> bool:
    return row.text(0).casefold() in GAPS and all(as_text(cell).casefold() in GAPS for cell in row.cells)


def _is_remark(row: Row, layout: Layout) -> bool:
    first = row.text(0)
    if not first or first[0].isdigit() or first.casefold() in GAPS:
        return False
    if not layout.times:
        return len(row.cells) == 1 and (first.startswith(("# ", "```")) or len(first.split()) > 2)
    if any(is_number(row.text(column)) for column in layout.values):
        return False
    stamps = [text for column in layout.times if is_stamp(text := row.text(column))]
    # "Exported in May 2024" passes for a stamp too, but has no cells for the values.
    return not stamps or (len(row.cells) <= min(layout.values) and not stamps[0][0].isdigit())


def read_body(rows: Iterator[Row], layout: Layout, reader: NumberReader, keep_gaps: bool) -> Body:
    """Blocks keep the memory near the size of the result."""
    labels = [column for column in (layout.plant, layout.unit) if column is not None]
    texts: dict[int, list[str]] = {column: [] for column in (*layout.times, *layout.texts, *layout.dropped, *labels)}
    width = max(*layout.values, *texts, 0) + 1
    blocks = []
    numbers: list[int] = []
    problems: list[Problem] = []
    while len(problems) <= _MOST_FAULTS and (block := list(islice(rows, _BLOCK_CELLS // width))):
        columns = list(zip_longest(*(row.cells for row in block), fillvalue=""))
        columns += [("",) * len(block)] * (width - len(columns))
        reader.learn_mark(chain.from_iterable(columns[column] for column in layout.values))
        converted = []
        for column in layout.values:
            values, wrong = reader.column(columns[column])
            if len(wrong) == len(block) > 1 and not any(is_number(row.text(column)) for row in block):
                wrong[0] = Message(wrong[0], "; choose what to read with ", Setting("columns"))
            if not keep_gaps:
                wrong = dict.fromkeys(np.flatnonzero(np.isnan(values)).tolist(), "the value is missing") | wrong
            problems += [(block[position].number, column, problem) for position, problem in wrong.items()]
            converted.append(values)
        blocks.append(np.column_stack(converted))
        numbers += [row.number for row in block]
        for column in set(range(len(columns))) - set(layout.values):
            cells = [row.text(column) for row in block]
            if odd := {text: fault for text in set(cells) if (fault := _fault(text, column, column in texts, layout))}:
                problems += [
                    (row.number, column, odd[text]) for row, text in zip(block, cells, strict=True) if text in odd
                ]
            if column in texts:
                texts[column] += cells
    if problems:
        raise InputError(*_describe(sorted(problems), layout))
    if not blocks:
        raise InputError(f"there are no samples below the header in row {layout.header.row.number}")
    return Body(np.array(numbers), np.concatenate(blocks), texts)


def _fault(text: str, column: int, is_named: bool, layout: Layout) -> str | None:
    """For cells under no name, numbers in a column of text, and the labels of rows that would pass for a sample."""
    if not is_named:
        return f"{text[:40]!r} has no column name above it" if text else None
    if text.casefold().rstrip(":") in _SUMMARY_LABELS and (column not in layout.texts or column == 0):
        return f"{text!r} marks a summary, not a sample; remove the row"
    if column in layout.texts and is_number(text):
        return Message(f"{text[:40]!r} is a number in a column of text; name the plants with ", Setting("columns"))
    if column == layout.plant and not text:
        return "the plant is missing"
    return None


def _describe(problems: list[Problem], layout: Layout) -> Iterator[str]:
    for number, column, problem in problems[:_MOST_FAULTS]:
        name = f" ({layout.values[column].name[:40]})" if column in layout.values else ""
        yield Message(f"row {number}, column {column + 1}{name}: ", problem)
    if len(problems) > _MOST_FAULTS:
        yield f"more cells cannot be used, from row {problems[_MOST_FAULTS][0]} on"
