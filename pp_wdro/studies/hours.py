"""One hour of a backtest: dispatch on what was known, then replay what happened."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.arrays import Floats
from pp_wdro.context import Context
from pp_wdro.errors import listing
from pp_wdro.grid.power_flow import shallow_copy
from pp_wdro.grid.tables import INJECTION_SIGN, Key, Net, numbers
from pp_wdro.network.factors import FactorCache
from pp_wdro.options import Options
from pp_wdro.run import dispatch_net
from pp_wdro.studies.checkpoint import net_digest
from pp_wdro.studies.workers import Row, failure_row, result_row
from pp_wdro.validation.validate import validate_net

# A worker keeps the last grid's factors between its tasks.
_WORKER = threading.local()


@dataclass(frozen=True, eq=False)
class Setup:
    net: Net
    plants: list[Key]
    options: Options
    prepare: Callable[[Net, Any], None] | None
    has_checkpoint: bool


@dataclass(frozen=True, eq=False)
class Hour:
    position: int
    key: str
    time: Any
    forecast: Floats
    samples: pd.DataFrame
    actual: pd.DataFrame


def run_hours(task: tuple[Setup, list[Hour]], cache: FactorCache | None = None) -> list[Row]:
    """The hours share the grid's factors and nothing else, so their results do not depend on who runs them."""
    setup, hours = task
    cache, rows = cache or vars(_WORKER).setdefault("cache", FactorCache()), []
    for hour in hours:
        row: Row = {}
        try:
            net = _net_for(setup, hour)
            if setup.has_checkpoint and setup.prepare is not None:
                row["prepared"] = net_digest(net)
            row |= _run_hour(net, setup, hour, cache)
        except Exception as error:
            row |= failure_row(error)
        rows.append(row)
    return rows


def still_holds(row: Row, setup: Setup, hour: Hour) -> bool:
    """Whether a stored row is of the net that `prepare` makes now. Nothing else tells two functions apart."""
    if setup.prepare is None:
        return "prepared" not in row
    try:
        return row.get("prepared") == net_digest(_net_for(setup, hour))
    except Exception:
        return False  # The hour runs again, and its row then gives the error.


def _run_hour(net: Net, setup: Setup, hour: Hour, cache: FactorCache) -> Row:
    warnings: list[str] = []
    result = dispatch_net(net, hour.samples, setup.options, Context(cache, warnings.append, seeks_remedies=False))
    # One real outcome says nothing about units, so the replay's doubts about them are dropped.
    broken = validate_net(net, hour.actual, Context(cache, lambda message: None)).violations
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
        "message": "; ".join(warnings),
    }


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


def _names(broken: pd.DataFrame) -> str:
    """Each reserve product once, and each branch once, the worst first."""
    rows = broken.sort_values("worst_excess_mw", ascending=False).itertuples()
    return listing(dict.fromkeys(f"{r.element} {r.element_index}" if r.limit == "rating" else r.limit for r in rows))
