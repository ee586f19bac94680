"""Run past hours: dispatch each on what was known, then replay what happened."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from pp_wdro.base.arrays import Floats
from pp_wdro.errors import InputError
from pp_wdro.grid.power_flow import shallow_copy
from pp_wdro.grid.tables import Key, Net, numbers
from pp_wdro.lp.call import one_call
from pp_wdro.network.factors import FactorCache
from pp_wdro.options.checked import Options
from pp_wdro.results.result import DispatchResult
from pp_wdro.run import dispatch_net
from pp_wdro.solving.context import Context
from pp_wdro.studies.checkpoint import Checkpoint, digest, net_digest
from pp_wdro.studies.workers import FAILED, Row, failure_row, run_tasks

# Enough to pay for sending the net, few enough to keep workers evenly busy.
_MOST_HOURS_PER_TASK = 8
# A worker keeps the last grid's factors between its tasks.
_WORKER = threading.local()


@dataclass(frozen=True, eq=False)
class Hour:
    position: int
    time: Any
    forecast: Floats
    samples: pd.DataFrame
    actual: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Setup:
    net: Net
    plants: list[Key]
    options: Options
    prepare: Callable[[Net, Any], None] | None
    judge: Callable[[Net, Setup, Hour, DispatchResult, Context], Row]  # makes the row of a dispatched hour
    tag: tuple[Any, ...] = ()  # tells apart the runs of one hour that share a checkpoint


def require_prepare(prepare: Any) -> None:
    if prepare is not None and not callable(prepare):
        raise InputError(f"prepare: expected a function (net, time), got {type(prepare).__name__}")


@dataclass(frozen=True, eq=False)
class HourRunner:
    executor: Executor | None
    store: Checkpoint | None
    cache: FactorCache
    bar: tqdm

    def run(self, setup: Setup, hours: Sequence[Hour]) -> dict[int, Row]:
        """Each hour's row by its position: from the checkpoint, or from a new dispatch."""
        rows = {hour.position: row for hour in hours if (row := self._stored(setup, hour))}
        self.bar.update(len(rows))
        hours = [hour for hour in hours if hour.position not in rows]
        size = 1 if self.executor is None else int(np.clip(len(hours) // 32, 1, _MOST_HOURS_PER_TASK))
        tasks = [(setup, hours[start : start + size]) for start in range(0, len(hours), size)]
        cache = self.cache if self.executor is None else None
        work = partial(_run_hours, cache=cache, has_checkpoint=self.store is not None)
        with closing(run_tasks(work, tasks, self.executor)) as outcomes:
            for (_, some), outcome in outcomes:
                done = [failure_row(outcome)] * len(some) if isinstance(outcome, Exception) else outcome
                for hour, row in zip(some, done, strict=True):
                    rows[hour.position] = row
                    # A time-out or a lost worker deserves another try.
                    if self.store is not None and row["status"] != FAILED:
                        self.store.add(_key(setup, hour), row)
                self.bar.update(len(some))
        return rows

    def _stored(self, setup: Setup, hour: Hour) -> Row | None:
        row = None if self.store is None else self.store.rows.get(_key(setup, hour))
        return row if row and _still_holds(row, setup, hour) else None


def _key(setup: Setup, hour: Hour) -> str:
    data = [str(hour.time), hour.forecast, hour.samples.to_numpy(), hour.actual.to_numpy()]
    return digest([*data, setup.plants, *setup.tag])


def _still_holds(row: Row, setup: Setup, hour: Hour) -> bool:
    """Whether a stored row is of the net that `prepare` makes now. Nothing else tells two functions apart."""
    if setup.prepare is None:
        return "prepared" not in row
    try:
        return row.get("prepared") == net_digest(_net_for(setup, hour), setup.options)
    except Exception:
        return False  # The hour runs again, and its row then gives the error.


@one_call
def _run_hours(task: tuple[Setup, Sequence[Hour]], cache: FactorCache | None, has_checkpoint: bool) -> list[Row]:
    """The hours share the grid's factors and nothing else, so their results do not depend on who runs them."""
    setup, hours = task
    cache, rows = cache or vars(_WORKER).setdefault("cache", FactorCache()), []
    for hour in hours:
        row: Row = {}
        try:
            net = _net_for(setup, hour)
            if has_checkpoint and setup.prepare is not None:
                row["prepared"] = net_digest(net, setup.options)
            row |= _run_hour(net, setup, hour, cache)
        except Exception as error:
            row |= failure_row(error)
        rows.append(row)
    return rows


def _run_hour(net: Net, setup: Setup, hour: Hour, cache: FactorCache) -> Row:
    warnings: list[str] = []
    result = dispatch_net(net, hour.samples, setup.options, Context(cache, warnings.append, seeks_remedies=False))
    # One real outcome says nothing about units, so the replay's doubts about them are dropped.
    row = setup.judge(net, setup, hour, result, Context(cache, lambda message: None))
    return {**row, "message": "; ".join(warnings)}


def _net_for(setup: Setup, hour: Hour) -> Net:
    net = shallow_copy(setup.net) if setup.prepare is None else copy.deepcopy(setup.net)
    if setup.prepare is not None:
        setup.prepare(net, hour.time)
    for name in {name for name, _ in setup.plants}:
        columns = [column for column, key in enumerate(setup.plants) if key[0] == name]
        rows = net[name].index.get_indexer([setup.plants[column][1] for column in columns])
        p_mw, scaling = numbers(net[name], "p_mw"), numbers(net[name], "scaling")
        p_mw[rows], scaling[rows] = hour.forecast[columns], 1.0
        net[name] = net[name].assign(p_mw=p_mw, scaling=scaling)
    return net
