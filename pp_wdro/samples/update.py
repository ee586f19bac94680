"""Forecasts corrected with the last metered outcomes, and the histories that their samples come from."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Floats
from pp_wdro.errors import InputError, warn
from pp_wdro.files.series.steps import Nanoseconds, nanoseconds, row_lengths
from pp_wdro.files.source import FilePath
from pp_wdro.samples.alignment import Paired, complete_rows, pair_series
from pp_wdro.samples.history import History
from pp_wdro.samples.lead import read_lead
from pp_wdro.samples.persistence import PlantSeries
from pp_wdro.samples.plausibility import history_suspicion

# When hours are matched, a MW of difference in their recent errors counts as so many MW in their forecasts.
_RECENT_ERROR_WEIGHT = 2.0


def update_forecast(forecast: pd.DataFrame | FilePath, actual: pd.DataFrame | FilePath, lead: Any) -> pd.DataFrame:
    """The forecast, with each row corrected by the outcomes that were known `lead` before it.

    Errors persist for hours, so each plant's next error is predicted from its last two. The fit, too, uses only what
    was known then. A value stays as given at night, after a long gap, in the first hundred rows or so, and wherever
    correcting has not clearly paid so far.

    Parameters
    ----------
    forecast, actual
        The history, as in `samples_from_history`, with timestamps. The forecast may run on beyond the last outcome.
    lead
        A duration. An outcome is known if its step ended at least that long before, so "0h" knows the last step.

    Returns
    -------
    DataFrame
        The rows and columns of `forecast`, in time order and at the step that it shares with `actual`.
    """
    delay = read_lead(lead)
    paired = pair_series(forecast, actual)
    starts, ends = _periods(paired.forecast.index)
    forecasts, actuals = paired.forecast.to_numpy(), paired.actual.to_numpy()
    complete = complete_rows(paired)
    if complete.any() and (doubt := history_suspicion(forecasts[complete], actuals[complete], list(paired.forecast))):
        warn(doubt)
    # One plant at a time, so that its fits are dropped before the next.
    columns = [
        PlantSeries(starts, ends, given, outcomes).corrected(delay.value).forecast
        for given, outcomes in zip(_by_plant(forecasts), _by_plant(actuals), strict=True)
    ]
    return pd.DataFrame(np.column_stack(columns), paired.forecast.index, paired.forecast.columns)


class UpdatedStep(NamedTuple):
    """A step's forecast by plant, and the past forecasts that were corrected in the same way, with their outcomes.

    `lead` is the longest time from a corrected plant's last outcome to the step; None if no plant was corrected.
    """

    forecast: pd.Series
    history: History
    lead: pd.Timedelta | None


def updated_steps(history: History, start: pd.Timestamp, forecasts: pd.DataFrame) -> list[UpdatedStep]:
    """For a plan that is made at `start`: each step's corrected forecast, and the history for that step's own lead.

    `forecasts` has a row for each step, indexed by when it begins, and the columns of `history.forecast`. Its stamps
    and `start` have a time zone if the history has one. Nothing that ended after `start` is used, and no step's
    history holds such a row, so its samples are `step.history.samples(step.forecast, n, limits)`.

    A corrected forecast keeps to the range of the known outcomes, which need not be within the plant's limits.
    `within_limits` sees to that.
    """
    past = history.paired
    starts, ends = _periods(past.forecast.index)
    steps = pd.DatetimeIndex(forecasts.index)
    if len({stamps.tz is None for stamps in (past.forecast.index, steps, start)}) > 1:
        raise InputError("the history and the steps must both have a time zone, or neither")
    has_ended = ends <= start.value
    if not (has_ended & complete_rows(past)).any():
        raise InputError(f"the history starts at {history.forecast.index[0]}, so nothing is known at {start}")

    known = Paired(past.forecast[has_ended], past.actual[has_ended])
    coming = forecasts[known.forecast.columns].astype(float)
    coming.index = steps if steps.tz is None else steps.tz_convert(past.forecast.index.tz)
    updated = []
    for number, stamp in enumerate(steps):
        # The step becomes the history's last row. It has no outcome, so its length plays no part.
        step = coming.iloc[[number]]
        paired = Paired(pd.concat([known.forecast, step]), pd.concat([known.actual, step * np.nan]))
        periods = np.append(starts[has_ended], stamp.value), np.append(ends[has_ended], stamp.value + 1)
        lead = max(stamp - start, pd.Timedelta(0))
        updated.append(Updater(paired, periods).step(len(known.forecast), lead))
    return updated


def within_limits(corrected: Floats, given: Floats, low: Floats, high: Floats) -> Floats:
    """A correction takes no forecast beyond its plant's limits. One that was given beyond them may stay there."""
    clipped = np.clip(corrected, np.fmin(low, given), np.fmax(high, given))
    # Clipping may turn -0.0 into 0.0, which a checkpoint would take for another forecast.
    return np.where(corrected == given, given, clipped)


