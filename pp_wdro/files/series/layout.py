"""What each column of a table holds: MW, a time, a plant's name, or nothing of use."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.names import name_key
from pp_wdro.errors import Faults, InputError, listing, option_error
from pp_wdro.files.series.decimals import GAPS, is_number
from pp_wdro.files.series.fields import Field
from pp_wdro.files.series.header import Header, mostly
from pp_wdro.files.series.headings import TimeHeading, names_offset, names_plants, time_heading
from pp_wdro.files.series.notes import zones_in
from pp_wdro.files.series.options import Selection, check_meaning
from pp_wdro.files.series.rows import Row
from pp_wdro.files.series.stamps import is_compact_stamp, is_stamp, read_duration, spelled_out
from pp_wdro.files.series.units import is_not_power, split_unit, unit_named
from pp_wdro.files.series.zones import is_zone_label, split_zone, zones_of_label

_TIME_NAME = re.compile(r"(date|time|date.?time|time.?stamp|year|month|day|hour|hour.ending|period|datum|zeit|stunde)")
_INDEX_NAME = re.compile(r"|unnamed: \d+(\.\d+)?|index|sample|scenario|time.?step|#")
_COUNTER_NAME = re.compile(r"_?id|no\.?|nr\.?|row|(row|record|sample|scenario).?(id|no|number)")
# Such as "12 MW" and "#REF!".
_SPOILT_VALUE = re.compile(r"[-+−]?[.,]?\d[\d.,\s]*[A-Za-z%]{0,3}$|#")
_MOST_TIME_COLUMNS = 50
_REMARK_NAME = re.compile(r"(remark|comment|note)s?")


class Value(NamedTuple):
    """A column of numbers: its name in the file, its label in the result, and the unit that the header states."""

    name: str
    label: str
    unit: str | None


@dataclass
class Layout:
    """Columns are given by position, from 0. Those in `texts` count as text only as long as no number shows up."""

    header: Header
    values: dict[int, Value] = field(default_factory=dict)
    times: dict[int, Field] = field(default_factory=dict)
    texts: dict[int, str] = field(default_factory=dict)
    dropped: dict[int, str] = field(default_factory=dict)
    plant: int | None = None
    unit: int | None = None
    # With a plant column, the plants to keep and their new labels.
    plants: dict[str, str | None] = field(default_factory=dict)
    # Of columns that are shared with another file, those that this one lacks.
    absent: dict[str, str | None] = field(default_factory=dict)


def find_layout(header: Header, body: Sequence[Row], selection: Selection) -> Layout:
    """Work out the layout from the header and the first rows below it."""
    names = {column: header.row.text(column).removeprefix("# ") for column in range(len(header.row.cells))}
    names = {column: name for column, name in names.items() if name or any(row.text(column) for row in body)}
    layout = Layout(header)
    times = _positions("time_column", selection.times, names)
    if selection.plant is not None:
        (layout.plant,) = _positions("plant_column", {selection.plant: None}, names, split=False)
    chosen = _chosen_columns(layout, selection, names)
    if twice := (set(times) & set(chosen)) | ({layout.plant} & {*times, *chosen}):
        raise InputError(f"the options give the column {listing(names[c] for c in twice if c is not None)} two roles")

    first_filled = min(next(c for c in range(len(row.cells)) if row.text(c)) for row in body)
    has_zone_title = bool(zones_in(header.titles))
    unsure: list[int] = []
    for column, name in names.items():
        cells = [text for row in body if (text := row.text(column)).casefold() not in GAPS]
        heading = _heading(name, header, column, times.get(column))
        role = _role(name, heading, cells, column == first_filled, has_zone_title)
        if column == layout.plant:
            continue
        if column in times or (role == "time" and column not in chosen):
            layout.times[column] = Field(name, heading, (), chosen=column in times)
        elif column in chosen or role in ("value", "unsure"):
            label, unit = split_unit(name)
            layout.values[column] = Value(name, chosen.get(column) or label, unit or unit_named(header.below(column)))
            unsure += [column] * (role == "unsure" and column not in chosen)
        elif role == "unit" and layout.unit is None:
            layout.unit = column
        else:
            (layout.texts if role == "text" else layout.dropped)[column] = name
    if len(layout.times) + len(unsure) > _MOST_TIME_COLUMNS:
        raise InputError(f"more than {_MOST_TIME_COLUMNS} columns hold dates or times; each row must be one sample")
    _settle_unsure(layout, unsure, body)
    if chosen:
        layout.dropped |= {column: value.name for column, value in layout.values.items() if column not in chosen}
        layout.dropped |= layout.texts
        layout.values, layout.texts = {column: layout.values[column] for column in chosen}, {}
    elif not layout.values and layout.texts:  # Their cells are then reported one by one.
        layout.values, layout.texts = {column: Value(name, name, None) for column, name in layout.texts.items()}, {}
    _check_labels(layout)
    return layout


def _chosen_columns(layout: Layout, selection: Selection, names: dict[int, str]) -> dict[int, str | None]:
    """A name that is not in the header may be a plant's, or meant for another file."""
    if layout.plant is not None:
        return _positions("columns", selection.columns, names, others=layout.plants)
    if selection.is_shared and (found := _positions("columns", selection.columns, names, others=layout.absent)):
        return found
    return _positions("columns", selection.columns, names)


