"""The units that `commitment=True` may switch off."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.grid.tables import Findings, Key, Net, numbers
from pp_wdro.grid.units import Fleet
from pp_wdro.problem.units import Role

SWITCHED_TABLES = ("gen", "sgen")


def of_fleet(net: Net, keys: list[Key], column: str, default: float = np.nan) -> Floats:
    """A column's value for each of these elements."""
    values = np.full(len(keys), default)
    tables = np.array([name for name, _ in keys])
    for name in set(tables.tolist()):
        if column in net[name]:
            rows = net[name].index.get_indexer([index for table, index in keys if table == name])
            values[tables == name] = numbers(net[name], column, default)[rows]
    return values


def add_faults(findings: Findings, keys: list[Key], is_faulty: Bools, message: str, column: str | None = None) -> None:
    faulty = [keys[unit] for unit in np.flatnonzero(is_faulty).tolist()]
    for name in dict.fromkeys(name for name, _ in faulty):
        findings.add_rows([index for table, index in faulty if table == name], message, name, column)


def with_freedom_to_stop(net: Net, fleet: Fleet, pays_no_load: bool, findings: Findings) -> Fleet:
    """The committable units may go anywhere between 0 and their limits. That is the relaxation of their commitment."""
    units = fleet.units
    can_switch = np.array([name in SWITCHED_TABLES for name, _ in fleet.keys])
    asked = of_fleet(net, fleet.keys, "committable")
    is_gen = np.array([name == "gen" for name, _ in fleet.keys])
    committable = can_switch & np.where(
        np.isnan(asked), fleet.dispatchable, (asked != 0) & (fleet.dispatchable | is_gen)
    )
    # One that lacks a redispatch price stays at its schedule.
    committable &= (units.setpoint_min == units.p_min) & (units.setpoint_max == units.p_max)
    for name, index in (fleet.keys[unit] for unit in np.flatnonzero((asked > 0) & ~committable).tolist()):
        findings.assume(name, [index], "committable is not used: only a gen or a dispatched sgen can stop", warn=True)

    no_load = np.where(committable & pays_no_load, units.energy_costs(np.zeros(len(units))), 0.0)
    p_min = np.where(committable, np.minimum(units.p_min, 0.0), units.p_min)
    p_max = np.where(committable, np.maximum(units.p_max, 0.0), units.p_max)
    relaxed = replace(
        units,
        p_min=p_min,
        p_max=p_max,
        setpoint_min=np.where(committable, p_min, units.setpoint_min),
        setpoint_max=np.where(committable, p_max, units.setpoint_max),
        no_load=no_load,
    )
    return fleet._replace(units=relaxed, committable=committable, while_on=units)


def with_units_off(fleet: Fleet, off: Collection[Key]) -> Fleet:
    units, is_off = fleet.units, np.array([key in off for key in fleet.keys])
    limits = {name: np.where(is_off, 0.0, getattr(units, name)) for name in _LIMITS}
    return fleet._replace(units=replace(units, role=np.where(is_off, Role.OFF.value, units.role), **limits))


_LIMITS = ("p_min", "p_max", "setpoint_min", "setpoint_max")
