"""Run past hours: dispatch each on what was known, then replay what happened."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from pp_wdro.base.arrays import Floats, nan_for_infinite
from pp_wdro.errors import Faults, InputError
from pp_wdro.grid.plants import read_plants
from pp_wdro.grid.power_flow import shallow_copy
from pp_wdro.grid.tables import Key, Net, numbers
from pp_wdro.lp.call import one_call
from pp_wdro.network.factors import FactorCache
from pp_wdro.options.checked import Options
from pp_wdro.results.result import DispatchResult
from pp_wdro.run import dispatch_net
from pp_wdro.samples.columns import read_support
from pp_wdro.samples.history import Draw
from pp_wdro.samples.update import within_limits
from pp_wdro.solving.context import Context
from pp_wdro.studies.checkpoint import Checkpoint, digest, further_inputs, net_digest
from pp_wdro.studies.workers import FAILED, OVERLOADED, Row, failure_row, run_tasks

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
    given: Floats  # the forecast before any update
    draw: Draw | None = None  # kept if `prepare` may change the limits that the samples were clipped to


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

    def run(self, setup: Setup, hours: Sequence[Hour], watch: Callable[[Hour, Row], None]) -> dict[int, Row]:
        """Each hour's row by its position: from the checkpoint, or from a new dispatch.

        `watch` sees each row once it is kept, and may end the run by raising.
        """
        rows = {hour.position: row for hour in hours if (row := self._stored(setup, hour))}
        self.bar.update(len(rows))
        for hour in hours:
            if hour.position in rows:
                watch(hour, rows[hour.position])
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
                for hour in some:
                    watch(hour, rows[hour.position])
        return rows

    def _stored(self, setup: Setup, hour: Hour) -> Row | None:
        row = None if self.store is None else self.store.rows.get(_key(setup, hour))
        return row if row and _still_holds(row, setup, hour) else None


def _key(setup: Setup, hour: Hour) -> str:
    data = [str(hour.time), hour.forecast, hour.samples.to_numpy(), hour.actual.to_numpy()]
    return digest([*data, setup.plants, *setup.tag])


def _still_holds(row: Row, setup: Setup, hour: Hour) -> bool:
    """Whether a stored row is of this hour's net. Nothing else tells two functions `prepare` apart."""
    try:
        net = _net_for(setup, hour)
        own = _within_own_limits(net, setup, hour)
        marks = _marks(net, setup, own)
    except Exception:
        return False  # The hour runs again, and its row then gives the error.
    if row.get("prepared") != marks.get("prepared"):
        return False
    if "inputs" in row:
        return bool(row["inputs"] == marks["inputs"])
    # Rows without that mark were dispatched within the unprepared limits, and with the plants' Mvar unscaled.
    # Their status "overloaded" may also hide that AC flows diverged.
    hides_divergence = row["status"] == OVERLOADED and "does not converge" in row.get("message", "")
    if setup.options.ac and (hides_divergence or _has_scaled_mvar(setup)):
        return False
    return bool(own.samples.equals(hour.samples))


def _marks(net: Net, setup: Setup, hour: Hour) -> Row:
    """Digests of what a row rests on, beyond the checkpoint's first line and the row's key."""
    if setup.prepare is None:
        return {"inputs": digest(further_inputs(net))}
    return {
        "inputs": digest([further_inputs(net), hour.samples.to_numpy()]),
        "prepared": net_digest(net, setup.options),
    }


def _has_scaled_mvar(setup: Setup) -> bool:
    plants = [setup.net[name].loc[[index]] for name, index in setup.plants]
    return any((numbers(plant, "q_mvar", 0.0) * (numbers(plant, "scaling", 1.0) - 1)).any() for plant in plants)


@one_call
def _run_hours(task: tuple[Setup, Sequence[Hour]], cache: FactorCache | None, has_checkpoint: bool) -> list[Row]:
    """The hours share the grid's factors and nothing else, so their results do not depend on who runs them."""
    setup, hours = task
    cache, rows = cache or vars(_WORKER).setdefault("cache", FactorCache()), []
    for hour in hours:
        row: Row = {}
        try:
            net = _net_for(setup, hour)
            own = _within_own_limits(net, setup, hour)
            if has_checkpoint:
                row |= _marks(net, setup, own)
            row |= _run_hour(net, setup, own, cache)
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


def try_hour(setup: Setup, hour: Hour, seeks_remedies: bool = False) -> Exception | None:
    """What a dispatch of the hour raises, if anything. It is run for advice, which is not worth losing a study for."""
    try:
        net = _net_for(setup, hour)
        own = _within_own_limits(net, setup, hour)
        dispatch_net(net, own.samples, setup.options, Context(warn=lambda message: None, seeks_remedies=seeks_remedies))
    except Exception as error:
        return error
    return None


def _net_for(setup: Setup, hour: Hour) -> Net:
    net = shallow_copy(setup.net) if setup.prepare is None else copy.deepcopy(setup.net)
    if setup.prepare is not None:
        setup.prepare(net, hour.time)
    set_forecast(net, setup.plants, hour.forecast, setup.options)
    return net


def set_forecast(net: Net, plants: list[Key], forecast: Floats, options: Options) -> None:
    """The plants' tables are replaced, not written into, so a net that shares them is not changed."""
    for name in {name for name, _ in plants}:
        columns = [column for column, key in enumerate(plants) if key[0] == name]
        rows = net[name].index.get_indexer([plants[column][1] for column in columns])
        p_mw, scaling = numbers(net[name], "p_mw"), numbers(net[name], "scaling")
        if options.ac and "q_mvar" in net[name]:
            # The forecast is what the plant gives, so its scaling becomes 1. Its Mvar must stay what they were.
            q_mvar = numbers(net[name], "q_mvar")
            q_mvar[rows] *= scaling[rows]
            net[name] = net[name].assign(q_mvar=q_mvar)
        p_mw[rows], scaling[rows] = forecast[columns], 1.0
        net[name] = net[name].assign(p_mw=p_mw, scaling=scaling)


def _within_own_limits(net: Net, setup: Setup, hour: Hour) -> Hour:
    """The hour, clipped to the limits that the plants have in its prepared net, which gets the clipped forecast."""
    if hour.draw is None:
        return hour
    faults = Faults()
    plants = read_plants(net, hour.actual, faults)
    faults.raise_any()
    support = read_support(setup.options.support, plants.labels, plants.low, plants.high, float(setup.options.norm))
    samples = hour.draw.within((nan_for_infinite(support.low), nan_for_infinite(support.high)))
    forecast = within_limits(hour.draw.now, hour.given, support.low, support.high)
    set_forecast(net, setup.plants, forecast, setup.options)
    return replace(hour, forecast=forecast, samples=samples.reset_index(drop=True))
