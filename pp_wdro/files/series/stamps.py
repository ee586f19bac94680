"""The text of dates and times, read without guessing the order of day and month."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting
from pp_wdro.files.series.steps import DAY, HOUR, MINUTE, SECOND, Nanoseconds

NO_CLOCK = -1

_STAMP = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1(\d{4}|\d{1,2})(?![\d.]|,\d)|\d{1,2}[AB]?:\d\d|[A-Za-z]{3}.*\b\d{4}\b"
    r"|\d{1,2}[ -][A-Za-z]{3,9}[ -]\d\d|(19|20)\d{6}[T ]\d\d|\d{4}-[A-Za-z]{3}-\d"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:[T _]?([0-2]\d)([0-5]\d)?([0-5]\d)?)?(Z|[+-]\d{4})?")
_CLOCK_START = re.compile(r"(?<![\d:])\d{1,2}[AB]?:\d\d|(?<=\d{4} )\d{1,2}\.\d\d|(?<=-\d\d[T ])\d\dZ?$")
_CLOCK = re.compile(
    r"(\d{1,2})([AB])?(?:[:.]([0-5]\d))?(?:[:.]([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\b\.?)?(?:uhr|h$)?(.*)",
    re.IGNORECASE | re.DOTALL,
)
_RANGE = re.compile(r" (?:[-–]|to|bis) |(?<=:\d\d)–|(?:(?<=:\d\d)|(?<=\dZ))/(?=\d{4})")
_TIGHT_RANGE = re.compile(r"(.* )?(\d\d?):(\d\d)-(\d\d?):(\d\d)(?: ?[(\[]?[A-Za-z].*)?")
# The offset says it all in "+0100 CET" and "+01:00[Europe/Berlin]".
_NAME_AFTER_OFFSET = re.compile(r"^((?:UTC|GMT)?[+-]\d\d:?\d\d) ?[(\[]?[A-Z][A-Z_/ ]+$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? ", re.IGNORECASE)
_YEAR_FIRST = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%Y-%b-%d")
_NAMED_MONTHS = ("%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%d-%b-%y", "%d %b %y")
# What programs put before a time of day that has no date.
_NO_DATE = ("1899-12-30", "1899-12-31", "1900-01-01")
_SPREADSHEET_EPOCH = pd.Timestamp("1899-12-30")


class Unclear(Exception):
    """The stamps have no single reading. `loud` marks a cause that matters even where the stamps do not."""

    def __init__(self, *parts: str | Setting, loud: bool = False) -> None:
        self.reason, self.loud = Message(*parts), loud
        super().__init__(self.reason)


class Pieces(NamedTuple):
    """Cells taken apart. A label is what follows the clock: an offset, a zone, or the mark of a doubled hour."""

    dates: list[str]
    clocks: Nanoseconds
    labels: list[str]


def is_stamp(text: str) -> bool:
    """Whether the text looks like a date or a time of day."""
    return bool(_STAMP.match(text))


def is_compact_stamp(text: str) -> bool:
    return bool(_COMPACT.fullmatch(text))


def spelled_out(texts: Sequence[str], may_count_days: bool) -> Sequence[str]:
    """Stamps written as one number, in ISO form: 2031050622, a spreadsheet's 47974.5, or Unix time."""
    if all(map(_COMPACT.fullmatch, texts)):
        parts = (match.groups("") for text in texts if (match := _COMPACT.fullmatch(text)))
        return [f"{y}-{m}-{d} {h or 0}:{mi or '00'}:{s or '00'}{zone}" for y, m, d, h, mi, s, zone in parts]
    try:
        numbers = np.array([float(text.replace(",", ".")) for text in texts])
    except ValueError:
        return texts
    if not np.isfinite(numbers).all():
        return texts
    if (may_count_days or (numbers % 1).any()) and ((numbers > 29_000) & (numbers < 73_000)).all():
        stamps = _SPREADSHEET_EPOCH + pd.to_timedelta(numbers, unit="D")
        is_rounded = (abs(stamps - stamps.round("min")) < pd.Timedelta(5, "s")).all()  # Four decimals miss by 4 s.
        return stamps.round("min" if is_rounded else "s").strftime("%Y-%m-%d %H:%M:%S").tolist()
    for unit, scale in (("s", 1), ("ms", 1e3)):
        # An exponent shows that a spreadsheet has cut the digits off.
        if ((numbers > 9e8 * scale) & (numbers < 1.9e9 * scale)).all() and all(map(str.isdecimal, texts)):
            return pd.to_datetime(numbers, unit=unit).strftime("%Y-%m-%d %H:%M:%SZ").tolist()
    return texts


def split_ranges(texts: Sequence[str]) -> tuple[Sequence[str], Sequence[str] | None]:
    """The starts and the ends of cells such as `10:00 - 10:15`; no ends if the cells are single stamps."""
    if _is_tight_range(texts):
        matches = [match for text in texts if (match := _TIGHT_RANGE.fullmatch(text))]
        halves = [[match.string[: match.end(3)], match.string[match.start(4) :]] for match in matches]
    elif len(first := _RANGE.split(texts[0], 1)) == 2 and (":" in first[0] or ":" not in first[1]):
        halves = [[*_RANGE.split(text, 1), ""] for text in texts]
    else:
        return texts, None
    return [half[0].strip() for half in halves], [half[1].strip() for half in halves]


