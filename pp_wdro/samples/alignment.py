"""Pairing past forecasts with their outcomes, by timestamp and by plant."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_wdro.errors import Faults, InputError, listing, warn
from pp_wdro.files.samples import read_samples
from pp_wdro.files.source import FilePath
from pp_wdro.files.stamps import is_stamp, time_index
from pp_wdro.labels import name_key


def align_series(
    forecast: pd.DataFrame | FilePath, actual: pd.DataFrame | FilePath
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both tables on the sorted stamps at which every value is known, with the labels and zone of `forecast`."""
    forecast, actual = _series(forecast, "forecast"), _series(actual, "actual")
    actual = _same_clock(_same_columns(actual, forecast.columns), forecast.index)
    forecast_keys, actual_keys = _row_keys(forecast.index, "forecast"), _row_keys(actual.index, "actual")
    partner = actual_keys.get_indexer(forecast_keys)
    if (partner < 0).all():
        spans = [f"{table.index[0]} to {table.index[-1]}" for table in (forecast, actual)]
        raise InputError(f"forecast ({spans[0]}) and actual ({spans[1]}) have no timestamp in common")
    forecast, actual = forecast[partner >= 0], actual.iloc[partner[partner >= 0]]

    known = np.isfinite(forecast.to_numpy()) & np.isfinite(actual.to_numpy())
    complete = known.all(axis=1)
    worst = forecast.columns[known.sum(axis=0).argmin()]
    if not complete.any():
        raise InputError(f"every common timestamp has a gap in forecast or actual; {worst} has the most")
    if complete.mean() < 0.5:
        warn(f"Gaps leave only {complete.sum()} of {len(complete)} rows of the history; {worst} has the most.")
    return forecast[complete], actual[complete].set_axis(forecast.index[complete])


def _series(given: pd.DataFrame | FilePath, what: str) -> pd.DataFrame:
    """A table of floats, sorted by its timestamps or step numbers."""
    if isinstance(given, pd.Series):
        given = given.to_frame()
    table = given if isinstance(given, pd.DataFrame) else read_samples(given, keep_gaps=True)
    if len(table) and pd.api.types.is_integer_dtype(table.index):
        stamped = [label for label, value in table.iloc[0].items() if is_stamp(str(value))]
        table = table.set_index(stamped[0]) if len(stamped) == 1 else table
    if isinstance(table.index, pd.MultiIndex):
        raise InputError(f"{what} must have one level of timestamps as its index")
    table = table[table.index.notna()]
    if table.empty:
        raise InputError(f"{what} is empty")
    if isinstance(table.index, pd.PeriodIndex):
        table = table.to_timestamp()
    if not isinstance(table.index, pd.DatetimeIndex) and not pd.api.types.is_integer_dtype(table.index):
        stamps = time_index([[str(label).strip() for label in table.index]])
        if not isinstance(stamps, pd.DatetimeIndex):
            raise InputError(
                f"the stamps of {what}, such as {table.index[0]!r}, are not dates with exactly one reading; write "
                "them like 2024-01-31 13:00, or load the file with read_samples(..., dayfirst=..., keep_gaps=True)"
            )
        table = table.set_axis(stamps.rename(table.index.name))
    try:
        return table.astype(float).sort_index(kind="stable")
    except (TypeError, ValueError) as error:
        columns = table.select_dtypes(exclude="number").columns
        raise InputError(f"{what} must hold only numbers; check {listing(columns)} ({error})") from None


def _same_columns(actual: pd.DataFrame, plants: pd.Index) -> pd.DataFrame:
    labels = {"forecast": plants, "actual": actual.columns}
    keys = {what: pd.Index([name_key(label) for label in columns]) for what, columns in labels.items()}
    faults = Faults()
    for what, other in (("forecast", "actual"), ("actual", "forecast")):
        if len(repeated := labels[what][keys[what].duplicated()]):
            faults.add(f"{what} repeats the column {listing(repeated)}")
        if len(unpaired := labels[what][~keys[what].isin(keys[other])]):
            faults.add(f"{other} has no column for {listing(unpaired)}")
    faults.raise_any()
    return actual.iloc[:, keys["actual"].get_indexer(keys["forecast"])].set_axis(plants, axis=1)


def _same_clock(actual: pd.DataFrame, stamps: pd.Index) -> pd.DataFrame:
    if isinstance(stamps, pd.DatetimeIndex) != isinstance(actual.index, pd.DatetimeIndex):
        raise InputError("only one of forecast and actual has timestamps; give both a DatetimeIndex")
    zone, other_zone = getattr(stamps, "tz", None), getattr(actual.index, "tz", None)
    if (zone is None) != (other_zone is None):
        aware, naive = ("actual", "forecast") if zone is None else ("forecast", "actual")
        raise InputError(f"the stamps of {aware} have a time zone and those of {naive} have none; use tz_localize")
    return actual if zone is None else actual.tz_convert(zone)


def _row_keys(stamps: pd.Index, what: str) -> pd.MultiIndex:
    """Keys that pair the two passes through autumn's doubled hour in order, and only if both tables have both."""
    groups = pd.Series(0, index=stamps).groupby(level=0)
    counts = groups.transform("size").to_numpy()
    is_local_time = isinstance(stamps, pd.DatetimeIndex) and stamps.tz is None
    if len(repeated := stamps[counts > (2 if is_local_time else 1)].unique()):
        raise InputError(f"{what} repeats {listing(repeated, 3)} more often than a clock change explains")
    return pd.MultiIndex.from_arrays([stamps, groups.cumcount().to_numpy(), counts])