class Updater:
    """Corrects single rows of a history. Rows with the same lead share their fits."""

    def __init__(self, paired: Paired, periods: tuple[Nanoseconds, Nanoseconds] | None = None) -> None:
        starts, ends = periods or _periods(paired.forecast.index)
        self._paired = paired
        self._given = _by_plant(paired.forecast.to_numpy())
        self._plants = [
            PlantSeries(starts, ends, given, outcomes)
            for given, outcomes in zip(self._given, _by_plant(paired.actual.to_numpy()), strict=True)
        ]
        self._complete = complete_rows(paired)
        self._actual = paired.actual[self._complete]
        self._latest: _Table | None = None

    def step(self, row: int, lead: pd.Timedelta) -> UpdatedStep:
        """The history also holds later rows, which a draw must cut off.

        After a gap, a plant's last outcome is older than `lead`, and its errors are wider than those of its usual
        corrections. So each plant's past is corrected at the lead that it has for this row, or not at all.
        """
        leads = tuple(_lead_if_corrected(plant, row, lead.value) for plant in self._plants)
        if self._latest is None or self._latest.leads != leads:
            self._latest = self._table(leads)
        table = self._latest
        # Calm hours follow calm ones, so hours are also matched by the size of their recent errors.
        unlikeness = _RECENT_ERROR_WEIGHT * (table.recent_error[self._complete] - table.recent_error[row])
        used = [own for own in leads if own is not None]
        return UpdatedStep(
            pd.Series(table.forecasts[:, row].copy(), self._paired.forecast.columns),
            table.history.with_distances(unlikeness),
            pd.Timedelta(max(used)) if used else None,
        )

    def _table(self, leads: tuple[int | None, ...]) -> _Table:
        forecasts = self._given.copy()
        recent_square = np.zeros(forecasts.shape[1])
        for column, (plant, lead) in enumerate(zip(self._plants, leads, strict=True)):
            if lead is not None:
                correction = plant.corrected(lead)
                forecasts[column] = correction.forecast
                recent_square += correction.recent_square
        corrected = pd.DataFrame(forecasts.T, self._paired.forecast.index, self._paired.forecast.columns)
        paired = Paired(corrected, self._paired.actual)
        history = History(corrected[self._complete], self._actual, corrected.index, paired)
        return _Table(leads, forecasts, np.sqrt(recent_square), history)


class _Table(NamedTuple):
    """Every row, with each plant corrected at its entry of `leads`."""

    leads: tuple[int | None, ...]
    forecasts: Floats  # plants by rows
    recent_error: Floats  # by row: the Euclidean size over the corrected plants, in MW
    history: History


def _lead_if_corrected(plant: PlantSeries, row: int, lead: int) -> int | None:
    own = plant.own_lead(row, lead)
    return own if own is not None and plant.corrected(own).is_corrected[row] else None


def _by_plant(table: Floats) -> Floats:
    """A contiguous row for each plant, with NaN for every gap."""
    return np.ascontiguousarray(np.where(np.isfinite(table), table, np.nan).T)


def _periods(stamps: pd.Index) -> tuple[Nanoseconds, Nanoseconds]:
    """When each row starts and ends. Stamps that keep no step are taken as moments."""
    if not isinstance(stamps, pd.DatetimeIndex):
        raise InputError("correcting a forecast needs timestamps as the index of forecast and actual")
    starts = nanoseconds(stamps)
    lengths = row_lengths(starts)
    return starts, starts + (1 if lengths is None else lengths)
