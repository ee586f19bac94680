"""A series of forecasts or outcomes, brought onto the steps of a plan."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Floats
from pp_wdro.errors import InputError, listing
from pp_wdro.files.series.steps import HOUR, SECOND, Nanoseconds, nanoseconds, row_lengths


def require_same_clock(steps: pd.DatetimeIndex, stamps: pd.DatetimeIndex, what: str) -> None:
    if (steps.tz is None) != (stamps.tz is None):
        aware, naive = (what, "the plan") if steps.tz is None else ("the plan", what)
        fault = f"the stamps of {aware} have a time zone and those of {naive} have none; state it with "
        raise InputError(Message(fault, Setting("tz", table="profiles" if steps.tz is None else None)))


def row_ends(stamps: pd.DatetimeIndex, otherwise_hours: float) -> Nanoseconds:
    """When each row of a sorted series ends. If the stamps keep no step, a row lasts `otherwise_hours`."""
    starts = nanoseconds(stamps)
    lengths = row_lengths(starts)
    return starts + (round(otherwise_hours * HOUR) if lengths is None else lengths)


def step_means(table: pd.DataFrame, steps: pd.DatetimeIndex, hours: Floats, what: str) -> Floats:
    """The mean of a sorted series over each step: steps by columns. Every step must be covered, without a gap."""
    require_same_clock(steps, table.index, what)
    values = table.to_numpy(dtype=float)
    starts, ends = nanoseconds(table.index), row_ends(table.index, hours.min())
    begins = nanoseconds(steps)
    finishes = begins + np.round(hours * HOUR).astype(np.int64)
    inside = (ends > begins.min()) & (starts < finishes.max())
    if not steps.is_unique or not table.index[inside].is_unique:
        return _on_doubled_hour(table[inside], steps, what)

    means = np.full((len(steps), values.shape[1]), np.nan)
    for position, (begin, finish) in enumerate(zip(begins, finishes, strict=True)):
        rows = np.flatnonzero((ends > begin) & (starts < finish))
        overlap = np.minimum(ends[rows], finish) - np.maximum(starts[rows], begin)
        if overlap.sum() >= finish - begin - SECOND:
            means[position] = overlap / overlap.sum() @ values[rows]
    return _without_gaps(means, table.columns, steps, what)


def _on_doubled_hour(table: pd.DataFrame, steps: pd.DatetimeIndex, what: str) -> Floats:
    """Local stamps with no zone tell the two passes apart only by their order."""
    if not np.array_equal(nanoseconds(table.index), np.sort(nanoseconds(steps))):
        raise InputError(f"the clocks go back during the plan, so {what} needs the plan's own stamps, or a time zone")
    means = np.empty(table.shape)
    means[np.argsort(nanoseconds(steps), kind="stable")] = table.to_numpy(dtype=float)
    return _without_gaps(means, table.columns, steps, what)


def _without_gaps(means: Floats, columns: pd.Index, steps: pd.Index, what: str) -> Floats:
    if (gaps := np.isnan(means)).any():
        names, when = listing(columns[gaps.any(axis=0)], 4), listing(steps[gaps.any(axis=1)], 3)
        raise InputError(f"{what} has no value of {names} for all of the step {when}")
    return means
