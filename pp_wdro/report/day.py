"""What the page shows of a plan as a whole: its chart, its table of steps, and which steps it has room for."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.grid.element_lists import BRANCH_TABLES
from pp_wdro.grid.tables import Net, numbers
from pp_wdro.planning.result import PlanResult
from pp_wdro.plotting.day_layers import commitment, generation_layers
from pp_wdro.report.packing import Column, Json, Packer, flaw, if_any, json_numbers, number, power, text

# Rows of units, branches and outages over all steps. Each takes up to 40 bytes.
_MOST_ROWS = 110_000
# Each step's model is built again, which takes a tenth of a second or more.
_MOST_STEPS = 100
_MOST_COMMITTED = 40


def step_labels(index: pd.Index) -> list[str]:
    if isinstance(index, pd.DatetimeIndex):
        clock = "%H:%M:%S" if index.second.any() else "%H:%M"
        return [label.strip() for label in index.strftime(f"%Y-%m-%d {clock} %Z")]
    if isinstance(index, pd.TimedeltaIndex):
        return [str(span).removeprefix("0 days ").removesuffix(":00") for span in index]
    return [str(label) for label in index]


def steps_in_full(steps: pd.DataFrame, net: Net) -> list[int]:
    """The positions of all steps, or as many as fit: first those with overloads or lost load, then the earliest."""
    rows = sum(len(net[name]) for name in ("gen", "sgen", "storage", *BRANCH_TABLES)) + steps["outages"].max()
    room = int(np.clip(_MOST_ROWS // max(rows, 1), 1, _MOST_STEPS))
    is_insecure = (steps[["overload_mw", "ac_diverged_outages"]] > 0).any(axis=1)
    sheds = (steps[["shed_mw", "armed_mw"]] > VIOLATION_MW).any(axis=1)
    return sorted(np.lexsort((~sheds, ~is_insecure))[:room].tolist())


def day_data(packer: Packer, day: PlanResult, net: Net) -> Json:
    steps = day.steps
    labels = step_labels(steps.index)
    layers = [
        {"name": name, "mw": json_numbers(mw.round(3)), "colour": colour}
        for name, mw, colour in generation_layers(day, net)
        if (np.abs(mw) > VIOLATION_MW).any()
    ]
    is_dated = isinstance(steps.index, pd.DatetimeIndex)
    return {
        "labels": labels,
        "ticks": list(steps.index.strftime("%H:%M")) if is_dated and steps["hours"].sum() <= 25 else labels,
        "edges": json_numbers(np.append(0.0, steps["hours"].cumsum()).round(5)),
        "layers": layers,
        "demand": json_numbers(steps["demand_mw"].to_numpy().round(3)),
        "overloaded": np.flatnonzero(steps["overload_mw"] > 0).tolist(),
        "commitment": _commitment(packer, day) if "units_on" in steps else None,
        "table": packer.table(_step_columns(steps, labels)),
    }


def _commitment(packer: Packer, day: PlanResult) -> Json:
    on = commitment(day)
    shown = on.iloc[:, :_MOST_COMMITTED]
    return {
        "units": [packer.id_of(key) for key in shown],
        "on": shown.to_numpy(dtype=int).T.tolist(),
        "unitCount": on.shape[1],
    }


def _step_columns(steps: pd.DataFrame, labels: list[str]) -> list[Column]:
    def count(column: str, heading: str) -> Column:
        return number(column, heading, numbers(steps, column), digits=0)

    return [
        Column("step", "Step", "step", list(range(len(labels)))),
        number("cost", "Cost", steps["cost"], digits=0),
        power("demand_mw", "Demand, MW", steps["demand_mw"]),
        number("price", "Price for a MWh", steps["price_eur_per_mwh"], digits=2),
        number("worst", "Worst loading, %", steps["worst_loading_percent"]),
        *if_any(
            text("secured", "Outages secured", _secured(steps)),
            flaw("overload_mw", "Overload, MW", steps["overload_mw"]),
            flaw("shed_mw", "Shed, MW", steps["shed_mw"].where(steps["shed_mw"] > VIOLATION_MW)),
            flaw("armed_mw", "Armed, MW", steps["armed_mw"].where(steps["armed_mw"] > VIOLATION_MW)),
            count("ac_diverged_outages", "Outages with no AC solution"),
            power("reserve_up_mw", "Up for errors, MW", steps["reserve_up_mw"]),
            power("reserve_down_mw", "Down for errors, MW", steps["reserve_down_mw"]),
            power("reserve_con_mw", "Up for outages, MW", steps["reserve_con_mw"]),
            power("stored_mwh", "Stored, MWh", steps["stored_mwh"]),
            count("units_on", "Units on"),
            count("starts", "Starts"),
            count("action_count", "Moves"),
        ),
    ]


def _secured(steps: pd.DataFrame) -> list[str]:
    counts = zip(steps["secured_outages"], steps["outages"], strict=True)
    return [f"{secured:,} of {total:,}" if total else "" for secured, total in counts]
