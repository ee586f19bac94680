"""Files that give each row's time more than once: which columns to believe, and what to say if they disagree."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting
from pp_wdro.errors import InputError, warn
from pp_wdro.files.series.fields import TIMED, Field, of_kind
from pp_wdro.files.series.reading import Reading
from pp_wdro.files.series.stamps import Unclear
from pp_wdro.files.series.steps import DAY, HOUR, MINUTE, Nanoseconds, nanoseconds, on_change_day
from pp_wdro.runtime.silence import no_warnings

Reader = Callable[[list[Field]], Reading]
_LARGEST_OFFSET = 14 * HOUR


def best_reading(fields: list[Field], read: Reader) -> Reading:
    """The usual reading, unless another column repeats it and also says in which zone, or that it marks ends."""
    taken = read(fields)
    if taken.timed is None or any(field.chosen for field in of_kind(fields, *TIMED)):
        return taken
    rivals = list(_rivals(taken, fields, read))
    if better := next((rival for rival in rivals if _says_more(rival, taken)), None):
        rivals = [rival for rival in rivals if rival is not better]
        taken = better
    for rival in rivals:
        if (row := _first_difference(taken, rival)) is not None:
            _warn_of(taken, rival, row)
            return taken
    if zoned := [rival for rival in rivals if rival.has_zone and not taken.has_zone and rival.timed]:
        _warn_of(taken, zoned[0], 0)
    return taken


def _rivals(taken: Reading, fields: list[Field], read: Reader) -> Iterator[Reading]:
    """The readings by each other column of times or dates. One that cannot be read says nothing."""
    assert taken.timed is not None
    dates = of_kind(fields, "date", "year", "month", "day")
    shared = of_kind(fields, "length", "zone")
    for field in of_kind(fields, *TIMED, "date"):
        if field.name in taken.used or field.heading.side == "issue" or _was_compared(field, taken.timed):
            continue
        if field.kind == "date":
            group = [field] if taken.timed.kind == "stamp" else []
        elif field.kind == "stamp":
            group = [field, *shared]
        else:
            parts = of_kind(fields, "minute", "second", "period") if field.kind == "hour" else []
            group = [field, *(dates or [_date_of(taken.timed)]), *parts, *shared]
        try:
            with no_warnings():
                rival = read(group) if group else None
        except (Unclear, InputError):
            continue
        if rival is not None:
            yield rival


def _was_compared(field: Field, timed: Field) -> bool:
    """`leading_date` has judged the stamps that differ in nothing but their name."""
    is_alike = field.heading.side == timed.heading.side and field.stated_zone == timed.stated_zone
    return field.kind == timed.kind == "stamp" and is_alike


def _date_of(stamps: Field) -> Field:
    return replace(stamps, texts=stamps.pieces.dates, heading=replace(stamps.heading, side="", zones=()))


def _says_more(rival: Reading, taken: Reading) -> bool:
    if rival.timed is None or taken.timed is None or rival.timed.numbers is not None or rival.index.hasnans:
        return False
    if rival.timed.heading.side == "end" and not taken.timed.heading.side and rival.has_zone >= taken.has_zone:
        assert rival.lengths is not None
        if np.array_equal(nanoseconds(rival.walls) + rival.lengths, nanoseconds(taken.walls)):
            return True
    if taken.has_zone or not rival.has_zone or rival.timed.kind != "stamp" or rival.index.tz is None:
        return False
    # Without `tz`, the user may count on the local hours, so those are kept.
    gaps = _gaps(taken.walls, rival.walls, rival)
    return not gaps.any() or (taken.index.tz is not None and _is_an_offset(gaps))


def _gaps(own: pd.DatetimeIndex, others: pd.DatetimeIndex, rival: Reading) -> Nanoseconds:
    """How far each of our starts lies from the rival's. Any time within a numbered period counts as its start."""
    gaps = nanoseconds(own) - nanoseconds(others)
    assert rival.timed is not None
    if rival.timed.numbers is not None and rival.lengths is not None:
        gaps -= gaps % rival.lengths
    elif rival.timed.heading.side == "end":  # A period may end at 10:14:59, or at 10:14.
        gaps -= np.where(gaps % (5 * MINUTE) <= MINUTE, gaps % (5 * MINUTE), 0)
    if rival.timed.kind != "stamp":  # Its date may be that of another zone.
        gaps = (gaps + DAY // 2) % DAY - DAY // 2
    return np.where(own.isna() | others.isna(), 0, gaps)


def _is_an_offset(gaps: Nanoseconds) -> bool:
    """Whether two clocks could be so far apart, in winter and in summer."""
    return bool(np.ptp(gaps) <= 2 * HOUR and abs(gaps).max() <= _LARGEST_OFFSET and not (gaps % (15 * MINUTE)).any())


def _first_difference(taken: Reading, rival: Reading) -> int | None:
    if rival.timed is None:  # A date alone may be that of another zone, or of a trading day.
        differs = abs(nanoseconds(taken.walls.normalize()) - nanoseconds(rival.walls)) > DAY
    elif taken.has_zone == rival.has_zone and taken.index.tz is not None and rival.index.tz is not None:
        differs = _gaps(taken.index, rival.index, rival) != 0
    else:
        gaps = _gaps(taken.walls, rival.walls, rival)
        if (taken.has_zone or rival.has_zone) and _is_an_offset(gaps):
            return None
        # With no zone, ends and numbered periods may miss the clock by an hour on the day that it changes.
        is_excused = on_change_day(taken.walls) & (abs(gaps) == HOUR) & (gaps == 0).any()
        differs = (gaps != 0) & ~is_excused
    return int(differs.argmax()) if differs.any() else None


def _warn_of(taken: Reading, rival: Reading, row: int) -> None:
    assert taken.timed is not None
    own = taken.timed.name
    other = rival.timed.name if rival.timed else min(rival.used)
    starts = f"one period starts at {taken.index[row]} by the first, and at {rival.index[row]} by the second"
    choice = f"{own!r} and {other!r} hold different times: {starts}. {own!r} is taken; "
    warn(Message(choice, Setting("time_column", own), " confirms this, and another name overrides it."))
