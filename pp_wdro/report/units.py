"""The units of one step, and what the operator must do with them before any outage."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Floats
from pp_wdro.base.tolerances import CUT_MW, VIOLATION_MW
from pp_wdro.grid.tables import INJECTION_SIGN, Net, controllable, flags, numbers, power_limit, setpoints
from pp_wdro.report.packing import Column, Json, Packer, bus_names, flaw, if_any, number, power, text
from pp_wdro.validation.stored import keys_of

_RESERVES = {
    "reserve_up_mw": "Up for errors, MW",
    "reserve_down_mw": "Down for errors, MW",
    "reserve_con_mw": "Up for outages, MW",
    "reserve_con_down_mw": "Down for outages, MW",
}
_RESULTS = ("p_mw", *_RESERVES, "participation", "on", "started", "e_mwh")
DISPATCHED, UNCERTAIN, FIXED = "dispatched", "uncertain", "fixed"
# A smaller change of a setpoint would read as 0 even with the most decimals that a table shows.
_LEAST_CHANGE = 5e-4


def unit_tables(packer: Packer, net: Net, is_plan: bool, previous: Net | None) -> Json:
    """`previous` is the net of the step before."""
    origin, before = _before(net, is_plan, previous)
    units = _units(net, before)
    return {
        "setpoints": packer.table(_setpoints(packer, units, origin)),
        "reserves": packer.table(_reserves(packer, units)),
        "controls": packer.table(_controls(packer, net)),
        "caps": packer.table(_caps(packer, net)),
        "shedding": packer.table(_shedding(packer, net)),
        "units": packer.table(_all_units(packer, units)),
    }


def _before(net: Net, is_plan: bool, previous: Net | None) -> tuple[str, dict[str, Floats]]:
    """What the setpoints change from: its heading, and by table its MW."""
    if net.res_scdispatch.iloc[0].get("objective") == "redispatch":
        return "Schedule", {name: numbers(_results(net, name), "scheduled_p_mw") for name in INJECTION_SIGN}
    if previous is not None:
        return "Step before", {name: numbers(_results(previous, name), "p_mw") for name in INJECTION_SIGN}
    if is_plan:
        return "Before the plan", {name: numbers(net[name], "initial_p_mw") for name in INJECTION_SIGN}
    return "In the net", {name: setpoints(net[name]) for name in INJECTION_SIGN}


def _results(net: Net, name: str) -> pd.DataFrame:
    return net[f"res_{name}"].reindex(net[name].index)


def _units(net: Net, before: dict[str, Floats]) -> pd.DataFrame:
    """By (table, index): all that is in service and generates or stores, and loads that are dispatched or uncertain."""
    plants = net.res_uncertainty
    parts = {}
    for name in INJECTION_SIGN:
        table, results = net[name], _results(net, name)
        is_uncertain = table.index.isin(plants.loc[plants["element"] == name, "element_index"])
        role = np.select([is_uncertain, controllable(net, name)], [UNCERTAIN, DISPATCHED], FIXED)
        columns = {column: numbers(results, column) for column in _RESULTS}
        columns |= {column: power_limit(table, column) for column in ("min_p_mw", "max_p_mw")}
        columns |= {"before": before[name], "role": role, "bus": bus_names(net).reindex(table["bus"]).to_numpy()}
        if plants.empty:  # There is no error to share.
            columns["participation"] = np.zeros(len(table))
        units = pd.DataFrame(columns, table.index)
        parts[name] = units[flags(table, "in_service", True) & ((role != FIXED) | (name != "load"))]
    return pd.concat(parts)


def _switching(units: pd.DataFrame) -> Column:
    is_off = units["on"] == 0
    states = np.select(
        [is_off & (units["before"].abs() > VIOLATION_MW), is_off, units["started"] == 1, units["on"] == 1],
        ["stop", "off", "start", "on"],
        "",
    )
    return text("state", "State", np.where(units["role"] == DISPATCHED, states, ""))


def _setpoints(packer: Packer, units: pd.DataFrame, origin: str) -> list[Column]:
    """The largest change comes first. A unit with no earlier value counts as changing."""
    units = units[(units["role"] == DISPATCHED) & units["p_mw"].notna()]
    change = units["p_mw"] - units["before"]
    stays = (change.abs() < _LEAST_CHANGE) & (units["started"] != 1)
    order = change.fillna(units["p_mw"])[~stays].abs().sort_values(ascending=False, kind="stable").index
    units = units.loc[order]
    has_before = units["before"].notna().any()
    return [
        packer.elements("Unit", units.index),
        *if_any(_switching(units)),
        *([power("before", f"{origin}, MW", units["before"])] if has_before else []),
        power("p_mw", "Set to, MW", units["p_mw"]),
        *([power("change", "Change, MW", change.loc[order])] if has_before else []),
    ]


def _reserve_columns(units: pd.DataFrame) -> list[Column]:
    """What a shed load holds is armed, and is no reserve."""
    held = units[list(_RESERVES)].where(units["role"] == DISPATCHED)
    columns = [power(column, heading, held[column]) for column, heading in _RESERVES.items()]
    share = (100 * units["participation"]).where(units["role"] == DISPATCHED)
    return if_any(*columns, number("participation", "Takes % of the error", share))


def _reserves(packer: Packer, units: pd.DataFrame) -> list[Column]:
    total = units.loc[units["role"] == DISPATCHED, list(_RESERVES)].sum(axis=1)
    units = units.loc[total[total > VIOLATION_MW].sort_values(ascending=False, kind="stable").index]
    return [packer.elements("Unit", units.index), *_reserve_columns(units)]


def _all_units(packer: Packer, units: pd.DataFrame) -> list[Column]:
    return [
        packer.elements("Unit", units.index),
        text("bus", "Bus", units["bus"]),
        text("role", "Role", units["role"]),
        *if_any(_switching(units)),
        power("p_mw", "MW", units["p_mw"]),
        power("min_p_mw", "Least, MW", units["min_p_mw"]),
        power("max_p_mw", "Most, MW", units["max_p_mw"]),
        *_reserve_columns(units),
        *if_any(power("e_mwh", "Stored at the end, MWh", units["e_mwh"])),
    ]


def _controls(packer: Packer, net: Net) -> list[Column]:
    controls = net.res_controls
    return [
        packer.elements("Control", keys_of(controls)),
        text("quantity", "Setting", controls["quantity"]),
        number("before", "In the net", controls["before"], digits=2),
        number("after", "Set to", controls["after"], digits=2),
    ]


def _caps(packer: Packer, net: Net) -> list[Column]:
    capped = net.res_uncertainty[net.res_uncertainty["cap_mw"].notna()]
    return [
        packer.elements("Plant", keys_of(capped)),
        power("cap_mw", "Cap at, MW", capped["cap_mw"]),
        power("spill", "Mean spill, MW", numbers(capped, "expected_spill_mw")),
    ]


def _shedding(packer: Packer, net: Net) -> list[Column]:
    loads = pd.DataFrame(
        {column: numbers(net.res_load, column, 0.0) for column in ("shed_mw", "armed_mw")}, net.res_load.index
    )
    loads = loads.where(loads > CUT_MW).dropna(how="all").sort_values(["shed_mw", "armed_mw"], ascending=False)
    return [
        packer.elements("Load", [("load", index) for index in loads.index.tolist()]),
        text("bus", "Bus", bus_names(net).loc[net.load["bus"].loc[loads.index]]),
        flaw("shed_mw", "Shed in advance, MW", loads["shed_mw"]),
        flaw("armed_mw", "Armed, MW", loads["armed_mw"]),
    ]
