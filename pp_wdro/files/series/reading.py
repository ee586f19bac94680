"""One reading of the time columns: the start and the length of each row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pp_wdro.base.advice import Message, Setting
from pp_wdro.errors import warn
from pp_wdro.files.series.fields import DATED, TIMED, Field, leading_date, of_kind
from pp_wdro.files.series.lengths import lengths_between, lengths_by_spacing
from pp_wdro.files.series.periods import read_periods
from pp_wdro.files.series.stamps import NO_CLOCK, Unclear, read_dates, read_duration
from pp_wdro.files.series.steps import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    Nanoseconds,
    nanoseconds,
    near_clock_change,
    row_lengths,
)
from pp_wdro.files.series.zones import Readings, Zone, names_a_zone, place, states_offsets, zones_of_label


@dataclass(frozen=True)
class Reading:
    """`index` and `walls` hold the starts, in their zone and as the file's clock shows them.

    `timed` gave the time of day, and `used` names every column that had a part. `has_zone` is about the file alone.
    """

    index: pd.DatetimeIndex
    walls: pd.DatetimeIndex
    lengths: Nanoseconds | None
    timed: Field | None
    used: frozenset[str]
    has_zone: bool
    zone_by_heading: bool


def read_fields(fields: list[Field], dayfirst: bool | None, tz: Zone | None, plants: NDArray[np.intp]) -> Reading:
    """By the starts if there are any, and otherwise by the ends. Raises `Unclear`."""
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
    labels, heading = _stated_zone(sources, [*used, *of_kind(ends, "zone")], len(days))
    lengths = _stated_lengths(fields, timed, len(days))
    shift = np.zeros(len(days), dtype=np.int64)
    need_zone = False

    if timed is None:
        clocks = shift
    elif timed.numbers is not None and not (timed.kind == "hour" and of_kind(used, "minute")):
        if timed.kind == "hour" and of_kind(used, "period") and not timed.chosen:
            sources.append(of_kind(used, "period")[0])
            timed = _finer(timed, sources[-1])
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
        else:
            if not heading and not names_a_zone(labels) and (end := _zoned_end(timed, days, clocks, ends, dayfirst)):
                ends = [field for field in ends if field is end or field.kind == "date"]
                labels, heading = _zone_from_end(end, labels, days + pd.to_timedelta(clocks))
            else:
                # An end without a zone of its own may be the local twin of a start in UTC.
                has_twin = len(of_kind(used, timed.kind)) > 1
                ends = [end for end in ends if end.heading.zones == heading or not (end.heading.zones or has_twin)]
            if lengths is None and (lengths := lengths_between(days, clocks, labels, ends, dayfirst)) is not None:
                sources += of_kind(ends, "stamp", "clock")[:1]

    readings = Readings(days + pd.to_timedelta(clocks), labels, shift, plants)
    index = place(readings, heading, tz)
    if need_zone and index.tz is None:
        raise Unclear("some days have an hour more or less, so the periods need ", Setting("tz"), loud=True)
    return Reading(
        index=index,
        walls=readings.wall + pd.to_timedelta(shift),
        lengths=lengths,
        timed=timed,
        used=frozenset(field.name for field in sources),
        has_zone=bool(heading) or names_a_zone(labels),
        zone_by_heading=index.tz is not None and tz is None and not states_offsets(labels),
    )


def _stated_zone(sources: list[Field], fields: list[Field], rows: int) -> tuple[Sequence[str], tuple[str, ...]]:
    """A label for each row, and the names that hold for all rows."""
    labels = next((field.pieces.labels for field in sources if any(field.pieces.labels)), [""] * rows)
    heading = next((field.heading.zones for field in sources or fields if field.heading.zones), ())
    if not any(labels) and (zone_columns := of_kind(fields, "zone")):
        in_column = [text.upper() for text in zone_columns[0].texts]
        # Beside stamps in UTC, such a column gives the local zone.
        is_utc = bool(sources) and (heading == ("UTC",) or (heading == ("GMT",) and "BST" not in in_column))
        labels = labels if is_utc else in_column
    if len(set(labels)) == 1 and len(names := zones_of_label(labels[0])) > 1:
        return [""] * rows, names  # CET/CEST after every stamp says what it would in the heading.
    return labels, heading


def _zoned_end(
    start: Field, days: pd.DatetimeIndex, clocks: Nanoseconds, ends: list[Field], dayfirst: bool | None
) -> Field | None:
    """An end that names its zone and keeps the clock of `start`: its range's other half, or one step after it."""
    steps = np.diff(np.unique(nanoseconds(days) + clocks))
    for end in of_kind(ends, "stamp", "clock"):
        if not end.has_zone:
            continue
        if end.name == start.name:
            return end
        lengths = lengths_between(days, clocks, [""] * len(days), [end, *of_kind(ends, "date")], dayfirst)
        if lengths is not None and lengths.max() <= HOUR and (not len(steps) or lengths.min() == steps.min()):
            return end
    return None


def _zone_from_end(end: Field, marks: Sequence[str], starts: pd.DatetimeIndex) -> tuple[Sequence[str], tuple[str, ...]]:
    """As `_stated_zone`. Across a clock change a start has another offset than its end, so names come first."""
    labels, heading = _stated_zone([end], [], len(marks))
    distinct = sorted(set(labels) - {""})
    if all(label.isalpha() and zones_of_label(label) for label in distinct):
        return marks, (*heading, *(name for label in distinct for name in zones_of_label(label)))
    if len(distinct) != 2:
        return labels, heading
    # The period in which the offset changes seems to last an hour more or less. It began with the other offset.
    seeming = (end.pieces.clocks.clip(0) - nanoseconds(starts)) % DAY
    excess = (seeming - pd.Series(seeming).mode()[0]) % DAY
    crosses = near_clock_change(starts) & np.isin(excess, (HOUR, DAY - HOUR))
    other = np.where(np.array(labels) == distinct[0], distinct[1], distinct[0])
    return np.where(crosses, other, labels).tolist(), heading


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
