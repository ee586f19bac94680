"""Samples for a forecast, from the errors of the most similar past forecasts."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pp_wdro.base.arrays import Floats
from pp_wdro.errors import InputError, listing, warn
from pp_wdro.files.source import FilePath
from pp_wdro.options.checked import require_count
from pp_wdro.samples.alignment import Paired, align_series
from pp_wdro.samples.columns import per_column
from pp_wdro.samples.provenance import DRAWN

# A plant has nights if at least this share of its forecasts is 0. PV has about half.
_NIGHT_SHARE = 0.2
_ZERO_MW = 1e-6
# An outcome counts as held by a limit within this share of the plant's range.
_EDGE_SHARE = 0.1


def samples_from_history(
    forecast: pd.DataFrame | FilePath,
    actual: pd.DataFrame | FilePath,
    current: Any,
    n: int = 300,
    *,
    limits: tuple[Any, Any] | None = None,
) -> pd.DataFrame:
    """Samples of the output under the forecast `current`: it, plus the errors of the `n` most similar past ones.

    A past outcome at a limit stays at that limit, and one near it moves only part of the way with the forecast.

    Parameters
    ----------
    forecast, actual
        Past forecasts and outcomes in MW, as DataFrames or files: a row for each timestamp, a column for each plant.
        Where their steps differ, the finer one is averaged.
    current
        The present forecast: a Series, dict or one-row frame by plant, or an array in the order of `forecast`.
    n
        The number of samples. With fewer usable rows, all are used and a warning says so.
    limits
        `(low, high)`, each a number, a sequence, or a mapping by plant. Samples are clipped to them. What is None
        or NaN defaults to the range spanned by 0 and the history, widened if `current` is a record.

    Returns
    -------
    DataFrame
        The columns of `forecast`, and the timestamps that the errors come from, in time order.
    """
    samples = History.align(forecast, actual).samples(current, n, limits)
    samples.attrs = {DRAWN: True}
    return samples


@dataclass(frozen=True, eq=False)
class Draw:
    """The past hours chosen for the forecast `now`, before any limits. Tables are hours by plants."""

    stamps: pd.Index
    plants: pd.Index
    now: Floats
    forecasts: Floats
    outcomes: Floats
    daytime_error: NDArray[np.bool_]
    seen_low: Floats
    seen_high: Floats

    def within(self, limits: tuple[Any, Any] | None) -> pd.DataFrame:
        low, high = _limits(limits, self.plants, self.seen_low, self.seen_high)
        share = _shift_share(self.outcomes, low, high, edge=_EDGE_SHARE * (self.seen_high - self.seen_low))
        samples = np.where(self.daytime_error, self.now, self.outcomes + share * (self.now - self.forecasts))
        return pd.DataFrame(np.clip(samples, low, high), index=self.stamps, columns=self.plants)


class History:
    """Past forecasts and outcomes on one sorted index, without gaps. Build it with `align`, then draw many times.

    `stamps` also holds the forecast's stamps that a gap has taken out, and `paired` both tables on all of those.
    """

    def __init__(self, forecast: pd.DataFrame, actual: pd.DataFrame, stamps: pd.Index, paired: Paired) -> None:
        self.forecast = forecast
        self.actual = actual
        self.stamps = stamps
        self.paired = paired
        self._further_distances = np.zeros(len(forecast))
        # A row for each plant, so that the work along time is contiguous.
        self._forecasts = np.ascontiguousarray(forecast.to_numpy().T)
        self._actuals = np.ascontiguousarray(actual.to_numpy().T)

    @classmethod
    def align(cls, forecast: pd.DataFrame | FilePath, actual: pd.DataFrame | FilePath) -> History:
        """Keep the timestamps at which both tables have a value for every plant."""
        return cls(*align_series(forecast, actual))

    def with_distances(self, distances: Floats) -> History:
        """The same history, with one more coordinate for the likeness of hours: each row's MW from the present."""
        history = copy.copy(self)
        history._further_distances = distances
        return history

    def samples(
        self, current: Any, n: int = 300, limits: tuple[Any, Any] | None = None, *, known_until: Any = None
    ) -> pd.DataFrame:
        """As `samples_from_history`. Nothing stamped after `known_until` has any effect, default limits included."""
        return self.draw(current, n, known_until).within(limits)

    def draw(self, current: Any, n: int, known_until: Any = None) -> Draw:
        require_count("n", n)
        plants = self.forecast.columns
        now = _present_forecast(current, plants)
        known = self._rows_until(known_until)
        forecasts, actuals = self._forecasts[:, :known], self._actuals[:, :known]
        rows, daytime_error = _most_similar(forecasts, now, self._further_distances[:known], n)
        if not len(rows):
            raise InputError("the history has only night hours, which say nothing about the errors by day")
        if len(rows) < n:
            warn(f"The history has only {len(rows)} usable rows, fewer than the {n} samples asked for.")
        chosen = forecasts[:, rows].T, actuals[:, rows].T, daytime_error.T
        return Draw(self.forecast.index[rows], plants, now, *chosen, *_seen_range(forecasts, actuals, now))

    def _rows_until(self, moment: Any) -> int:
        index = self.forecast.index
        if moment is None:
            return len(index)
        try:
            stamp = pd.Timestamp(moment) if isinstance(index, pd.DatetimeIndex) else moment
            known = int(np.count_nonzero(index <= stamp))
        except (TypeError, ValueError):
            raise InputError(
                f"known_until={moment!r} cannot be compared with the history's stamps, such as {index[0]}; "
                "both need a time zone, or neither"
            ) from None
        if not known:
            raise InputError(f"the history starts at {index[0]}, so nothing is known until {moment}")
        return known


