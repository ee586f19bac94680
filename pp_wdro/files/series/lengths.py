"""The length of each row's period, where a wrong one would give wrong MW or a wrong start."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pp_wdro.errors import warn
from pp_wdro.files.series.fields import DATED, Field, of_kind
from pp_wdro.files.series.stamps import Unclear, read_dates
from pp_wdro.files.series.steps import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    Nanoseconds,
    duration_text,
    nanoseconds,
    near_clock_change,
    row_lengths,
)
from pp_wdro.files.series.zones import stated_offsets


def lengths_between(
    days: pd.DatetimeIndex, clocks: Nanoseconds, labels: Sequence[str], ends: Sequence[Field], dayfirst: bool | None
) -> Nanoseconds | None:
    """From each start to its end, if the file gives ends that can be read."""
    if not (timed := of_kind(ends, "stamp", "clock")):
        return None
    lengths = timed[0].pieces.clocks.clip(0) - clocks
    start_offsets, end_offsets = stated_offsets(labels), stated_offsets(timed[0].pieces.labels)
    if start_offsets is not None and end_offsets is not None:
        lengths -= end_offsets - start_offsets
    if dated := of_kind(ends, *DATED):
        try:
            lengths += nanoseconds(read_dates(dated[0].pieces.dates, dayfirst)) - nanoseconds(days)
        except Unclear:
            return None
    elif (timed[0].pieces.clocks < 0).any():
        return None
    # An end with no date may lie past midnight, and some exports write the closing midnight on the day before.
    may_be_next_day = (timed[0].pieces.clocks <= 0) | (not dated)
    lengths[(lengths <= -HOUR) & may_be_next_day] += DAY
    for last_tick in (SECOND, MINUTE):  # 10:00 to 10:14:59, or to 10:14.
        lengths[(lengths + last_tick) % (5 * MINUTE) == 0] += last_tick
    # Across a clock change, the clock shows an hour more or less than has passed.
    near = near_clock_change(days + pd.to_timedelta(clocks))
    lengths[near & (lengths <= 0)] += HOUR
    lengths[near & (lengths > HOUR) & np.isin(lengths - HOUR, lengths)] -= HOUR
    return lengths if (lengths > 0).all() else None


def lengths_by_spacing(starts: Nanoseconds, plants: NDArray[np.intp]) -> Nanoseconds | None:
    """For stamps that keep one step, or change it once within the hour, as markets have. Rows may be missing."""
    lengths = np.zeros(len(starts), dtype=np.int64)
    is_doubtful = False
    for rows in pd.Series(plants).groupby(plants).indices.values():
        distinct, position = np.unique(starts[rows], return_inverse=True)
        if (own := row_lengths(distinct)) is None:
            return None
        changes = np.count_nonzero(np.diff(own))
        if changes > (own.max() <= HOUR):
            return None
        steps = np.diff(distinct)
        skips_hour = (steps == own[:-1] + HOUR) & near_clock_change(pd.DatetimeIndex(abs(distinct[:-1])))
        is_doubtful |= bool(changes or own.max() > HOUR or ((steps != own[:-1]) & ~skips_hour).mean() > 0.1)
        lengths[rows] = own[position]
    if is_doubtful:
        taken = " or ".join(map(duration_text, np.unique(lengths)))
        warn(f"By the spacing of the stamps, each row is taken to last {taken}. Columns for start and end would say.")
    return lengths
