"""The past hours that a study replays, each with the samples that were known then."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import nan_for_infinite
from pp_wdro.errors import InputError, option_error, warn
from pp_wdro.grid.certain import certain_plants_note
from pp_wdro.grid.checks import check_net, require_net
from pp_wdro.grid.model import build_model
from pp_wdro.grid.plants import Plants, read_plants
from pp_wdro.grid.tables import Findings, Net
from pp_wdro.network.factors import FactorCache
from pp_wdro.options.checked import Options, require_count, reusable
from pp_wdro.runtime.clock import Clock
from pp_wdro.runtime.silence import no_warnings
from pp_wdro.samples.columns import read_partitions, read_support
from pp_wdro.samples.history import History
from pp_wdro.studies.hours import Hour
from pp_wdro.studies.workers import NO_DATA, Row

_NEEDS_STAMPS = "a backtest needs timestamps as the index of forecast and actual"


@dataclass(frozen=True, eq=False)
class Past:
    options: Options
    plants: Plants  # with the support as their limits
    stamps: pd.DatetimeIndex
    hours: list[Hour]
    missing: dict[int, Row]  # by position in `stamps`, for the hours that lack data
    cache: FactorCache


def read_past(
    net: Net,
    forecast: Any,
    actual: Any,
    times: Iterable[Any] | None,
    n: int,
    lead: Any,
    options: Mapping[str, Any],
    *,
    is_prepared: bool,
    each_once: bool = False,
) -> Past:
    """The other arguments are those of `backtest`. With `each_once`, an hour that `times` repeats is kept once."""
    require_net(net)
    require_count("n", n)
    settings = Options.from_keywords({**reusable(options), "progress": False})
    if settings.sample_kind != "output":
        raise option_error("sample_kind", "a backtest draws outputs from the history, so it must stay 'output'")
    history, cache = History.align(forecast, actual), FactorCache()
    plants, delay = _plants(net, history, settings, cache), _lead(lead)
    stamps = _default_times(history, n, delay) if times is None else _given_times(history, times)
    if each_once:
        stamps = _without_repeats(history, stamps)
    missing, hours = _draw_hours(history, plants, stamps, n, delay, keeps_draws=is_prepared)
    if note := certain_plants_note(net, plants.keys):
        warn(f"In forecast and actual, {note}.")
    return Past(settings, plants, stamps, hours, missing, cache)


def usable_times(forecast: pd.DataFrame, actual: pd.DataFrame, n: int, lead: Any) -> pd.DatetimeIndex:
    """The hours that a study replays if it is given no `times`."""
    require_count("n", n)
    if not isinstance((history := History.align(forecast, actual)).forecast.index, pd.DatetimeIndex):
        raise InputError(_NEEDS_STAMPS)
    return _default_times(history, n, _lead(lead))


def _plants(net: Net, history: History, options: Options, cache: FactorCache) -> Plants:
    """The plants, with the support as their limits. Faults that every hour would meet are raised once, here."""
    findings = Findings()
    if not isinstance(history.forecast.index, pd.DatetimeIndex):
        findings.add(_NEEDS_STAMPS)
    with findings.added_to_errors():
        check_net(net, findings)
        plants = read_plants(net, history.actual, findings)
        findings.raise_any()
        build_model(net, plants.keys, options, findings, Clock(), cache)
    read_partitions(options.partitions, plants.labels)
    support = read_support(options.support, plants.labels, plants.low, plants.high, float(options.norm))
    return replace(plants, low=support.low, high=support.high)


def _lead(lead: Any) -> pd.Timedelta:
    try:
        # pandas would read a bare number as nanoseconds.
        is_bare = isinstance(lead, str) and lead.strip().isdigit()
        is_bare |= isinstance(lead, Number) and not isinstance(lead, np.timedelta64)
        if not is_bare and (delay := pd.Timedelta(lead)) >= pd.Timedelta(0):
            return delay
    except (TypeError, ValueError):
        pass
    raise option_error("lead", f'expected a duration such as "24h", got {lead!r}')


def _default_times(history: History, n: int, delay: pd.Timedelta) -> pd.DatetimeIndex:
    """Hours with a gap are not in the history, but they get a row too."""
    index, stamps = history.forecast.index, history.stamps
    stamps = stamps[(index.searchsorted(stamps - delay) >= n) & (stamps <= index[-1])]
    if not len(stamps):
        lack = f" rows of history from {delay} before it, among {len(index):,} in all; lower "
        raise InputError(Message("no hour has ", Setting("n", n), lack, Setting("n"), ", or bring a longer history"))
    return stamps.rename("time")


def _given_times(history: History, times: Iterable[Any]) -> pd.DatetimeIndex:
    index = history.forecast.index
    try:
        given = [times] if isinstance(times, str | date | np.datetime64) else list(times)
        stamps = [pd.Timestamp(stamp) for stamp in given]
        if index.tz is not None:
            stamps = [stamp.tz_convert(index.tz) if stamp.tz else stamp.tz_localize(index.tz) for stamp in stamps]
        hours = pd.DatetimeIndex(stamps, name="time")
    except Exception as error:  # Each time zone library has its own errors.
        raise option_error("times", f"expected timestamps that have one reading each ({error!r})") from None
    if index.tz is None and hours.tz is not None:
        raise option_error("times", "they have a time zone, and the history has none")
    if not hours.isin(index).any():
        raise option_error("times", f"none of them is in the history, which runs from {index[0]} to {index[-1]}")
    return hours


def _rows_of(index: pd.Index, stamps: pd.DatetimeIndex) -> np.ndarray:
    """Each stamp's row, or -1. Local time passes one autumn hour twice, and a repeated stamp is the second pass."""
    first, end = index.searchsorted(stamps), index.searchsorted(stamps, "right")
    repeats = pd.Series(first).groupby(stamps.asi8).cumcount().to_numpy()
    return np.where(first < end, np.minimum(first + repeats, end - 1), -1)