def _is_tight_range(texts: Sequence[str]) -> bool:
    """After a date, `10:00-11:00` could be an offset; but an offset does not move along with the clock."""
    if not _TIGHT_RANGE.fullmatch(texts[0]):
        return False
    matches = [match for text in texts if (match := _TIGHT_RANGE.fullmatch(text))]
    if len(matches) < len(texts):
        return False
    minutes = [(60 * (int(m[4]) - int(m[2])) + int(m[5]) - int(m[3])) % 1440 for m in matches]
    ends = {(m[4], m[5]) for m in matches}
    return not matches[0][1] or len(ends) > 3 or (len(ends) > 1 and max(minutes) <= 60)


def take_apart(texts: Sequence[str]) -> Pieces:
    dates, clocks, labels = [], [], []
    for text in texts:
        found = _CLOCK_START.search(text)
        clock, label = _clock(text[found.start() :]) if found else (NO_CLOCK, "")
        dates.append(text[: found.start()].rstrip(" \u00a0T,-_") if found and clock != NO_CLOCK else text)
        clocks.append(clock)
        labels.append(label)
    if len(set(dates)) == 1 and dates[0] in _NO_DATE:
        dates = [""] * len(dates)
    elif set(dates) == {"", _NO_DATE[-1]}:  # A workbook's 24:00.
        dates, clocks = [""] * len(dates), [clock + DAY * bool(date) for date, clock in zip(dates, clocks, strict=True)]
    return Pieces(dates, np.array(clocks, dtype=np.int64), labels)


@lru_cache(4096)
def _clock(text: str) -> tuple[int, str]:
    if not (match := _CLOCK.fullmatch(text)):
        return NO_CLOCK, ""
    hour, mark, minute, second, half, label = match.groups("")
    hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    clock = hours * HOUR + int(minute or 0) * MINUTE + round(float(second.replace(",", ".") or 0) * SECOND)
    if clock > DAY or (half and int(hour) > 12):
        return NO_CLOCK, ""
    label = re.sub(r"^-(?=[AB]$)", "", (mark + label).upper().strip(" ()[]"))
    return clock, _NAME_AFTER_OFFSET.sub(r"\1", label)


def read_dates(dates: Sequence[str], dayfirst: bool | None) -> pd.DatetimeIndex:
    """The midnights of dates that share one format, and mean the same in every format that fits them all."""
    codes, distinct = pd.factorize(np.array(dates, dtype=object))
    plain = pd.Index([_WEEKDAY.sub("", text, 1) for text in distinct], dtype=object)
    fitting = {}
    for layout in _formats(dayfirst):
        if pd.notna(pd.to_datetime(plain[:1], format=layout, errors="coerce")[0]):
            days = pd.to_datetime(plain, format=layout, errors="coerce")
            # pandas reads "now" and "today" in any format.
            fitting[layout] = days.where(plain.str.contains(r"\d") & (days.year > 1700) & (days.year < 2200))
    readings = [days for days in fitting.values() if not days.hasnans]
    if not readings:
        best = min(fitting.values(), key=lambda days: days.isna().sum(), default=None)
        odd = distinct[0 if best is None else best.isna().argmax()]
        order = () if dayfirst is None else (" under this ", Setting("dayfirst"))
        raise Unclear(f"{odd[:40]!r} is not a date like 2024-01-31 or 31.01.2024", *order, loud=best is not None)
    if not all(readings[0].equals(other) for other in readings):
        raise Unclear(
            f"{distinct[0]!r} leaves the order of day and month open; pass ",
            *(Setting("dayfirst", True), " or ", Setting("dayfirst", False)),
        )
    return readings[0].as_unit("ns")[codes]


def _formats(dayfirst: bool | None) -> list[str]:
    numeric = []
    if dayfirst is not False:
        numeric += ["%d.%m.", "%d/%m/", "%d-%m-"]
    if dayfirst is not True:
        numeric += ["%m/%d/", "%m-%d-"]
    if dayfirst is False:  # No country puts the month first between dots, so this one needs asking for.
        numeric.append("%m.%d.")
    short_year_first = ["%y.%m.%d", "%y/%m/%d", "%y-%m-%d"] if dayfirst is None else []
    return [
        *_YEAR_FIRST,
        *_NAMED_MONTHS,
        *(start + year for start in numeric for year in ("%Y", "%y")),
        *short_year_first,
    ]


def read_duration(text: str) -> int | None:
    """The length that `PT15M`, `15min` or `1 h` stands for, up to a day."""
    if match := re.fullmatch(r"(?:PT)?(\d{1,4}) ?(m|min|minutes?|h|hours?)", text, re.IGNORECASE):
        length = int(match[1]) * (HOUR if match[2][0] in "hH" else MINUTE)
        return length if 0 < length <= DAY else None
    return None
