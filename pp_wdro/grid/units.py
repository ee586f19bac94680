"""The elements that are dispatched or can be lost."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.grid.power_flow import DcNetwork
from pp_wdro.grid.storage import check_efficiencies, note_fixed_storage, within_energy
from pp_wdro.grid.tables import INJECTION_SIGN, Findings, Key, Net, controllable, flags, numbers, power_limit, setpoints
from pp_wdro.problem.units import Role, Units

RESERVE_PRICES = ("reserve_up_eur_per_mw", "reserve_down_eur_per_mw", "reserve_con_eur_per_mw")


def among(name: str, table: pd.DataFrame, keys: Collection[Key]) -> Bools:
    return table.index.isin([index for element, index in keys if element == name])


def unit_rows(net: Net, plants: Collection[Key], listed: Collection[Key]) -> dict[str, Bools]:
    """By table, the rows that are units: every gen, whatever is controllable, and fixed elements listed as outages."""
    return {
        name: flags(net[name], "in_service", True)
        & (controllable(net, name) | (name == "gen") | among(name, net[name], listed))
        & ~among(name, net[name], plants)
        for name in INJECTION_SIGN
    }


class Fleet(NamedTuple):
    """The energised units of the whole net. Their `island` is filled in by each zone."""

    keys: list[Key]
    units: Units
    nodes: Ints
    dispatchable: Bools
    # With `commitment=True`: the units that may stop, and all units with the limits that they have while they are on.
    committable: Bools | None = None
    while_on: Units | None = None


def read_units(
    net: Net, network: DcNetwork, rows: dict[str, Bools], step_minutes: float | None, findings: Findings
) -> Fleet:
    """They cost nothing yet. Without `step_minutes`, a storage unit's energy sets no limit."""
    keys: list[Key] = []
    parts = []
    if len(net.storage) and step_minutes is not None:
        fixed = network.energised(net.storage) & ~controllable(net, "storage")
        note_fixed_storage(net.storage, fixed, step_minutes, findings)
    check_efficiencies(net.storage, findings)
    for name, chosen in rows.items():
        if not (chosen := chosen & network.energised(net[name]) if chosen.any() else chosen).any():
            continue
        table, free = net[name] if chosen.all() else net[name][chosen], controllable(net, name)[chosen]
        keys += [(name, index) for index in table.index.tolist()]
        if name == "gen" and "controllable" in table:
            unset = table.index[np.isnan(numbers(table, "controllable"))]
            findings.assume(name, unset, "controllable is empty, so it is dispatched")
        p_min, p_max = _injection_limits(name, table, free, findings)
        if name == "storage" and step_minutes is not None:
            p_min, p_max = within_energy(table, free, p_min, p_max, step_minutes, findings)
        reserve_max, prices = _reserve_offers(name, table, p_max - p_min, findings)
        parts.append((network.nodes(table["bus"]), p_min, p_max, reserve_max, prices, free))
    if not parts:
        findings.add("the net has no unit to dispatch")
        findings.raise_any()
    nodes, p_min, p_max, reserve_max, prices, dispatchable = map(np.concatenate, zip(*parts, strict=True))
    units = Units.without_costs(Role.BALANCING, np.zeros_like(nodes), p_min, p_max)
    return Fleet(keys, replace(units, reserve_max=reserve_max, reserve_price=prices), nodes, dispatchable)


def _injection_limits(name: str, table: pd.DataFrame, free: Bools, findings: Findings) -> tuple[Floats, Floats]:
    low, high = power_limit(table, "min_p_mw"), power_limit(table, "max_p_mw")
    two_way = name in ("ext_grid", "storage")
    consequence = "its power has no lower limit" if two_way else "it stops at 0 MW"
    findings.assume(name, table.index[free & np.isnan(low)], f"no min_p_mw, so {consequence}")
    findings.assume(name, table.index[free & np.isnan(high)], "no max_p_mw, so its power has no upper limit")
    low, high = np.where(np.isnan(low), -np.inf if two_way else 0.0, low), np.where(np.isnan(high), np.inf, high)
    empty = (low > high) | (low == np.inf) | (high == -np.inf)
    findings.add_rows(table.index[free & empty], "is above max_p_mw", name, "min_p_mw")
    low, high = (np.where(free, limit, setpoints(table)) for limit in (low, high))
    return (low, high) if INJECTION_SIGN[name] > 0 else (-high, -low)


def _reserve_offers(name: str, table: pd.DataFrame, span: Floats, findings: Findings) -> tuple[Floats, Floats]:
    given = np.column_stack([numbers(table, column) for column in ("max_reserve_mw", *RESERVE_PRICES)])
    for column, values in zip(("max_reserve_mw", *RESERVE_PRICES), given.T, strict=True):
        findings.add_rows(table.index[values < 0], "must not be negative", name, column)
        if column != "max_reserve_mw":
            findings.add_rows(table.index[values == np.inf], "must be finite", name, column)
    largest = np.fmin(given[:, 0], span)
    unlimited, unpriced = np.isnan(given[:, 0]), np.isnan(given[:, 1:]).any(axis=1)
    findings.assume(name, table.index[unlimited & (span > 0)], "no max_reserve_mw, so its whole range can be reserve")
    findings.assume(name, table.index[unpriced & (largest > 0)], "a reserve price is missing, so that reserve is free")
    return largest, np.nan_to_num(given[:, [1, 2, 3, 3]])
