"""Time zones as files name them, and clock readings placed in them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import available_timezones

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Bools
from pp_wdro.errors import InputError, listing, warn
from pp_wdro.files.series.stamps import Unclear
from pp_wdro.files.series.steps import HOUR, MINUTE, Nanoseconds

Zone = str | tzinfo

# Winter name, summer name, winter offset in hours, and a place that keeps both.
_SEASONAL = (
    ("GMT", "BST", 0, "Europe/London"),
    ("WET", "WEST", 0, "Europe/Lisbon"),
    ("CET", "CEST", 1, "Europe/Berlin"),
    ("MEZ", "MESZ", 1, "Europe/Berlin"),
    ("EET", "EEST", 2, "Europe/Helsinki"),
    ("AEST", "AEDT", 10, "Australia/Sydney"),
    ("NZST", "NZDT", 12, "Pacific/Auckland"),
    ("EST", "EDT", -5, "America/New_York"),
    ("CST", "CDT", -6, "America/Chicago"),
    ("MST", "MDT", -7, "America/Denver"),
    ("PST", "PDT", -8, "America/Los_Angeles"),
)
_PREVAILING = {"ET": "EST/EDT", "EPT": "EST/EDT", "CPT": "CST/CDT", "MPT": "MST/MDT", "PPT": "PST/PDT"}
_OFFSETS = {name: (row[2] + summer) * HOUR for row in _SEASONAL for summer, name in enumerate(row[:2])}
_OFFSETS |= {"UTC": 0, "Z": 0}
_IS_SECOND_PASS = {"A": False, "B": True} | {
    name: not summer for row in _SEASONAL for summer, name in enumerate(row[:2])
}
# These flag the doubled hour, but publishers differ on which pass they flag.
_BARE_MARKS = {"", "DST", "*"}
_OFFSET = r"([+-])(\d\d?)(?::?([0-5]\d))?"
# In lower case, most abbreviations are also words.
_NAME = re.compile(
    rf"(?<![A-Za-z])(?:(?i:utc|gmt) ?{_OFFSET}|[A-Z][a-z]+(?:/[A-Z][A-Za-z_]+)+|(?i:utc|gmt|ces?t|mes?z|ees?t|[ecmp]pt)"
    rf"|{'|'.join([*_OFFSETS, *_PREVAILING]).replace('|Z|', '|')})(?![A-Za-z])|(?<=[a-z])(?:UTC|Utc|GMT)$"
)


@dataclass(frozen=True)
class Readings:
    """What the clock showed in each row. The row starts `shift` later, in time that has really passed."""

    wall: pd.DatetimeIndex
    labels: Sequence[str]
    shift: Nanoseconds
    plants: NDArray[np.intp]


@cache
def _places() -> set[str]:
    return available_timezones()


def split_zone(heading: str) -> tuple[str, tuple[str, ...]]:
    """A heading without the zones that it names, and those."""
    names: list[str] = []

    def take(match: re.Match[str]) -> str:
        if "/" in match[0] and match[0] not in _places():
            return match[0]
        names.extend([match[0]] if "/" in match[0] else _PREVAILING.get(match[0].upper(), match[0].upper()).split("/"))
        return " "

    return _NAME.sub(take, heading), tuple(names)


def unknown_zones(heading: str) -> tuple[str, ...]:
    """Names in brackets that are built like a zone's, such as (IST). DST and LST name no zone."""
    return tuple(name for name in re.findall(r"[\[(]([A-Z]{1,2}[SD]T)[\])]", heading) if name not in ("DST", "LST"))


def zones_of_label(label: str) -> tuple[str, ...]:
    """The names in a cell that holds nothing else, such as `(CET/CEST)` or `EPT`."""
    rest, names = split_zone(label)
    return () if rest.strip(" /()[]") else names


def _offset(label: str) -> int | None:
    if match := re.fullmatch(rf"(?:UTC|GMT)? ?{_OFFSET}", label):
        size = int(match[2]) * HOUR + int(match[3] or 0) * MINUTE
        return None if size > 14 * HOUR else size if match[1] == "+" else -size
    return _OFFSETS.get(label)


def is_zone_label(text: str) -> bool:
    return text in _places() or _offset(text.upper()) is not None or bool(zones_of_label(text))


def stated_offsets(labels: Sequence[str]) -> Nanoseconds | None:
    """How far each row's clock is ahead of UTC, if every row says so."""
    if not states_offsets(labels):
        return None
    offsets = {label: _offset(label) for label in set(labels)}
    return np.array([offsets[label] for label in labels], dtype=np.int64)


def names_a_zone(labels: Sequence[str]) -> bool:
    """Whether the labels do more than mark a doubled hour."""
    return bool(set(labels) - _BARE_MARKS - {"A", "B"})


