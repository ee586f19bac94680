"""Two series with different steps, brought to the longer one."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting
from pp_wdro.errors import warn
from pp_wdro.files.series.steps import HOUR, Nanoseconds, duration_text, nanoseconds, row_lengths


def on_common_steps(forecast: pd.DataFrame, actual: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Wherever one sorted table has several rows for one of the other's, their mean takes their place."""
    if not isinstance(forecast.index, pd.DatetimeIndex):
        return forecast, actual
    starts = nanoseconds(forecast.index), nanoseconds(actual.index)
    lengths = row_lengths(starts[0]), row_lengths(starts[1])
    if lengths[0] is None or lengths[1] is None:
        return forecast, actual
    _warn_of_end_stamps(forecast.index, actual.index)
    # Rows further apart than an hour may as well be chosen hours, so they are not taken for means.
    shorter, longer = sorted(int(np.median(each)) for each in (lengths[0], lengths[1]))
    if longer > HOUR and longer > shorter:
        warn(
            f"Forecast and actual have steps of {duration_text(shorter)} and {duration_text(longer)}, and only equal "
            "stamps are paired. If the longer rows are means, resample the other table first."
        )
    return (
        _averaged(forecast, "forecast", lengths[0], starts[1], lengths[1]),
        _averaged(actual, "actual", lengths[1], starts[0], lengths[0]),
    )


def _warn_of_end_stamps(forecast: pd.DatetimeIndex, actual: pd.DatetimeIndex) -> None:
    """Whole days that start one step late are the only sign of ends under a name such as `time`."""
    for what, own, other in (("forecast", forecast, actual), ("actual", actual, forecast)):
        start, step = own[0].normalize(), own[1] - own[0]
        if own[0] == start + step and step.value <= HOUR and own[-1] == own[-1].normalize() and other[0] == start:
            doubt = f"The {what} runs from {own[0]:%H:%M} to midnight, so its stamps may mark the ends of periods. "
            warn(Message(doubt, "If so, read it with ", Setting("time_column", f"{own.name or 'time'}=end", what), "."))


def _averaged(
    table: pd.DataFrame, what: str, lengths: Nanoseconds, other_starts: Nanoseconds, other_lengths: Nanoseconds
) -> pd.DataFrame:
    """A period of the other table that this one does not fill exactly becomes a gap."""
    starts = nanoseconds(table.index)
    period = (np.searchsorted(other_starts, starts, "right") - 1).clip(0)
    begin, span = other_starts[period], other_lengths[period]
    is_part = (span <= HOUR) & (2 * lengths <= span)
    is_inside = is_part & (starts >= begin) & (starts < begin + span)
    if not is_inside.any():
        return table
    # Where the other table has no row, its grid goes on, so that one step holds for all of this one.
    begin = np.where(is_part, starts - (starts - begin) % span, starts)
    parts = np.flatnonzero(is_part)
    parts = parts[np.argsort(begin[parts], kind="stable")]
    first = np.flatnonzero(np.diff(begin[parts], prepend=begin[parts[0]] - 1))
    shares = lengths[parts] / span[parts]
    means = np.add.reduceat(table.to_numpy()[parts] * shares[:, None], first)
    leading = parts[first]
    means[(np.add.reduceat(lengths[parts], first) != span[leading]) | (starts[leading] != begin[leading])] = np.nan
    index = table.index[leading] - pd.to_timedelta(starts[leading] - begin[leading])
    example = is_inside.argmax()
    warn(
        f"The {what} has steps of {duration_text(lengths[example])} where the other table has "
        f"{duration_text(span[example])}, and is averaged over those."
    )
    averaged = pd.DataFrame(means, index.rename(table.index.name), table.columns)
    rest = table[~is_part & ~table.index.isin(index)]
    return pd.concat([rest, averaged]).sort_index(kind="stable") if len(rest) else averaged
