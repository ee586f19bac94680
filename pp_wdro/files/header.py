"""Where a table's header is, and what each of its columns holds."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pp_wdro.advice import Message, Setting
from pp_wdro.errors import Faults, InputError, listing, warn
from pp_wdro.files.decimals import GAPS, is_number
from pp_wdro.files.rows import Row
from pp_wdro.files.stamps import is_stamp
from pp_wdro.labels import name_key

_TIME_NAME = re.compile(r"(date|time|date.?time|time.?stamp|year|month|day|hour|hour.ending|period|datum|zeit|stunde)")
_INDEX_NAME = re.compile(r"|unnamed: \d+(\.\d+)?|index|sample|scenario|time.?step|#")
_REMARK_NAME = re.compile(r"(remark|comment|note)s?")
_UNIT = re.compile(r"[\[(]?(in )?mw[\])]?", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """Columns are given by position, from 0. Data starts below the row `header_end`."""

    header_end: int
    values: dict[int, str]
    times: dict[int, str]
    dropped: list[int]


def find_layout(head: Sequence[Row], header_row: int | None) -> Layout:
    """Work out the layout from the first rows of a file."""
    if not head:
        raise InputError("the file holds no cells")
    header = _find_header(head) if header_row is None else next((r for r in head if r.number == header_row), None)
    if header is None:
        raise InputError(
            Message(Setting("header_row", header_row), f" is not one of the first {len(head)} filled rows")
        )
    body = [row for row in head if row.number > header.number]
    header_end = body.pop(0).number if body and _is_units(body[0]) else header.number
    if not body:
        raise InputError(f"there are no samples below the header in row {header.number}")

    layout = Layout(header_end, {}, {}, [])
    first_filled = min(next(c for c in range(len(row.cells)) if row.text(c)) for row in body)
    for column in range(len(header.cells)):
        name = header.text(column).removeprefix("# ")
        key = name_key(name)
        if not name and not any(row.text(column) for row in body):
            continue
        may_be_index = _INDEX_NAME.fullmatch(key) and (name or column == first_filled)
        if _TIME_NAME.fullmatch(key) or _mostly(body, column, is_stamp):
            layout.times[column] = name
        elif _REMARK_NAME.fullmatch(key) or (may_be_index and _holds_labels(body, column)):
            layout.dropped.append(column)
        else:
            layout.values[column] = name
    _check_names(layout.values, header)
    return layout


def _mostly(rows: Sequence[Row], column: int, test: Callable[[str], bool]) -> bool:
    texts = [text for row in rows if (text := row.text(column)).casefold() not in GAPS]
    return 2 * sum(map(test, texts)) > len(texts)


def _holds_labels(rows: Sequence[Row], column: int) -> bool:
    return _mostly(rows, column, str.isdecimal) or not _mostly(rows, column, is_number)


def _texts(row: Row) -> list[str]:
    return [row.text(column) for column in range(len(row.cells))]


def _is_units(row: Row) -> bool:
    texts = _texts(row)
    return any(map(_UNIT.fullmatch, texts)) and not any(map(is_number, texts))


def _find_header(head: Sequence[Row]) -> Row:
    """The last row of names above the data, or else a first row of indices."""
    later = head[len(head) // 2 :][-20:]
    columns = range(sorted(len(row.cells) for row in later)[len(later) // 2])
    numeric = [column for column in columns if _mostly(later, column, is_number)]
    stamped = [column for column in columns if _mostly(later, column, is_stamp)]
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


def _check_names(names: dict[int, str], header: Row) -> None:
    if not names:
        raise InputError(f"the header in row {header.number} names no column of values")
    faults = Faults()
    seen: dict[str, int] = {}
    for column, name in names.items():
        first = seen.setdefault(name_key(name), column)
        if not name:
            faults.add(f"row {header.number}, column {column + 1}: the column has no name")
        elif first != column:
            faults.add(f"row {header.number}, column {column + 1}: the name {name!r} repeats column {first + 1}")
    faults.raise_any()
