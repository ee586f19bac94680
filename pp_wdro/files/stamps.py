"""Date and time columns to an index, without guessing the order of day and month."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import product

import pandas as pd

_STAMP = re.compile(r"\d{1,4}([-/.])\d{1,2}\1(\d{4}|\d{1,2})(?![\d,.])|\d{1,2}:\d\d|[A-Za-z]{3}.*\b\d{4}\b")
_CLOCK = r"\d{1,2}:\d\d"
_OFFSET = r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d(?::?\d\d)?)$"
_TIME_FORMATS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p", " %H:%M%z", " %H:%M:%S%z")
_NAMED_MONTHS = ("%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y")


def is_stamp(text: str) -> bool:
    """Whether the text looks like a date or a time of day."""
    return bool(_STAMP.match(text) or re.match(r"\d{1,2}[ -][A-Za-z]{3,9}[ -]\d\d", text))


def time_index(columns: Sequence[Sequence[str]], dayfirst: bool | None = None) -> pd.Index:
    """A DatetimeIndex if the columns have exactly one reading, and otherwise their text, joined by spaces."""
    texts = [pd.Series(column, dtype=object) for column in columns]
    start = _start_of_period(texts)
    stamps = None if start is None else _parse(start, dayfirst)
    return pd.Index([" ".join(parts) for parts in zip(*columns, strict=True)]) if stamps is None else stamps


def _start_of_period(texts: list[pd.Series]) -> pd.Series | None:
    starts = [text.str.replace(r" [-–] .*|^(\d\d?:\d\d)[-–]\d\d?:\d\d$", r"\1", regex=True) for text in texts]
    clocks = [text for text in starts if text.str.match(_CLOCK).all()]
    dates = [text for text in starts if not text.str.match(_CLOCK).all()]
    if not dates or (len(dates) > 1 and not all(is_stamp(text.iloc[0]) for text in dates)):
        return None  # An hour or period number may count from 0 or from 1.
    if clocks:
        return dates[0].str.removesuffix(" 00:00:00") + " " + clocks[0]
    return dates[0]


def _parse(text: pd.Series, dayfirst: bool | None) -> pd.DatetimeIndex | None:
    text = text.str.replace(r" ?(?:UTC|GMT)$", "Z", regex=True)
    ends_day = text.str.contains(r"[ T]24:00(?::00)?$")
    text = text.mask(ends_day, text.str.replace("24:00", "00:00"))
    offsets = text.str.extract(r"(Z|[+-][\d:]+)$", expand=False).where(text.str.contains(_OFFSET))
    if offsets.isna().any() and offsets.notna().any():
        return None
    readings = []
    for layout in _formats(text.iloc[0], dayfirst):
        try:
            stamps = pd.DatetimeIndex(pd.to_datetime(text, format=layout, utc=offsets.nunique() > 1))
        except ValueError:
            continue
        readings.append(stamps + pd.to_timedelta(ends_day.to_numpy(dtype=int), unit="D"))
    if readings and not readings[0].hasnans and all(readings[0].equals(other) for other in readings):
        return readings[0].rename(None)
    return None


def _formats(first: str, dayfirst: bool | None) -> list[str]:
    if re.match(r"\d{4}[-/.]\d\d?[-/.]\d|(19|20)\d{6}\b", first):
        return ["ISO8601"]
    dates = list(_NAMED_MONTHS)
    if dayfirst is not False:
        dates += ["%d.%m.%Y", "%d/%m/%Y", "%d-%m-%Y"]
    if dayfirst is not True:
        dates += ["%m/%d/%Y", "%m-%d-%Y"]
    if dayfirst is False:  # No country puts the month first between dots, so this one needs asking for.
        dates.append("%m.%d.%Y")
    return [date + clock for date, clock in product(dates, _TIME_FORMATS)]
