"""Where a table of samples comes from: a history's similar hours, or the history itself."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.files.series.stamps import is_stamp
from pp_wdro.files.series.steps import DAY, nanoseconds
from pp_wdro.files.series.timeline import timeline_of_labels
from pp_wdro.runtime.silence import no_warnings

# A key in the `attrs` of what `samples_from_history` returns.
DRAWN = "pp_wdro_drawn_from_history"
# Fewer rows, or a shorter span, may be the last hours taken as a forecast of the next.
_LEAST_ROWS = 24
_LEAST_SPAN = 2 * DAY
# The hours that resemble a forecast come in runs too, but with many breaks.
_LEAST_REGULAR_SHARE = 0.9


def are_drawn(samples: Any) -> bool:
    """Whether any of the tables came from `samples_from_history`."""
    return any(DRAWN in table.attrs for table in _tables(samples))


def series_warning(samples: Any) -> str | None:
    """For outputs whose stamps run on without a break: they were given under many forecasts, not under this one."""
    for table in _tables(samples):
        if DRAWN in table.attrs or len(table) < _LEAST_ROWS or (stamps := _stamps(table.index)) is None:
            continue
        steps = np.diff(np.unique(nanoseconds(stamps)))
        if steps.sum() >= _LEAST_SPAN and (steps == np.median(steps)).mean() >= _LEAST_REGULAR_SHARE:
            return (
                f"the samples are a time series, from {stamps.min()} to {stamps.max()}, yet every row is taken as an "
                "outcome of the one hour that is dispatched. samples_from_history makes samples of past forecasts and "
                "outcomes, and backtest runs hour by hour. If the rows are samples of this hour, drop their stamps"
            )
    return None


def _tables(samples: Any) -> list[pd.DataFrame | pd.Series]:
    given = samples.values() if isinstance(samples, Mapping) else [samples]
    return [table for table in given if isinstance(table, pd.DataFrame | pd.Series)]


def _stamps(index: pd.Index) -> pd.DatetimeIndex | None:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif not isinstance(index, pd.DatetimeIndex) and is_stamp(str(index[0])):
        with no_warnings():
            index = timeline_of_labels(index).index
    return index.dropna() if isinstance(index, pd.DatetimeIndex) else None
