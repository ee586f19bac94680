"""What each time column contributes to a stamp, and which ones count where there are several."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pp_wdro.base.advice import Message, Setting
from pp_wdro.errors import listing, warn
from pp_wdro.files.series.headings import TimeHeading, names_offset
from pp_wdro.files.series.stamps import (
    NO_CLOCK,
    Pieces,
    Unclear,
    is_stamp,
    read_dates,
    read_duration,
    spelled_out,
    split_ranges,
    take_apart,
)
from pp_wdro.files.series.steps import DAY, HOUR, nanoseconds
from pp_wdro.files.series.zones import is_zone_label, names_a_zone

DATED = ("stamp", "date")
TIMED = ("stamp", "clock", "hour", "period")
_NUMBERED = ("year", "month", "day", "hour", "minute", "second", "period", "calendar")


@dataclass(frozen=True)
class Field:
    """A time column, or one half of a column of ranges. `chosen` says that the user named it.

    `kind` is stamp, date, clock, zone, length, a numbered part such as hour, or other.
    """

    name: str
    heading: TimeHeading
    texts: Sequence[str]
    chosen: bool = False

    @cached_property
    def pieces(self) -> Pieces:
        return take_apart(self.texts)

    @property
    def stated_zone(self) -> tuple[tuple[str, ...], str]:
        """What the heading and the first cell say, for telling whether two fields keep the same clock."""
        return self.heading.zones, self.pieces.labels[0]

    @property
    def has_zone(self) -> bool:
        return bool(self.heading.zones) or names_a_zone(self.pieces.labels)

    @cached_property
    def numbers(self) -> NDArray[np.int64] | None:
        """The cells, if all are small whole numbers."""
        whole = {text: text.removesuffix(".0").removesuffix(",0") for text in set(self.texts)}
        if not all(text.isdecimal() and len(text) < 5 for text in whole.values()):
            return None
        return np.array([int(whole[text]) for text in self.texts])

    @cached_property
    def kind(self) -> str:
        some = [text for text in self.texts[:: len(self.texts) // 200 + 1] if text] or [""]
        if all(map(is_zone_label, some)) and not is_stamp(some[0]):
            return "zone"
        if 2 * sum(map(is_stamp, some)) >= len(some):
            if 2 * sum(map(bool, self.pieces.dates)) <= (self.pieces.clocks != NO_CLOCK).sum():
                return "clock"
            return "stamp" if (self.pieces.clocks > 0).any() else "date"
        if all(map(read_duration, set(self.texts))):
            return "length"
        if self.heading.part in _NUMBERED and self.numbers is not None:
            return self.heading.part
        if self.heading.part == "month" and all(map(str.isalpha, some)):
            return "month"
        if self.chosen and self.numbers is not None:
            return "period"
        return "calendar" if self.heading.part == "calendar" else "other"


def fields_of(column: Field) -> Iterator[Field]:
    column = replace(column, texts=[text.replace("\u00a0", " ").replace("\u202f", " ") for text in column.texts])
    if names_offset(column.name) and column.kind not in DATED:
        yield _as_offsets(column)
        return
    texts = spelled_out(column.texts, may_count_days=column.heading.part in ("date", "day") or column.chosen)
    starts, ends = split_ranges(_as_clocks(column) or texts)
    if ends is None:
        yield replace(column, texts=starts)
    else:
        side = "issue" if column.heading.side == "issue" else "start"
        yield replace(column, texts=starts, heading=replace(column.heading, side=side))
        yield replace(column, texts=ends, heading=replace(column.heading, side="end"))


def _as_offsets(column: Field) -> Field:
    """A column such as `UTC offset`, with 1 or 01:00 spelled as +01:00. Its name may say that it counts minutes."""
    minutes_each = 1 if column.heading.part == "minute" else 60

    def spelled(text: str) -> str:
        if not re.fullmatch(r"[+-]?\d{1,3}([.,]\d+)?", text):
            return f"+{text}" if text[:1].isdigit() else text
        minutes = round(float(text.replace(",", ".")) * minutes_each)
        return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"

    offsets = {text: spelled(text) for text in set(column.texts)}
    if odd := [text for text, offset in offsets.items() if not is_zone_label(offset)]:
        raise Unclear(f"{min(odd)[:40]!r} in {column.name!r} is no offset in hours, such as +01:00", loud=True)
    return replace(column, texts=[offsets[text] for text in column.texts], heading=replace(column.heading, zones=()))


def _as_clocks(column: Field) -> list[str] | None:
    """Times of day written as 1330, or as a spreadsheet's share of the day."""
    if column.heading.part not in ("time", "hour"):
        return None
    try:
        numbers = np.array([float(text.replace(",", ".")) for text in column.texts])
    except ValueError:
        return None
    if numbers.min() >= 0 and numbers.max() <= 1 and (numbers % 1).any():
        return [f"{minutes // 60:.0f}:{minutes % 60:02.0f}" for minutes in np.round(numbers * 1440)]
    if numbers.min() >= 0 and 100 <= numbers.max() <= 2400 and np.isin(numbers % 100, range(0, 60, 5)).all():
        return [f"{number // 100:.0f}:{number % 100:02.0f}" for number in numbers]
    return None


