"""Where a table's header is, and what stands above and below it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from pp_wdro.base.advice import Message, Setting
from pp_wdro.errors import InputError, listing, warn
from pp_wdro.files.series.decimals import GAPS, is_number
from pp_wdro.files.series.headings import time_heading
from pp_wdro.files.series.rows import Row
from pp_wdro.files.series.stamps import is_stamp
from pp_wdro.files.series.units import unit_named


@dataclass(frozen=True)
class Header:
    """The row of names, a row of `units` below it, and the `titles` above."""

    row: Row
    units: Row | None
    titles: list[str]

    @property
    def end(self) -> int:
        return (self.units or self.row).number

    def below(self, column: int) -> str:
        return self.units.text(column) if self.units else ""


def read_header(head: Sequence[Row], header_row: int | None) -> Header:
    """Find the header among the first rows of a file."""
    if not head:
        raise InputError("the file holds no cells")
    row = _find_header(head) if header_row is None else next((r for r in head if r.number == header_row), None)
    if row is None:
        raise InputError(
            Message(Setting("header_row", header_row), f" is not one of the first {len(head)} filled rows")
        )
    body = [other for other in head if other.number > row.number]
    units = body.pop(0) if body and (_is_units(body[0]) or _describes_times(body[0])) else None
    if not body:
        raise InputError(f"there are no samples below the header in row {row.number}")
    titles = [" ".join(_texts(other)) for other in head if other.number < row.number]
    return Header(row, units, titles)


def mostly(cells: Iterable[str], test: Callable[[str], bool]) -> bool:
    texts = [text for text in cells if text.casefold() not in GAPS]
    return 2 * sum(map(test, texts)) > len(texts)


def holds_data(row: Row) -> bool:
    return any(is_number(text) or (is_stamp(text) and text[0].isdigit()) for text in _texts(row))


def _texts(row: Row) -> list[str]:
    return [row.text(column) for column in range(len(row.cells))]


def _is_units(row: Row) -> bool:
    texts = _texts(row)
    # A lone W may be the west.
    has_unit = any(unit_named(text) and len(text) > 1 for text in texts) or set(texts[1:]) == {"W"}
    return has_unit and not holds_data(row)


def _describes_times(row: Row) -> bool:
    """Whether the row holds only a zone or a side, such as `UTC` or `period end`."""
    headings = [time_heading(text) for text in _texts(row) if text]
    return not holds_data(row) and all(each.zones or (each.only_time and each.side) for each in headings)


def _find_header(head: Sequence[Row]) -> Row:
    """The last row of names above the data, or else a first row of indices."""
    if filled := [position for position, row in enumerate(head) if holds_data(row)]:
        head = head[: max(filled[-1] + 1, 2)]  # Without a footer.
    later = head[len(head) // 2 :][-20:]
    columns = range(sorted(len(row.cells) for row in later)[len(later) // 2])
    numeric = [column for column in columns if mostly((row.text(column) for row in later), is_number)]
    stamped = [column for column in columns if mostly((row.text(column) for row in later), is_stamp)]
    if not numeric:
        return next(row for row in head if len(row.cells) >= len(columns))

    def is_data(row: Row) -> bool:
        numbers = sum(is_number(row.text(column)) for column in numeric)
        if stamped:
            return numbers > 0 and any(is_stamp(row.text(column)) for column in stamped)
        return 2 * numbers >= len(numeric)

    def is_names(row: Row) -> bool:
        # A saved index has no name, so the first column may be blank.
        named = all(row.text(column).casefold() not in GAPS for column in numeric[1:] or numeric)
        return named and not any(row.text(column)[:1].isdigit() for column in stamped)

    start = next((position for position, row in enumerate(head) if is_data(row)), len(head) - 1)
    above = [row for row in head[:start] if is_names(row)]
    above = [row for row in above if not _is_units(row)] or above
    if len(above) > 1 and (len(columns) > 1 or above[-2].number + 1 == above[-1].number):
        choice = f"Row {above[-1].number} is read as the header, not row {above[0].number}; "
        warn(Message(choice, Setting("header_row"), " overrides this."))
    if above:
        return above[-1]
    # Several filled cells above the data are a header with a name missing, not a title.
    has_some_names = start > 0 and sum(map(bool, _texts(head[start - 1]))) > 1
    if not has_some_names and _is_indices(head[start], head[start + 1 :]):
        return head[start]
    if start:
        return head[start - 1]
    fault = f"there is no header: row {head[start].number} ({listing(_texts(head[start]))}) looks like data; "
    advice = ("add a row of names or indices, or pass ", Setting("header_row", head[start].number), " if this is one")
    raise InputError(Message(fault, *advice))


def _is_indices(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row with numbers in it names the columns. A close call is warned about."""
    texts = _texts(row)
    numbers = [text for text in texts if is_number(text)]
    if any(map(is_stamp, texts)) or not all(map(str.isdecimal, numbers)):
        return False
    if not texts[0] or any(not is_number(text) and text.casefold() not in GAPS for text in texts):
        return True
    indices = [int(text) for text in numbers]
    if len(set(indices)) < len(texts):
        return False
    ascending = indices == sorted(indices)
    whole_below = any(text.isdecimal() for other in below for text in _texts(other))
    if whole_below and not ascending:
        return False
    signs = [indices == list(range(len(indices))), not whole_below, ascending and len(indices) > 1]
    if sum(signs) < 2:
        choice = f"Row {row.number} ({listing(texts)}) is read as column indices, not as a sample. "
        advice = ("Add a header if it is a sample; ", Setting("header_row", row.number), " confirms that it is not.")
        warn(Message(choice, *advice))
    return True
