"""`backtest`: the dispatch that each past hour would have had, and how it would have fared."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Detail, Message, message_of
from pp_wdro.errors import listing, warn
from pp_wdro.files.source import FilePath
from pp_wdro.grid.tables import INJECTION_SIGN, Net
from pp_wdro.lp.call import one_call
from pp_wdro.results.result import DispatchResult
from pp_wdro.runtime.clock import Progress, progress_bar
from pp_wdro.solving.context import Context
from pp_wdro.studies.checkpoint import Checkpoint
from pp_wdro.studies.hours import Hour, HourRunner, Setup, require_prepare
from pp_wdro.studies.losses import Losses
from pp_wdro.studies.past import read_past
from pp_wdro.studies.workers import (
    AFTER_OUTAGES,
    FAILED,
    INFEASIBLE,
    NO_DATA,
    RESERVES,
    Row,
    require_executor,
    result_row,
    shedding_columns,
)
from pp_wdro.validation.validate import validate_net

_NUMBERS = [
    *("cost", *RESERVES, "expected_spill_mw", "theta", "certified_risk"),
    *("forecast_mw", "actual_mw", "spill_mw", "shortfall_mw", "worst_excess_mw"),
]
# The search for remedies takes seconds, so it waits for so many infeasible hours, and this share of those finished.
_MANY_HOURS = 3
_MANY_SHARE = 0.1
_ONE_HOUR = Detail("one_hour", "dispatch_from_history(..., at=time)")
_IN_ONE_HOUR = Message("for which see ", _ONE_HOUR)


@one_call
def backtest(
    net: Net,
    forecast: pd.DataFrame | FilePath,
    actual: pd.DataFrame | FilePath,
    *,
    times: Iterable[Any] | None = None,
    n: int = 300,
    lead: Any = "24h",
    update: bool = False,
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
    update
        Corrects each hour's forecast with the outcomes known `lead` before it, as `update_forecast` does. The samples
        then come from the corrected forecast's own errors, and `forecast_mw` is the corrected one.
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
        A row for each hour. `status` is "dispatched", "load_shed", "overloaded", "ac_diverged", "infeasible",
        "failed" or "no_data"; the last three have NaN figures, a missing `violated` and a `message`. The net is not
        changed.
    """
    require_executor(executor)
    require_prepare(prepare)
    past = read_past(net, forecast, actual, times, n, lead, options, update=update, is_prepared=prepare is not None)
    store = None if checkpoint is None else Checkpoint(checkpoint, "backtest", net, past.options)
    setup = Setup(net, past.plants.keys, past.options, prepare, _outcome)
    losses = Losses(setup)
    watch = _early_warning(losses, len(past.hours))
    with progress_bar(progress, total=len(past.hours), desc="pp_wdro: backtest", unit="hour") as bar:
        rows = past.missing | HourRunner(executor, store, past.cache, bar).run(setup, past.hours, watch)
    table = _table(
        [rows[position] for position in range(len(past.stamps))], past.stamps, shedding_columns(past.options)
    )
    _warn_of_lost_hours(table, losses)
    return table


def _early_warning(losses: Losses, total: int) -> Callable[[Hour, Row], None]:
    """Says once, as soon as many hours are infeasible, what would help. The table is still owed, so the run goes on."""
    has_warned = False

    def watch(hour: Hour, row: Row) -> None:
        nonlocal has_warned
        losses.add(hour, row)
        count = losses.count(INFEASIBLE)
        if not has_warned and count >= max(min(_MANY_HOURS, total), _MANY_SHARE * losses.finished):
            has_warned = True
            so_far = f"{count:,} of the first {losses.finished:,} hours are infeasible, and the backtest goes on. "
            parts = Message(message_of(losses.explained(INFEASIBLE))).parts
            # A warning carries no table of shortfalls.
            warn(
                Message(
                    so_far, *(_IN_ONE_HOUR if getattr(part, "topic", "") == "shortfalls" else part for part in parts)
                )
            )

    return watch


def _outcome(net: Net, setup: Setup, hour: Hour, result: DispatchResult, context: Context) -> Row:
    broken = validate_net(net, hour.actual, context).violations
    actual, plants = hour.actual.to_numpy()[0], result.plants
    delivered = np.fmin(actual, plants["cap_mw"].to_numpy())
    signs = np.array([INJECTION_SIGN[name] for name, _ in setup.plants])
    return {
        **result_row(result),
        "forecast_mw": float(signs @ hour.forecast),
        "actual_mw": float(signs @ actual),
        "spill_mw": float((actual - delivered).sum()),
        "shortfall_mw": float(signs @ (plants["p_mw"].to_numpy() - delivered)),
        "violated": bool(len(broken)),
        "violations": _names(broken),
        "worst_excess_mw": float(broken["worst_excess_mw"].max()) if len(broken) else 0.0,
    }


def _names(broken: pd.DataFrame) -> str:
    """Each reserve product once, and each branch or flowgate once, the worst first."""
    rows = broken.sort_values("worst_excess_mw", ascending=False).itertuples()
    return listing(dict.fromkeys(f"{r.element} {r.element_index}" if r.limit == "rating" else r.limit for r in rows))


def _table(rows: list[Row], stamps: pd.DatetimeIndex, shedding: tuple[str, ...]) -> pd.DataFrame:
    later = [*AFTER_OUTAGES, *shedding]
    table = pd.DataFrame(rows, stamps, ["status", *_NUMBERS, "violated", "violations", "message", *later])
    texts = {name: [row.get(name, "") for row in rows] for name in ("violations", "message")}
    return table.assign(**texts).astype({**dict.fromkeys([*_NUMBERS, *later], float), "violated": "boolean"})


def _warn_of_lost_hours(table: pd.DataFrame, losses: Losses) -> None:
    lost = table[table["status"].isin([INFEASIBLE, FAILED, NO_DATA])]
    if not len(lost):
        return
    first = lost["message"].iloc[0].splitlines()[0]
    text = f"{len(lost)} of {len(table)} hours have no dispatch; see `status`. The first is {lost.index[0]}: {first}"
    if losses.count(INFEASIBLE) > 1:
        text += f"\n{losses.commonest_cause(INFEASIBLE)}"
    if losses.count(INFEASIBLE):
        text = Message(text, "\nFor an infeasible hour's remedies, see ", _ONE_HOUR, ".")
    warn(text)