def of_kind(fields: Sequence[Field], *kinds: str) -> list[Field]:
    """The fields of these kinds, the first kind first, and those that are called a start before the others."""
    found = [field for field in fields if field.kind in kinds]
    return sorted(found, key=lambda field: (kinds.index(field.kind), field.heading.side != "start"))


def relevant(fields: list[Field]) -> list[Field]:
    """Without the rivals of the columns that the user chose, and without the time at which a forecast was issued."""
    chosen = [field for field in fields if field.chosen]
    if of_kind(chosen, "other"):
        raise Unclear(f"{of_kind(chosen, 'other')[0].name!r} holds no dates or times")
    beaten: set[str] = set()
    if of_kind(chosen, *DATED, "year"):
        beaten |= {*DATED}
    if of_kind(chosen, *TIMED):
        beaten |= {*TIMED}
    # An end stays only if it can belong to no other start than the chosen one.
    starts = [field for field in of_kind(fields, *TIMED) if field.heading.side not in ("end", "issue")]
    keeps_end = bool(starts) and all(field.chosen for field in starts)
    kept = [
        field
        for field in fields
        if field.chosen or field.kind not in beaten or (keeps_end and field.heading.side == "end")
    ]
    valid = [field for field in kept if field.chosen or field.heading.side != "issue"]
    return valid if of_kind(valid, *DATED, "year") else kept


def leading_date(fields: Sequence[Field], dayfirst: bool | None) -> Field | None:
    """The field that gives the date. Rivals may only repeat it, be it in another zone."""
    dated = of_kind(fields, *DATED)
    if not dated:
        return None
    first = dated[0]
    rivals = [field for field in dated[1:] if (field.kind, field.heading.side) == (first.kind, first.heading.side)]
    for rival in rivals:
        own, other = (
            nanoseconds(read_dates(field.pieces.dates, dayfirst)) + field.pieces.clocks.clip(0)
            for field in (first, rival)
        )
        gaps = pd.unique(other - own)
        most = DAY if first.kind == "date" else 14 * HOUR
        if not gaps.any() or (first.stated_zone != rival.stated_zone and len(gaps) <= 2 and abs(gaps).max() <= most):
            continue
        names = listing(repr(field.name) for field in (first, *rivals))
        advice = Message(f"{names} hold different times; name the one that the values are for with ")
        if len(own) > 1 and 2 * (other[:-1] == own[1:]).sum() < len(own) - 1:
            raise Unclear(advice, Setting("time_column"), loud=True)
        warn(Message(advice, Setting("time_column"), f". {first.name!r} is taken."))
        break
    return first
