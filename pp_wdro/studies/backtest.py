"""`backtest`: the dispatch that each past hour would have had, and how it would have fared."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from datetime import date
from functools import partial
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.arrays import nan_for_infinite
from pp_wdro.clock import Clock, Progress, progress_bar
from pp_wdro.errors import InputError, option_error, warn
from pp_wdro.files.source import FilePath
from pp_wdro.grid.checks import check_net, require_net
from pp_wdro.grid.model import build_model
from pp_wdro.grid.plants import Plants, read_plants
from pp_wdro.grid.tables import Findings, Net
from pp_wdro.network.factors import FactorCache
from pp_wdro.options import Options, require_count
from pp_wdro.samples.columns import read_partitions, read_support
from pp_wdro.samples.history import History
from pp_wdro.studies.checkpoint import Checkpoint, digest, setup_digest
from pp_wdro.studies.hours import Hour, Setup, run_hours, still_holds
from pp_wdro.studies.workers import FAILED, INFEASIBLE, RESERVES, Row, failure_row, require_executor, run_tasks

NO_DATA = "no_data"
_NUMBERS = [
    *("cost", *RESERVES, "expected_spill_mw", "theta", "certified_risk"),
    *("forecast_mw", "actual_mw", "spill_mw", "shortfall_mw", "worst_excess_mw"),
]
# Enough to pay for sending the net, few enough to keep workers evenly busy.
_MOST_HOURS_PER_TASK = 8


def backtest(
    net: Net,
    forecast: pd.DataFrame | FilePath,
    actual: pd.DataFrame | FilePath,
    *,
    times: Iterable[Any] | None = None,
    n: int = 300,
    lead: Any = "24h",
    prepare: Callable[[Net, Any], None] | None = None,
    checkpoint: FilePath | None = None,
    executor: Executor | None = None,
    progress: Progress = "auto",
    **options: Any,
) -> pd.DataFrame:
    """For each hour, dispatch on its forecast and on the history known `lead` earlier, then replay the outcome.

    Parameters
    ----------
    forecast, actual
        The history, as in `samples_from_history`, with timestamps. Columns name elements as samples do.
    times
        The hours to run. By default, every one in `forecast` that has `n` rows of history to draw on.
    n, lead
        The samples for each hour come from the `n` most similar hours stamped more than `lead` before it.
    prepare
        `prepare(net, time)` may change a copy of the net for each hour, to set its loads for instance.
    checkpoint
        A file that keeps finished hours. The same call resumes from it.
    executor
        Any `concurrent.futures.Executor`. The results are those of a serial run.
    options
        Passed on to `run_scdispatch`.

    Returns
    -------
    DataFrame
        A row for each hour. `status` is "dispatched", "overloaded", "infeasible", "failed" or "no_data"; the last
        three have NaN figures, a missing `violated` and a `message`. The net is not changed.
    """
    require_net(net)
    require_executor(executor)
    require_count("n", n)
    settings = Options.from_keywords({**options, "progress": False})
    if settings.sample_kind != "output":
        raise option_error("sample_kind", "a backtest draws outputs from the history, so it must stay 'output'")
    if prepare is not None and not callable(prepare):
        raise InputError(f"prepare: expected a function (net, time), got {type(prepare).__name__}")
    history, cache = History.align(forecast, actual), FactorCache()
    plants, delay = _plants(net, history, settings, cache), _lead(lead)
    stamps = _default_times(history, n, delay) if times is None else _given_times(history, times)
    store = Checkpoint(checkpoint, setup_digest(net, settings))
    setup = Setup(net, plants.keys, settings, prepare, checkpoint is not None)

    rows, hours = _draw_hours(history, plants, stamps, n, delay)
    for hour in hours:
        if hour.key in store.rows and still_holds(store.rows[hour.key], setup, hour):
            rows[hour.position] = store.rows[hour.key]
    hours = [hour for hour in hours if hour.position not in rows]
    size = 1 if executor is None else int(np.clip(len(hours) // 32, 1, _MOST_HOURS_PER_TASK))
    tasks = [(setup, hours[start : start + size]) for start in range(0, len(hours), size)]
    work = partial(run_hours, cache=cache) if executor is None else run_hours
    bar = progress_bar(progress, total=len(stamps), initial=len(rows), desc="pp_wdro: backtest", unit="hour")
    with bar, closing(run_tasks(work, tasks, executor)) as outcomes:
        for (_, some), outcome in outcomes:
            done = [failure_row(outcome)] * len(some) if isinstance(outcome, Exception) else outcome
            for hour, row in zip(some, done, strict=True):
                rows[hour.position] = row
                if row["status"] != FAILED:  # A time-out or a lost worker deserves another try.
                    store.add(hour.key, row)
            bar.update(len(some))
    return _table([rows[position] for position in range(len(stamps))], stamps)


def _plants(net: Net, history: History, options: Options, cache: FactorCache) -> Plants:
    """The plants, with the support as their limits. Faults that every hour would meet are raised once, here."""
    findings = Findings()
    if not isinstance(history.forecast.index, pd.DatetimeIndex):
        findings.add("a backtest needs timestamps as the index of forecast and actual")
    check_net(net, findings)
    plants = read_plants(net, history.actual, findings)
    findings.raise_any()
    build_model(net, plants.keys, options.nminus1_cases, findings, Clock(), cache=cache)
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
    raise InputError(f'lead: expected a duration such as "24h", got {lead!r}')


def _default_times(history: History, n: int, delay: pd.Timedelta) -> pd.DatetimeIndex:
    """Hours with a gap are not in the history, but they get a row too."""
    index, stamps = history.forecast.index, history.stamps
    stamps = stamps[(index.searchsorted(stamps - delay) >= n) & (stamps <= index[-1])]
    if not len(stamps):
        raise InputError(f"no hour has n={n} rows of history from {delay} before it; lower n, or pass times")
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
        raise InputError(f"times: expected timestamps that have one reading each ({error!r})") from None
    if index.tz is None and hours.tz is not None:
        raise InputError("times: they have a time zone, and the history has none")
    if not hours.isin(index).any():
        raise InputError(f"times: none of them is in the history, which runs from {index[0]} to {index[-1]}")
    return hours


def _rows_of(index: pd.Index, stamps: pd.DatetimeIndex) -> np.ndarray:
    """Each stamp's row, or -1. Local time passes one autumn hour twice, and a repeated stamp is the second pass."""
    first, end = index.searchsorted(stamps), index.searchsorted(stamps, "right")
    repeats = pd.Series(first).groupby(stamps.asi8).cumcount().to_numpy()
    return np.where(first < end, np.minimum(first + repeats, end - 1), -1)