def _fixed(offset: int) -> tzinfo:
    return timezone(timedelta(minutes=offset // MINUTE))


def _meanings(names: set[str]) -> list[Zone]:
    """The zones that the names could stand for. CET alone is used both for UTC+1 and for the local time."""
    for winter, summer, _, place in _SEASONAL:
        if names == {winter, summer}:
            return [place]
        if names in ({winter}, {summer}) and names != {"GMT"}:
            china = [_fixed(8 * HOUR)] if names == {"CST"} else []
            return [place, _fixed(_OFFSETS[min(names)]), *china]
    offsets = {_offset(name) for name in names}
    if len(offsets) == 1 and (offset := offsets.pop()) is not None:
        return [_fixed(offset)]
    places = [place for place in _places() if place in names or place.upper() in names] if len(names) < 4 else []
    return [place for place in places if "/" in place]


def zone_named(name: str) -> Zone | None:
    """The zone of an option, where CET means what it does in pandas."""
    if name in _places():
        return name
    meanings = _meanings(set(split_zone(name)[1]) if not split_zone(name)[0].strip(" /") else {name.upper()})
    return meanings[0] if len(meanings) == 1 else None


def states_offsets(labels: Sequence[str]) -> bool:
    """Whether every row gives its own offset. One seasonal name throughout may be loose talk for the local time."""
    distinct = set(labels)
    is_loose = len(distinct) == 1 and len(_meanings(distinct)) > 1
    return not is_loose and all(_offset(label) is not None for label in distinct)


def place(readings: Readings, heading: tuple[str, ...], tz: Zone | None) -> pd.DatetimeIndex:
    """The start of each row; NaT for a time that the zone skips. What the file states comes before `tz`."""
    labels = set(readings.labels)
    if (offsets := stated_offsets(readings.labels)) is not None:
        own = _fixed(0 if np.ptp(offsets) else int(offsets[0]))
        return (readings.wall + pd.to_timedelta(readings.shift - offsets)).tz_localize("UTC").tz_convert(tz or own)
    named = labels - _BARE_MARKS - {"A", "B"}
    if odd := [label for label in named if label not in _IS_SECOND_PASS and (len(labels) > 1 or not _meanings(named))]:
        raise Unclear(f"{min(odd)[:40]!r} after the time is not a known zone, or only some rows have one")
    names = named if named == labels and not named < set(heading) else named | set(heading)
    meanings = _meanings(names) if names else []
    placed = [_in_zone(readings, zone) for zone in meanings]
    possible = [each for each in placed if not each[0].hasnans and not _repeats(each[0], readings).any()] or placed[:1]
    if possible and all(_same(possible[0][0], other) for other, _ in possible):
        stamps, lone = possible[0]
    elif tz is not None:
        stamps, lone = _in_zone(readings, tz)
        if possible and not any(_same(stamps, other) for other, _ in possible):
            raise InputError(Message(Setting("tz", str(tz)), f" is not the file's {'/'.join(sorted(names))}"))
        if names and not possible and names.isdisjoint(stamp.tzname() for stamp in stamps.dropna()):
            doubt = f"The file's {'/'.join(sorted(names))} is no one known zone, so its stamps are read in "
            warn(Message(doubt, Setting("tz", str(tz)), ". If that is another zone, pass the file's own."))
    else:
        if names:
            doubt = f"{'/'.join(sorted(names))} may mean more than one zone, so the stamps are left without. Pass "
            choices = [part for zone in meanings for part in (" or ", Setting("tz", str(zone)))][1:]
            warn(Message(doubt, *(choices or [Setting("tz")]), "."))
        return readings.wall + pd.to_timedelta(readings.shift)
    if lone.any():
        doubled = listing(readings.wall[lone].unique(), 3)
        warn(f"The clocks pass {doubled} twice, and the file does not say which pass it means; the first is taken.")
    return stamps.tz_convert(tz or stamps.tz)


def _same(one: pd.DatetimeIndex, other: pd.DatetimeIndex) -> bool:
    return np.array_equal(one.asi8, other.asi8)


def _repeats(stamps: pd.DatetimeIndex, readings: Readings, keep: str | bool = "first") -> Bools:
    return pd.MultiIndex.from_arrays([stamps.asi8, readings.plants]).duplicated(keep)


def _in_zone(readings: Readings, zone: Zone) -> tuple[pd.DatetimeIndex, Bools]:
    shift = pd.to_timedelta(readings.shift)
    stamps, lone = _localized(readings.wall, readings, zone)
    if (readings.shift < 0).all() and (stamps.hasnans or lone.any()):
        # "Hour ending 02:00" is often just a name for the hour from 01:00, even where the clocks never show it.
        starts, still_lone = _localized(readings.wall + shift, readings, zone)
        if starts.isna().sum() + still_lone.sum() < stamps.isna().sum() + lone.sum():
            return starts, still_lone
    return stamps + shift, lone


def _localized(wall: pd.DatetimeIndex, readings: Readings, zone: Zone) -> tuple[pd.DatetimeIndex, Bools]:
    """The instants, and the rows of a doubled hour that neither a mark nor a partner row tells apart."""
    one, other = (wall.tz_localize(zone, ambiguous=np.full(len(wall), dst), nonexistent="NaT") for dst in (True, False))
    doubled = one.asi8 != other.asi8
    if not doubled.any():
        return one, doubled
    steps = np.diff(wall.asi8)
    is_second = _repeats(wall, readings, "last" if (steps < 0).sum() > (steps > 0).sum() else "first")
    marked = np.zeros(len(wall), dtype=bool)
    if len(set(readings.labels)) > 1:
        marked = np.isin(readings.labels, list(_IS_SECOND_PASS))
        is_second[marked] = [_IS_SECOND_PASS[label] for label in np.array(readings.labels)[marked]]
    return one.where((one < other) != is_second, other), doubled & ~marked & ~_repeats(wall, readings, False)
