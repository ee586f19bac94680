"""From the time columns to the start and the length of each row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pp_wdro.base.advice import Message, Setting
from pp_wdro.errors import warn
from pp_wdro.files.series.fields import DATED, TIMED, Field, fields_of, leading_date, of_kind, relevant
from pp_wdro.files.series.headings import time_heading
from pp_wdro.files.series.lengths import lengths_between, lengths_by_spacing
from pp_wdro.files.series.periods import read_periods
from pp_wdro.files.series.stamps import NO_CLOCK, Unclear, read_dates, read_duration
from pp_wdro.files.series.steps import DAY, HOUR, MINUTE, SECOND, Nanoseconds, nanoseconds, row_lengths
from pp_wdro.files.series.zones import Readings, Zone, place, states_offsets


@dataclass(frozen=True)
class Timeline:
    """`lengths` are those that the file states. If the index is text, `doubt` says why."""

    index: pd.Index
    lengths: Nanoseconds | None = None
    doubt: Message | None = None
    zone_by_heading: bool = False


def read_timeline(
    columns: Sequence[Field], dayfirst: bool | None, tz: Zone | None, plants: NDArray[np.intp]
) -> Timeline:
    """A DatetimeIndex if the columns have exactly one reading, and otherwise their text, joined by spaces."""
    try:
        return _timeline(relevant([field for column in columns for field in fields_of(column)]), dayfirst, tz, plants)
    except Unclear as unclear:
        if unclear.loud:
            warn(Message("The stamps stay text: ", unclear.reason, "."))
        shown = [column for column in columns if column.chosen and column.kind == "other"] or columns
        texts = [" ".join(parts) for parts in zip(*(column.texts for column in shown), strict=True)]
        return Timeline(pd.Index(texts), doubt=unclear.reason)


def timeline_of_labels(labels: pd.Index) -> Timeline:
    """As `read_timeline`, for the index of a frame."""
    name = str(labels.name or "")
    column = Field(name, time_heading(name), [str(label).strip() for label in labels])
    return read_timeline([column], None, None, np.zeros(len(labels), dtype=np.intp))


def _timeline(fields: list[Field], dayfirst: bool | None, tz: Zone | None, plants: NDArray[np.intp]) -> Timeline:
    ends = [field for field in fields if field.heading.side == "end"]
    used = [field for field in fields if field.heading.side != "end"]
    starts_at_midnight = of_kind(ends, *DATED) and any(field.heading.side == "start" for field in of_kind(used, "date"))
    if not of_kind(used, *TIMED) and not starts_at_midnight:
        used, ends = [*ends, *(field for field in used if not (field.kind == "date" and of_kind(ends, *DATED)))], []

    dated = leading_date(used, dayfirst)
    timed = dated if dated and dated.kind == "stamp" else next(iter(of_kind(used, *TIMED[1:])), None)
    if timed is None and (unread := of_kind(used, "other", "minute")) and (dated or of_kind(used, "year")):
        raise Unclear(f"{unread[0].name!r} holds no times of day, such as 13:00")
    days = _days(dated, used, dayfirst, fill=timed is not None and timed is not dated)
    sources = [field for field in (timed, dated) if field]
    labels = next((field.pieces.labels for field in sources if any(field.pieces.labels)), [""] * len(days))
    if not any(labels) and (zone_columns := of_kind(used, "zone")):
        labels = [text.upper() for text in zone_columns[0].texts]
    heading = next((field.heading.zones for field in sources or used if field.heading.zones), ())
    lengths = _stated_lengths(fields, timed, len(days))
    shift = np.zeros(len(days), dtype=np.int64)
    need_zone = False

    if timed is None:
        clocks = shift
    elif timed.numbers is not None and not (timed.kind == "hour" and of_kind(used, "minute")):
        if timed.kind == "hour" and of_kind(used, "period") and not timed.chosen:
            timed = _finer(timed, of_kind(used, "period")[0])
        assert timed.numbers is not None
        stated = None if lengths is None or np.ptp(lengths) else int(lengths[0])
        known = replace(timed.heading, length=timed.heading.length or stated)
        periods = read_periods(timed.name, known, timed.numbers, days, plants)
        clocks, shift = np.where(periods.elapsed, 0, periods.starts), np.where(periods.elapsed, periods.starts, 0)
        lengths, need_zone = np.full(len(days), periods.length), periods.need_zone
    else:
        clocks = _clocks(timed, used)
        if _marks_ends(timed, days, clocks):
            lengths = _lengths_before(timed, nanoseconds(days) + clocks, plants) if lengths is None else lengths
            shift = -lengths
        elif lengths is None:
            # An end without a zone of its own may be the local twin of a start in UTC.
            has_twin = len(of_kind(used, timed.kind)) > 1
            ends = [end for end in ends if end.heading.zones == heading or not (end.heading.zones or has_twin)]
            lengths = lengths_between(days, clocks, ends, dayfirst)

    index = place(Readings(days + pd.to_timedelta(clocks), labels, shift, plants), heading, tz)
    if need_zone and index.tz is None:
        raise Unclear("some days have an hour more or less, so the periods need ", Setting("tz"), loud=True)
    by_heading = index.tz is not None and tz is None and not states_offsets(labels)
    return Timeline(index, lengths, zone_by_heading=by_heading)


def _days(dated: Field | None, fields: list[Field], dayfirst: bool | None, fill: bool) -> pd.DatetimeIndex:
    if dated:
        dates = pd.Series(dated.pieces.dates, dtype=object)
        # A date may stand only in its day's first row.
        above = np.maximum.accumulate(np.where(dates != "", dates.index, 0))
        return read_dates((dates.iloc[above] if fill else dates).tolist(), dayfirst)
    parts = [of_kind(fields, part) for part in ("year", "month", "day")]
    if not all(parts):
        raise Unclear(f"no column gives a whole date; {fields[0].name!r} starts with {fields[0].texts[0][:40]!r}")
    texts = [part[0].texts if part[0].numbers is None else part[0].numbers for part in parts]
    return read_dates([f"{year:0>4}-{str(month)[:3]}-{day}" for year, month, day in zip(*texts, strict=True)], None)


def _stated_lengths(fields: list[Field], timed: Field | None, rows: int) -> Nanoseconds | None:
    if timed and timed.heading.length and timed.heading.part != "hour":
        return np.full(rows, timed.heading.length)
    if stated := of_kind(fields, "length"):
        lengths = {text: read_duration(text) for text in set(stated[0].texts)}
        return np.array([lengths[text] for text in stated[0].texts])
    return None


def _finer(hours: Field, periods: Field) -> Field:
    """Of an hour and a period, the one that says more. Periods that start again in each hour are numbered through."""
    assert hours.numbers is not None and periods.numbers is not None
    per_hour = int(periods.numbers.max())
    if np.ptp(hours.numbers - periods.numbers) == 0:
        return hours
    if per_hour > 12:
        return periods
    from_one = hours.heading.side == "end" or hours.numbers.max() >= 24
    if per_hour not in (2, 4, 6, 12) or periods.numbers.min() != 1 or not (from_one or hours.numbers.min() == 0):
        raise Unclear(
            f"{hours.name!r} and {periods.name!r} make no certain time; name one with ", Setting("time_column")
        )
    through = (hours.numbers - from_one) * per_hour + periods.numbers
    return replace(periods, texts=list(map(str, through)), heading=replace(periods.heading, length=HOUR // per_hour))


def _clocks(timed: Field, fields: list[Field]) -> Nanoseconds:
    if timed.numbers is not None:
        clocks = timed.numbers * HOUR
        for part, unit in (("minute", MINUTE), ("second", SECOND)):
            clocks = clocks + sum(
                field.numbers * unit for field in of_kind(fields, part)[:1] if field.numbers is not None
            )
        if (clocks > DAY).any():
            raise Unclear(f"{timed.name!r} and its minutes pass 24:00")
        return clocks
    clocks = timed.pieces.clocks
    if timed.kind == "clock" and (odd := (clocks == NO_CLOCK) | np.array(list(map(bool, timed.pieces.dates)))).any():
        raise Unclear(f"{timed.texts[odd.argmax()][:40]!r} in {timed.name!r} is not a time of day", loud=True)
    return clocks.clip(0)  # Some exports leave out midnight.


def _marks_ends(timed: Field, days: pd.DatetimeIndex, clocks: Nanoseconds) -> bool:
    if timed.heading.side in ("start", "end") or clocks.max() < DAY or clocks.min() == 0:
        return timed.heading.side == "end"
    walls = nanoseconds(days) + clocks
    lengths = row_lengths(walls)
    if lengths is None or not clocks[walls.argmin()] == lengths[walls.argmin()] <= HOUR:
        return False
    reading = f"The days in {timed.name!r} run up to 24:00, so each stamp is read as the end of its period. "
    warn(Message(reading, Setting("time_column", f"{timed.name}=end"), ' confirms this, and "start" overrides it.'))
    return True


def _lengths_before(timed: Field, ends: Nanoseconds, plants: NDArray[np.intp]) -> Nanoseconds:
    if timed.heading.part == "hour" and np.ptp(ends % HOUR) == 0:
        return np.full(len(ends), HOUR)
    lengths = lengths_by_spacing(-ends, plants)
    if lengths is None:
        raise Unclear(
            f"{timed.name!r} marks the ends of periods, and their spacing shows no length; state it as in ",
            Setting("time_column", f"{timed.name}=15min"),
            loud=True,
        )
    return lengths
