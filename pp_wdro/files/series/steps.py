"""How long the rows of a series last, judged by the spacing of their stamps. Times are whole nanoseconds."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pp_wdro.base.arrays import Bools

Nanoseconds = NDArray[np.int64]

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR


def nanoseconds(stamps: pd.DatetimeIndex) -> Nanoseconds:
    return stamps.as_unit("ns").asi8


def duration_text(length: int) -> str:
    return f"{length / HOUR:g} h" if length >= HOUR else f"{length / MINUTE:g} min"


def row_lengths(starts: Nanoseconds) -> Nanoseconds | None:
    """Each row's length, or None if the stamps keep no step. A lone longer step is a gap; a run is a new step."""
    distinct, position = np.unique(starts, return_inverse=True)
    steps = np.diff(distinct)
    if not len(steps):
        return None
    sizes, counts = np.unique(steps, return_counts=True)
    usual = sizes[counts.argmax()]
    run = np.cumsum(np.diff(steps, prepend=steps[0]) != 0)
    at_edge = (run == 0) | (run == run[-1])
    kept = (steps == usual) | (np.bincount(run)[run] >= np.where(at_edge, 2, 3))
    if kept.mean() < 0.5:
        return None
    kept |= steps < usual
    last_kept = np.maximum.accumulate(np.where(kept, np.arange(len(steps)), kept.argmax()))
    lengths = np.minimum(steps[last_kept], steps)
    return np.append(lengths, lengths[-1])[position]


def on_change_day(wall: pd.DatetimeIndex) -> Bools:
    """Whether some country might change its clocks that day: on a weekend in spring or autumn."""
    return np.isin(wall.month, (3, 4, 9, 10, 11)) & (wall.dayofweek >= 5)


def near_clock_change(wall: pd.DatetimeIndex) -> Bools:
    return on_change_day(wall) & ((wall.hour <= 3) | (wall.hour == 23))


def unexplained_repeats(stamps: pd.Index, plants: NDArray[np.intp] | None = None) -> Bools:
    """The rows that share their stamp and plant, other than the two passes through autumn's doubled hour."""
    if stamps.is_unique:
        return np.zeros(len(stamps), dtype=bool)
    codes = pd.factorize(stamps, use_na_sentinel=False)[0]
    keys = pd.factorize(codes if plants is None else codes * (plants.max() + 1) + plants)[0]
    counts = np.bincount(keys)[keys]
    repeats = stamps.notna() & (counts > 1)
    if not isinstance(stamps, pd.DatetimeIndex) or stamps.tz is not None:
        return repeats
    # A clock change doubles one hour of a night. Where more of it repeats, exports overlap.
    times = pd.Series(nanoseconds(stamps)[repeats])
    by_night = times.groupby((times + DAY // 2) // DAY)
    is_one_hour = (by_night.transform("max") - by_night.transform("min") < HOUR).to_numpy()
    repeats[repeats] = ~(is_one_hour & near_clock_change(stamps[repeats]) & (counts[repeats] == 2))
    return repeats