def _positions(
    option: str,
    wanted: dict[str, str | None],
    names: dict[int, str],
    *,
    split: bool = True,
    others: dict[str, str | None] | None = None,
) -> dict[int, str | None]:
    """The named columns, each with what follows its `=`. Names that match none go into `others`, or are refused."""

    def matching(name: str) -> list[int]:
        forms: tuple[Callable[[str], str], ...] = (str, name_key, lambda text: name_key(split_unit(text)[0]))
        for form in forms:
            if found := [column for column in names if form(names[column]) == form(name)]:
                return found
        return [column for column in names if name_key(split_zone(names[column])[0].strip(" ()[]/_")) == name_key(name)]

    positions: dict[int, str | None] = {}
    entries = [
        (part.strip(), value)
        for name, value in wanted.items()
        for part in (name.split(",") if split and value is None and not matching(name) else [name])
    ]
    for name, value in entries:
        if split and value is None and "=" in name and not matching(name):
            name, _, value = (part.strip() for part in name.rpartition("="))
        found = matching(name)
        if not found and others is not None:
            others[name] = value
        elif not found:
            raise option_error(option, f"there is no column {name!r}; the header has {listing(names.values(), 20)}")
        elif len(found) > 1 or found[0] in positions:
            raise option_error(option, f"{name!r} is named twice, or fits several columns")
        else:
            positions[found[0]] = value
    return positions


def _heading(name: str, header: Header, column: int, meaning: str | None) -> TimeHeading:
    heading = time_heading(name)
    below = time_heading(header.below(column))
    heading = replace(heading, zones=heading.zones or below.zones, side=heading.side or below.side)
    if meaning is None:
        return heading
    check_meaning(name, meaning)
    length = read_duration(meaning)
    return replace(heading, side=meaning) if length is None else replace(heading, length=length, part="period")


def _role(name: str, heading: TimeHeading, cells: list[str], is_first: bool, has_zone_title: bool) -> str:
    key = name_key(name)
    is_whole = bool(cells) and all(map(str.isdecimal, cells))
    has_unit = split_unit(name)[1] is not None or is_not_power(name, "")
    if _TIME_NAME.fullmatch(key) or (mostly(cells, is_stamp) and not names_plants(name)):
        return "time"
    if names_offset(name) and cells:
        return "time"
    if _REMARK_NAME.fullmatch(key):
        return "dropped"
    if (
        _INDEX_NAME.fullmatch(key)
        and (name or is_first)
        and (mostly(cells, str.isdecimal) or not mostly(cells, is_number))
    ):
        return "dropped"
    if has_unit or not cells:
        return "value"
    if _COUNTER_NAME.fullmatch(key) and is_whole and (key.endswith("id") or _counts_up(cells)):
        return "dropped"
    may_be_serial = bool(heading.side or heading.zones or not name) or (is_first and has_zone_title)
    # A spreadsheet may write the hour 4 as 4.0.
    counts = is_whole or (not heading.weak and all(re.fullmatch(r"\d+([.,]0)?", text) for text in cells))
    if _is_time(heading, cells, counts, may_be_serial):
        return "unsure" if heading.weak else "time"
    if all(map(unit_named, cells)):
        return "unit"
    if all(map(read_duration, cells)) or (all(map(is_zone_label, cells)) and _names_zone(key, cells)):
        return "time"
    return "value" if any(is_number(text) or _SPOILT_VALUE.match(text) for text in cells) else "text"


def _is_time(heading: TimeHeading, cells: list[str], is_whole: bool, may_be_serial: bool) -> bool:
    if all(map(is_compact_stamp, cells)) or (may_be_serial and spelled_out(cells, may_count_days=False) is not cells):
        return True
    if not heading.only_time or is_whole or heading.weak:
        return heading.only_time and is_whole
    return heading.part in ("date", "time") or (heading.part != "day" and not mostly(cells, is_number))


def _counts_up(cells: list[str]) -> bool:
    return len(cells) > 2 and all(len(b) < 19 and len(a) < 19 and int(b) == int(a) + 1 for a, b in pairwise(cells))


def _names_zone(key: str, cells: list[str]) -> bool:
    """Poland, Japan and WEST are time zones too, but not under any name."""
    if re.search(r"time.?zone|zeitzone|\btz\b|offset", key) or set(cells) <= {"UTC", "GMT", "CET", "CEST", "CET/CEST"}:
        return True
    return key == "zone" and all(map(zones_of_label, set(cells))) and not set(cells) <= {"EST", "WEST", "ET"}


def _settle_unsure(layout: Layout, columns: list[int], body: Sequence[Row]) -> None:
    """A name such as SP is a time only if the stamps need it to tell the rows apart. Min is one beside an hour."""
    for column in columns:
        name = layout.values[column].name
        heading = _heading(name, layout.header, column, None)
        stamps = [tuple(row.text(each) for each in layout.times) for row in body]
        if any(":" in text and not text.endswith("00:00:00") for stamp in stamps for text in stamp):
            return
        is_needed = len({(stamp, row.text(column)) for stamp, row in zip(stamps, body, strict=True)}) > len(set(stamps))
        has_hour = any(time.heading.part == "hour" for time in layout.times.values())
        if layout.times and (is_needed or (heading.part == "minute" and has_hour)):
            del layout.values[column]
            layout.times[column] = Field(name, heading, ())


def _check_labels(layout: Layout) -> None:
    number = layout.header.row.number
    if not layout.values:
        raise InputError(f"the header in row {number} names no column of values")
    faults = Faults()
    seen: dict[str, int] = {}
    for column, value in layout.values.items():
        first = seen.setdefault(name_key(value.label), column)
        if not value.label:
            faults.add(f"row {number}, column {column + 1}: the column has no name")
        elif first != column:
            fault = f"row {number}, column {column + 1}: the name {value.label!r} repeats column {first + 1}"
            differ = name_key(value.name) != name_key(layout.values[first].name)
            faults.add(Message(fault, *(("; choose one with ", Setting("columns")) if differ else ())))
    faults.raise_any()