def _most_similar(
    forecasts: Floats, now: Floats, further: Floats, n: int
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """The chosen rows in time order, and where they would hand a daytime error to a plant at night.

    The distance is Euclidean, in MW, over the plants and the `further` coordinate. Agreeing on day and night comes
    before it.
    """
    distance = ((forecasts - now[:, None]) ** 2).sum(axis=0) + further**2
    was_dark, is_dark = np.abs(forecasts) < _ZERO_MW, np.abs(now) < _ZERO_MW
    has_nights = was_dark.mean(axis=1) >= _NIGHT_SHARE
    distance += (was_dark != is_dark[:, None])[has_nights].sum(axis=0) * (distance.max() + 1)
    rows = np.arange(len(distance))
    if (awake := has_nights & ~is_dark).any():
        rows = rows[~was_dark[awake].all(axis=0)]  # A night's errors are 0, which would hide the risk by day.
    if len(rows) > n:
        rows = rows[distance[rows] <= np.partition(distance[rows], n - 1)[n - 1]]
        rows = np.sort(rows[np.lexsort((-rows, distance[rows]))[:n]])  # Ties go to the latest.
    return rows, (has_nights & is_dark)[:, None] & ~was_dark[:, rows]


def _shift_share(outcomes: Floats, low: Floats, high: Floats, edge: Floats) -> Floats:
    """How much of the change in forecast a past outcome follows: all of it, fading to none at a limit.

    A plant that stood still would have stood still under a slightly higher forecast too. Adding its error as it
    is would lift that sample off the limit, and the lower tail would be too thin.
    """
    room = np.minimum(np.abs(outcomes - low), np.abs(high - outcomes))
    return np.minimum(room / np.maximum(edge, _ZERO_MW), 1)


def _seen_range(forecasts: Floats, actuals: Floats, now: Floats) -> tuple[Floats, Floats]:
    """The range of 0 and the history, widened by as much as `now` lies outside every past forecast."""
    least, most = forecasts.min(axis=1), forecasts.max(axis=1)
    low = np.minimum(least, actuals.min(axis=1))
    high = np.maximum(most, actuals.max(axis=1))
    widened_low, widened_high = low + np.minimum(now - least, 0), high + np.maximum(now - most, 0)
    # What has never changed sign is not assumed to.
    return (
        np.where(np.minimum(low, now) < 0, widened_low, 0),
        np.where(np.maximum(high, now) > 0, widened_high, 0),
    )


def _limits(
    limits: tuple[Any, Any] | None, plants: pd.Index, seen_low: Floats, seen_high: Floats
) -> tuple[Floats, Floats]:
    if limits is None:
        limits = (None, None)
    if not isinstance(limits, tuple | list) or len(limits) != 2:
        raise InputError("limits must be a pair (low, high)")
    low, high = (
        per_column(_one_row(side, "limits"), list(plants), seen, "limits", complete=True, others=True)
        for side, seen in zip(limits, (seen_low, seen_high), strict=True)
    )
    if (low > high).any():
        raise InputError(f"limits: low is above high for {listing(plants[low > high])}")
    return low, high


def _one_row(given: Any, what: str) -> Any:
    if isinstance(given, pd.DataFrame) and len(given) != 1:
        raise InputError(f"{what} must have one row, not {len(given)}")
    return given.iloc[0] if isinstance(given, pd.DataFrame) else given


def _present_forecast(current: Any, plants: pd.Index) -> Floats:
    now = per_column(_one_row(current, "current"), list(plants), np.nan, "current", complete=True)
    if len(plants) > 1 and not isinstance(current, Mapping) and np.ndim(current) == 0:
        raise InputError(f"current needs one value for each of {listing(plants)}")
    if not np.isfinite(now).all():
        raise InputError(f"current is missing or infinite for {listing(plants[~np.isfinite(now)])}")
    return now
