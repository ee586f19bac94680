"""A solved plan as one row for each step."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Floats
from pp_wdro.grid.commitment import SWITCHED_TABLES
from pp_wdro.grid.demand import LOAD_TABLES
from pp_wdro.grid.element_lists import BRANCH_TABLES
from pp_wdro.grid.tables import Net, numbers
from pp_wdro.planning.solve import SolvedPlan
from pp_wdro.results.figures import promised_risk, without_shed_loads
from pp_wdro.results.frames import RESERVE_COLUMNS
from pp_wdro.results.result import DispatchResult
from pp_wdro.results.security import AC_DIVERGED, LOAD_SHED, SECURED, WORST

GENERATING_TABLES = ("gen", "sgen", "ext_grid")

Row = dict[str, float]


def has_commitment(net: Net) -> bool:
    return any("on" in net[f"res_{name}"] for name in SWITCHED_TABLES)


def cost_breakdown(hours: Floats, solved: SolvedPlan) -> dict[str, float]:
    parts: dict[str, float] = {}
    for length, result in zip(hours.tolist(), solved.results, strict=True):
        for name, cost in result.cost_breakdown.items():
            parts[name] = parts.get(name, 0.0) + length * cost
    return parts | {"starts": float(sum(solved.start_costs))}


def step_table(index: pd.Index, hours: Floats, solved: SolvedPlan) -> pd.DataFrame:
    rows = []
    for length, net, result, start_cost in zip(hours, solved.nets, solved.results, solved.start_costs, strict=True):
        row = {"hours": length, "cost": length * result.cost + start_cost}
        row |= _power(net, result) | _limits(net, result) | _risk(result) | outage_counts(result)
        if has_commitment(net):
            row["units_on"] = _running(net, result)
            row["starts"] = int(_total(net, SWITCHED_TABLES, "started"))
            row["start_cost"] = start_cost
        rows.append(row)
    return pd.DataFrame(rows, index)


def _total(net: Net, tables: tuple[str, ...], column: str) -> float:
    results = [net[f"res_{name}"] for name in tables if len(net[name])]
    return float(sum(numbers(table, column, 0.0).sum() for table in results))


def _running(net: Net, result: DispatchResult) -> int:
    """The dispatched units that are on. A wind plant is no unit."""
    count = 0
    for name in SWITCHED_TABLES:
        units = [index for element, index in result.units.index if element == name]
        count += int(numbers(net[f"res_{name}"].loc[units], "on", 0.0).sum())
    return count


def _power(net: Net, result: DispatchResult) -> Row:
    shed = _total(net, ("load",), "shed_mw")
    plants = result.plants
    return {
        "demand_mw": _total(net, LOAD_TABLES, "p_mw") + shed,
        "generation_mw": _total(net, GENERATING_TABLES, "p_mw"),
        "uncertain_mw": float(plants.loc[plants["element"] != "load", "p_mw"].sum()),
        "storage_mw": 0.0 - _total(net, ("storage",), "p_mw"),
        "stored_mwh": _total(net, ("storage",), "e_mwh"),
        **{column: float(without_shed_loads(result)[column].sum()) for column in RESERVE_COLUMNS},
        "shed_mw": shed,
        "armed_mw": _total(net, ("load",), "armed_mw"),
        "unserved_mw": float(result.unserved["p_mw"].sum()),
        "capped_plants": int(plants["cap_mw"].count()),
        "expected_spill_mw": result.expected_spill_mw,
        "price_eur_per_mwh": _price(net),
    }


def _price(net: Net) -> float:
    """What the loads pay on average. Where none draws power, each live bus counts the same."""
    prices = numbers(net.res_bus, "lam_p")
    weights = np.zeros(len(prices))
    drawn = np.maximum(numbers(net.res_load.reindex(net.load.index), "p_mw", 0.0), 0.0)
    np.add.at(weights, net.res_bus.index.get_indexer(net.load["bus"]), drawn)
    is_live = ~np.isnan(prices)
    if not is_live.any():
        return math.nan
    return float(np.average(prices[is_live], weights=weights[is_live] if weights[is_live].any() else None))


def _limits(net: Net, result: DispatchResult) -> Row:
    tables = [net[f"res_{name}"] for name in (*BRANCH_TABLES, "flowgate") if f"res_{name}" in net]
    overloads = np.concatenate([numbers(table, "overload_mw", 0.0) for table in (result.overloads, *tables)])
    loadings = np.concatenate([numbers(table, WORST) for table in tables])
    return {
        "overload_mw": float(overloads.max(initial=0.0)),
        WORST: _most(loadings, math.nan),
        "unrated_branches": result._coverage.unrated_branches,
    }


def _risk(result: DispatchResult) -> Row:
    return {
        "sample_count": result.sample_count,
        "theta": result.theta,
        "risk": promised_risk(result),
        "certified_risk": result.certified_risk,
    }


def outage_counts(result: DispatchResult) -> Row:
    outages, skipped = result.contingencies, result.skipped
    covered = outages.drop(index=skipped.index)
    return {
        "outages": len(outages),
        "secured_outages": int((outages["status"] == SECURED).sum()),
        "shedding_outages": int((outages["status"] == LOAD_SHED).sum()),
        "skipped_outages": len(skipped),
        "ac_diverged_outages": int((outages["status"] == AC_DIVERGED).sum()),
        "lost_load_mw": _most(numbers(covered, "lost_load_mw"), 0.0),
        "skipped_load_mw": _most(numbers(skipped, "lost_load_mw"), 0.0),
        "skipped_generation_mw": _most(numbers(skipped, "lost_generation_mw"), 0.0),
        "action_count": len(result.actions),
    }


def _most(values: Floats, if_none: float) -> float:
    known = values[~np.isnan(values)]
    return float(known.max()) if len(known) else if_none