def _draw_hours(
    history: History, plants: Plants, stamps: pd.DatetimeIndex, n: int, delay: pd.Timedelta
) -> tuple[dict[int, Row], list[Hour]]:
    """The rows of the hours that lack data, and the others with their samples. Workers never see the history."""
    # A strided row would reach a worker as a contiguous one, and its sums would round differently there.
    index, forecasts = history.forecast.index, np.ascontiguousarray(history.forecast)
    low, high = nan_for_infinite(plants.low), nan_for_infinite(plants.high)
    missing, hours = {}, []
    for position, (time, row, known) in enumerate(
        zip(stamps, _rows_of(index, stamps), index.searchsorted(stamps - delay), strict=True)
    ):
        try:
            if row < 0:
                raise InputError("the history has no forecast and outcome for this hour")
            if not known:
                raise InputError(f"nothing is known {delay} before this hour")
            samples = history.samples(forecasts[row], min(n, known), (low, high), known_until=index[known - 1])
        except InputError as error:
            missing[position] = {"status": NO_DATA, "message": str(error)}
            continue
        outcome = history.actual.iloc[[row]]
        key = digest([str(time), forecasts[row], samples.to_numpy(), outcome.to_numpy(), plants.keys])
        hours.append(Hour(position, key, time, forecasts[row], samples, outcome))
    return missing, hours


def _table(rows: list[Row], stamps: pd.DatetimeIndex) -> pd.DataFrame:
    table = pd.DataFrame(rows, stamps, ["status", *_NUMBERS, "violated", "violations", "message"])
    texts = {name: [row.get(name, "") for row in rows] for name in ("violations", "message")}
    table = table.assign(**texts).astype({**dict.fromkeys(_NUMBERS, float), "violated": "boolean"})
    if len(lost := table[table["status"].isin([INFEASIBLE, FAILED, NO_DATA])]):
        first = lost["message"].iloc[0].splitlines()[0]
        warn(f"{len(lost)} of {len(table)} hours have no dispatch; see `status`. The first is {lost.index[0]}: {first}")
    return table
