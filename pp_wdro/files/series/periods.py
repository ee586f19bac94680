"""Hours and trading periods that are numbered within their day."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Bools
from pp_wdro.errors import warn
from pp_wdro.files.series.headings import TimeHeading
from pp_wdro.files.series.stamps import Unclear
from pp_wdro.files.series.steps import DAY, HOUR, Nanoseconds, duration_text, on_change_day

_PER_DAY = (24, 48, 96, 144, 288)


class Periods(NamedTuple):
    """`elapsed` marks the rows that count the time since midnight, which a clock change parts from the clock."""

    starts: Nanoseconds
    length: int
    elapsed: Bools
    need_zone: bool


def read_periods(
    name: str, heading: TimeHeading, numbers: NDArray[np.int64], days: pd.DatetimeIndex, plants: NDArray[np.intp]
) -> Periods:
    is_hour = heading.part == "hour"
    if is_hour and heading.side == "end":
        first = 1
    elif numbers.min() == 0 or (is_hour and heading.side == "start" and numbers.max() < 24):
        first = 0
    elif is_hour and numbers.max() < 24:
        raise Unclear(
            f"the hours in {name!r} may count from 0 or from 1; pass ",
            *(Setting("time_column", f"{name}=start"), " or ", Setting("time_column", f"{name}=end")),
        )
    else:
        first = 1
    counts = pd.Series(numbers - first + 1)
    length = heading.length or _length(name, counts, days)
    by_day = counts.groupby([days, plants])
    last, size, distinct = (by_day.transform(what).to_numpy() * length for what in ("max", "size", "nunique"))
    may_change = on_change_day(days)
    if (last > DAY + HOUR * may_change).any():
        raise Unclear(f"{name!r} reaches {numbers.max()}, past the day's periods of {duration_text(length)}")
    is_short = may_change & (last == DAY - HOUR) & (size == last) & (days < days.max()) & (first == 1)
    odd = is_short | (last > DAY)
    follows_clock = (size > distinct) | ((last == DAY) & (size == DAY - HOUR))
    elapsed = odd if is_hour else odd | (may_change & ~follows_clock)
    return Periods((numbers - first) * length, length, elapsed, bool(odd.any()))


def _length(name: str, counts: pd.Series, days: pd.DatetimeIndex) -> int:
    """From the number at which a day ends and the next one begins."""
    last = counts.groupby(days).max()
    ended = last[(last.index + pd.Timedelta(days=1)).isin(last.index)]
    slack = on_change_day(ended.index)
    fitting = [n for n in _PER_DAY if ((ended == n) | (slack & (abs(ended - n) == n // 24))).any()]
    example = Setting("time_column", f"{name}=30min")
    if len(fitting) == 1 and last.max() <= fitting[0] * 25 // 24:
        return DAY // fitting[0]
    if ended.empty and last.max() in _PER_DAY and counts.nunique() == last.max():
        length = DAY // int(last.max())
        guess = f"The {last.max()} periods in {name!r} are taken to fill the day, at {duration_text(length)} each. "
        warn(Message(guess, "State their length as in ", example, "."))
        return length
    raise Unclear(f"the periods in {name!r} have no known length; state it as in ", example)
