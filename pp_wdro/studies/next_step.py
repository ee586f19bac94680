"""`dispatch_from_history`: one step's dispatch, made as a backtest would make it."""

from __future__ import annotations

from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting
from pp_wdro.errors import InputError, listing, option_error, warn
from pp_wdro.files.source import FilePath
from pp_wdro.grid.checks import require_net
from pp_wdro.grid.plants import Plants
from pp_wdro.grid.tables import Net
from pp_wdro.options.checked import Options
from pp_wdro.results.result import DispatchResult
from pp_wdro.run import reportable_dispatch
from pp_wdro.samples.history import History
from pp_wdro.samples.lead import lead_text, read_lead
from pp_wdro.studies.hours import set_forecast
from pp_wdro.studies.past import history_plants, read_options, warn_of_certain_plants
from pp_wdro.studies.sampler import Drawn, Sampler


class DispatchedStep(NamedTuple):
    result: DispatchResult
    time: pd.Timestamp
    corrected_lead: pd.Timedelta | None  # as `UpdatedStep.lead`


def dispatch_from_history(
    net: Net,
    forecast: pd.DataFrame | FilePath,
    actual: pd.DataFrame | FilePath,
    *,
    at: Any = None,
    n: int = 300,
    lead: Any = "0h",
    update: bool = False,
    **options: Any,
) -> DispatchResult:
    """Dispatch one step of `forecast`, on samples from the history before it. It is that step's row of a `backtest`.

    The net gets the result tables, and its plants get the step's forecast as `p_mw`, with a `scaling` of 1. Loads and
    all else are taken as they stand. After an error, its tables are as they were.

    Parameters
    ----------
    forecast, actual
        The history, as in `samples_from_history`, with timestamps. `forecast` also holds the step to dispatch.
    at
        The step's stamp. By default, the first after the last outcome. The result's `assumptions` name it.
    n, lead, update
        As in `backtest`, but by default every outcome before the step is known.
    options
        Passed on to `run_scdispatch`.
    """
    return dispatch_step(net, forecast, actual, at=at, n=n, lead=lead, update=update, **options).result


def dispatch_step(
    net: Net,
    forecast: Any,
    actual: Any,
    *,
    at: Any = None,
    n: int = 300,
    lead: Any = "0h",
    update: bool = False,
    **options: Any,
) -> DispatchedStep:
    """`dispatch_from_history`, with what it chose."""
    require_net(net)
    try:
        settings = read_options(net, n, update, options)
        delay = read_lead(lead)
        history = History.align(forecast, actual)
        plants = history_plants(net, history, settings)
        row = _first_open_row(history) if at is None else _row_at(history, at)
        _require_forecast(history, row)
        drawn = Sampler(history, plants, n, delay, update).draw(row)
    except InputError:
        # Or the last step's results would pass for this one's.
        net.update(OPF_converged=False, converged=False)
        raise
    time = history.stamps[row]
    warn_of_certain_plants(net, plants)
    if len(drawn.samples) < n:
        warn(f"The history has only {len(drawn.samples)} usable rows, fewer than the {n} samples asked for.")
    if update:
        _warn_of_weak_update(drawn, time, delay, step=history.stamps.to_series().diff().median())
    result = _dispatch(net, plants, drawn, settings)
    note = f"the plants' forecast is that for {time}"
    if drawn.corrected_lead is not None:
        note += f", corrected with the outcomes known {lead_text(drawn.corrected_lead)} before it"
    result.assumptions.append(note)
    return DispatchedStep(result, time, drawn.corrected_lead)


def _dispatch(net: Net, plants: Plants, drawn: Drawn, options: Options) -> DispatchResult:
    tables = {name: net[name] for name, _ in plants.keys}
    try:
        set_forecast(net, plants.keys, drawn.forecast, options)
        return reportable_dispatch(net, drawn.samples, options)
    except BaseException:
        net.update(tables)
        raise


def _first_open_row(history: History) -> int:
    """An earlier row without an outcome is a gap in the past."""
    has_outcome = np.isfinite(history.paired.actual.to_numpy()).any(axis=1)
    has_forecast = np.isfinite(history.paired.forecast.to_numpy()).any(axis=1)
    last = int(np.flatnonzero(has_outcome)[-1])
    later = np.flatnonzero(has_forecast[last + 1 :])
    if not len(later):
        lack = f"the forecast has no step after the last outcome, at {history.stamps[last]}. "
        raise InputError(Message(lack, "Add the coming step to it, or name a past one with ", Setting("at")))
    return last + 1 + int(later[0])


def _row_at(history: History, at: Any) -> int:
    """Of autumn's doubled hour in stamps without a zone, the first pass."""
    stamps = history.stamps
    try:
        # pandas would read a bare number as nanoseconds.
        time = pd.Timestamp(at) if isinstance(at, str | date | np.datetime64) else pd.NaT
        if stamps.tz is not None and time.tz is None:
            time = time.tz_localize(stamps.tz)
    except Exception as error:  # Each time zone library has its own errors.
        raise option_error("at", f"expected a timestamp that has one reading ({error})") from None
    if time is pd.NaT:
        raise option_error("at", f"expected a timestamp, got {at!r}")
    if stamps.tz is None and time.tz is not None:
        raise option_error("at", "it has a time zone, and the history has none")
    rows = np.flatnonzero(stamps == time)
    if not len(rows):
        span = f"its steps start from {stamps[0]} to {stamps[-1]}"
        raise option_error("at", f"no step of the forecast starts at {time}; {span}")
    return int(rows[0])


def _require_forecast(history: History, row: int) -> None:
    forecast = history.paired.forecast.iloc[row]
    if len(lacking := forecast.index[~np.isfinite(forecast)]):
        raise InputError(f"the forecast for {history.stamps[row]} has no value for {listing(lacking)}")


def _warn_of_weak_update(drawn: Drawn, time: pd.Timestamp, lead: pd.Timedelta, step: pd.Timedelta) -> None:
    """A θ that was calibrated with the update is for corrections at that lead."""
    if drawn.corrected_lead is None:
        why = "the history is too short, or its last outcomes say too little about that step"
        warn(Message(Setting("update", True), f" leaves the forecast for {time} as given: {why}."))
    elif drawn.corrected_lead >= lead + step:
        age = f"For some plant, the last known outcome ended {lead_text(drawn.corrected_lead)} before {time}. "
        calibrated = "The samples allow for that, but a θ that was calibrated for "
        warn(Message(age, calibrated, Setting("lead", lead_text(lead)), " may not."))