def _without_repeats(history: History, stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Each row of the history once, so autumn's doubled hour may stay twice."""
    repeats = pd.MultiIndex.from_arrays([stamps.asi8, _rows_of(history.forecast.index, stamps)]).duplicated()
    if repeats.any():
        count = f" names only {np.count_nonzero(~repeats):,} different hour(s) in its {len(stamps):,} stamps; "
        warn(Message(Setting("times"), count, "each counts once."))
    return stamps[~repeats]


def _draw_hours(
    history: History, plants: Plants, stamps: pd.DatetimeIndex, n: int, delay: pd.Timedelta, keeps_draws: bool
) -> tuple[dict[int, Row], list[Hour]]:
    """The rows of the hours that lack data, and the others with their samples. Workers never see the history."""
    # A strided row would reach a worker as a contiguous one, and its sums would round differently there.
    index, forecasts = history.forecast.index, np.ascontiguousarray(history.forecast)
    low, high = nan_for_infinite(plants.low), nan_for_infinite(plants.high)
    missing, hours, short = {}, [], []
    for position, (time, row, known) in enumerate(
        zip(stamps, _rows_of(index, stamps), index.searchsorted(stamps - delay), strict=True)
    ):
        try:
            if row < 0:
                raise InputError("the history has no forecast and outcome for this hour")
            if not known:
                raise InputError(f"nothing is known {delay} before this hour")
            with no_warnings():
                draw = history.draw(forecasts[row], min(n, known), known_until=index[known - 1])
            # Without their stamps, which could pass for a time series.
            samples = draw.within((low, high)).reset_index(drop=True)
        except InputError as error:
            missing[position] = {"status": NO_DATA, "message": str(error)}
            continue
        if len(samples) < min(n, known):
            short.append(len(samples))
        outcome = history.actual.iloc[[row]]
        hours.append(Hour(position, time, forecasts[row], samples, outcome, draw if keeps_draws else None))
    if short:
        warn(f"For {len(short):,} hour(s) the history has fewer than {n} usable rows, and as few as {min(short)}.")
    return missing, hours
