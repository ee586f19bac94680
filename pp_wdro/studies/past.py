"""The past hours that a study replays, each with the samples that were known then."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting
from pp_wdro.errors import InputError, option_error, warn
from pp_wdro.grid.certain import certain_plants_note
from pp_wdro.grid.checks import check_net, require_net
from pp_wdro.grid.model import build_model
from pp_wdro.grid.plants import Plants, read_plants
from pp_wdro.grid.tables import Findings, Net
from pp_wdro.network.factors import FactorCache
from pp_wdro.options.checked import Options, require_count, require_flag, reusable
from pp_wdro.runtime.clock import Clock
from pp_wdro.samples.alignment import complete_rows
from pp_wdro.samples.columns import read_partitions, read_support
from pp_wdro.samples.history import History
from pp_wdro.samples.lead import lead_text, read_lead
from pp_wdro.studies.hours import Hour
from pp_wdro.studies.sampler import Sampler
from pp_wdro.studies.workers import NO_DATA, Row

_NEEDS_STAMPS = "forecast and actual need timestamps as their index"


@dataclass(frozen=True, eq=False)
class Past:
    options: Options
    plants: Plants  # with the support as their limits
    stamps: pd.DatetimeIndex
    hours: list[Hour]
    missing: dict[int, Row]  # by position in `stamps`, for the hours that lack data
    cache: FactorCache
    lead: pd.Timedelta
    update: bool
    usable_hours: int  # how many the history has for a replay, whether `times` names them or not


def read_past(
    net: Net,
    forecast: Any,
    actual: Any,
    times: Iterable[Any] | None,
    n: int,
    lead: Any,
    options: Mapping[str, Any],
    *,
    update: bool,
    is_prepared: bool,
    each_once: bool = False,
) -> Past:
    """The other arguments are those of `backtest`. With `each_once`, an hour that `times` repeats is kept once."""
    settings = read_options(net, n, update, {**options, "progress": False})
    history = History.align(forecast, actual)
    cache = FactorCache()
    plants = _plants(net, history, settings, cache)
    delay = read_lead(lead)
    stamps = _default_times(history, n, delay) if times is None else _given_times(history, times)
    if each_once:
        stamps = _without_repeats(history, stamps)
    missing, hours = _draw_hours(history, Sampler(history, plants, n, delay, update), stamps, keeps_draws=is_prepared)
    warn_of_certain_plants(net, plants)
    usable_hours = len(_usable_stamps(history, n, delay))
    return Past(settings, plants, stamps, hours, missing, cache, delay, bool(update), usable_hours)


def read_options(net: Net, n: int, update: bool, options: Mapping[str, Any]) -> Options:
    """For any call that draws its samples from a history."""
    require_net(net)
    require_count("n", n)
    require_flag("update", update)
    settings = Options.from_keywords(reusable(options))
    if settings.sample_kind != "output":
        raise option_error("sample_kind", "outputs are drawn from the history, so it must stay 'output'")
    return settings


def warn_of_certain_plants(net: Net, plants: Plants) -> None:
    if note := certain_plants_note(net, plants.keys):
        warn(f"In forecast and actual, {note}.")


def usable_times(forecast: pd.DataFrame, actual: pd.DataFrame, n: int, lead: Any) -> pd.DatetimeIndex:
    """The hours that a study replays if it is given no `times`."""
    require_count("n", n)
    if not isinstance((history := History.align(forecast, actual)).forecast.index, pd.DatetimeIndex):
        raise InputError(_NEEDS_STAMPS)
    return _default_times(history, n, read_lead(lead))


def history_plants(net: Net, history: History, options: Options) -> Plants:
    """The plants, with the support as their limits."""
    findings = Findings()
    if not isinstance(history.forecast.index, pd.DatetimeIndex):
        findings.add(_NEEDS_STAMPS)
    with findings.added_to_errors():
        check_net(net, findings)
        plants = read_plants(net, history.actual, findings)
        findings.raise_any()
    support = read_support(options.support, plants.labels, plants.low, plants.high, float(options.norm))
    return replace(plants, low=support.low, high=support.high)


def _plants(net: Net, history: History, options: Options, cache: FactorCache) -> Plants:
    """Faults that every hour would meet are raised once, here."""
    plants = history_plants(net, history, options)
    findings = Findings()
    with findings.added_to_errors():
        build_model(net, plants.keys, options, findings, Clock(), cache)
    read_partitions(options.partitions, plants.labels)
    return plants


def _usable_stamps(history: History, n: int, delay: pd.Timedelta) -> pd.DatetimeIndex:
    """Hours with a gap are not in the history, but they get a row too."""
    index, stamps = history.forecast.index, history.stamps
    return stamps[(index.searchsorted(stamps - delay) >= n) & (stamps <= index[-1])]


def _default_times(history: History, n: int, delay: pd.Timedelta) -> pd.DatetimeIndex:
    stamps = _usable_stamps(history, n, delay)
    if not len(stamps):
        count = len(history.forecast)
        lack = f" rows of history from {delay} before it, among {count:,} in all; lower "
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
    history: History, sampler: Sampler, stamps: pd.DatetimeIndex, keeps_draws: bool
) -> tuple[dict[int, Row], list[Hour]]:
    """The rows of the hours that lack data, and the others with their samples. Workers never see the history."""
    index = history.forecast.index
    complete = np.flatnonzero(complete_rows(history.paired))
    missing, hours, short, corrected = {}, [], [], 0
    for position, (time, row) in enumerate(zip(stamps, _rows_of(index, stamps), strict=True)):
        try:
            if row < 0:
                raise InputError("the history has no forecast and outcome for this hour")
            drawn = sampler.draw(complete[row])
        except InputError as error:
            missing[position] = {"status": NO_DATA, "message": str(error)}
            continue
        if len(drawn.samples) < min(sampler.n, drawn.known_rows):
            short.append(len(drawn.samples))
        corrected += drawn.corrected_lead is not None
        outcome = history.actual.iloc[[row]]
        draw = drawn.draw if keeps_draws else None
        hours.append(Hour(position, time, drawn.forecast, drawn.samples, outcome, drawn.given, draw))
    if short:
        rows = f"fewer than {sampler.n} usable rows, and as few as {min(short)}"
        warn(f"For {len(short):,} hour(s) the history has {rows}.")
    if sampler.update and hours and not corrected:
        idle = " changes no forecast: in this history, recent errors say too little at "
        warn(Message(Setting("update", True), idle, Setting("lead", lead_text(sampler.lead)), "."))
    return missing, hours
