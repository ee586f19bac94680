"""A solved dispatch as labelled tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Ints, nan_for_infinite
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.tables import INJECTION_SIGN, Key, key_columns
from pp_wdro.grid.zones import Zone
from pp_wdro.problem.units import PRODUCTS
from pp_wdro.search.dispatch import Dispatch
from pp_wdro.uncertainty.support import Support

RESERVE_COLUMNS = [f"reserve_{product}_mw" for product in PRODUCTS]


def unit_frame(model: GridModel, dispatch: Dispatch) -> pd.DataFrame:
    """By (element, index). `p_mw` counts as in the element's own table; reserves count as injection.

    A load that is shed, is armed or has any other part in a policy is listed like a controllable one.
    """
    keys: list[Key] = []
    parts = []
    for zone, own in zip(model.zones, dispatch.zones, strict=True):
        listed = listed_units(zone, own)
        participation = np.zeros(len(own.p))
        participation[own.policies.units] = own.policies.intact_alpha
        demand = np.zeros(len(own.p))
        demand[zone.shedding] = zone.loads.demand
        p_mw = own.p[listed] * [INJECTION_SIGN[name] for name, _ in zone.keys_of(listed)] + demand[listed]
        island = zone.islands[own.problem.units.island[listed]]
        parts.append(np.column_stack([p_mw, own.reserves[listed], participation[listed], island]) + 0.0)
        keys += zone.keys_of(listed)
    index = pd.MultiIndex.from_arrays(key_columns(keys), names=["element", "index"])
    frame = pd.DataFrame(np.vstack(parts), index, ["p_mw", *RESERVE_COLUMNS, "participation", "island"])
    frame["island"] = frame["island"].astype(int)
    if model.schedule is not None:
        frame["scheduled_p_mw"] = [model.schedule[name].at[label] for name, label in keys]
    return frame


def listed_units(zone: Zone, dispatch: ZoneDispatch) -> Ints:
    """One for each element. A load among the outages is a fixed unit too; if it sheds, that unit stands for both."""
    if not len(zone.loads):
        return zone.elements
    policies = dispatch.policies
    is_used = dispatch.p != 0
    is_used[policies.units] |= policies.alpha.any(axis=0) | policies.delta.any(axis=0)
    shedding = zone.shedding[is_used[zone.shedding]]
    shed_keys = set(zone.keys_of(shedding))
    elements = [unit for unit in zone.elements.tolist() if zone.keys[unit] not in shed_keys]
    return np.append(elements, shedding).astype(int)


def plant_frame(model: GridModel, dispatch: Dispatch, support: Support) -> pd.DataFrame:
    uncertainty = dispatch.uncertainty
    element, index = key_columns(model.plant_keys)
    axes, errors = np.eye(len(index)), dispatch.zones[0].outcomes
    columns = {
        "element": element,
        "element_index": index,
        "p_mw": uncertainty.forecast,
        "lowest_mw": uncertainty.forecast - errors.maximum(-axes),
        "highest_mw": uncertainty.forecast + errors.maximum(axes),
        "support_low_mw": nan_for_infinite(support.low),
        "support_high_mw": nan_for_infinite(support.high),
        "cap_mw": nan_for_infinite(uncertainty.caps),
        "expected_spill_mw": uncertainty.spill,
    }
    return pd.DataFrame(columns)


def binding_frame(model: GridModel, dispatch: Dispatch, curative: bool) -> pd.DataFrame:
    rows = []
    for zone, own in zip(model.zones, dispatch.zones, strict=True):
        limits = own.prices.limits
        ratings = own.problem.stated_rating(limits.branch, limits.state, limits.side)
        for branch, state, sign, *numbers in zip(
            limits.branch, limits.state, limits.sign, ratings, own.prices.limit, strict=True
        ):
            keys = *model.branch_key(zone, branch), *model.outage_key(zone, state)
            rows.append((*keys, "forward" if sign > 0 else "backward", *numbers, *[stage_of(zone, state)] * curative))
    names = ["element", "element_index", "outage_element", "outage_index", "direction", "limit_mw", "price_eur_per_mw"]
    frame = pd.DataFrame(rows, columns=names + ["stage"] * curative)
    return frame.sort_values(names[-1], ascending=False, ignore_index=True)


def stage_of(zone: Zone, state: int) -> str:
    return "intact" if state == 0 else "after_actions" if zone.problem.states.acted[state] else "at_once"


def reserve_price_frame(model: GridModel, dispatch: Dispatch) -> pd.DataFrame:
    prices = np.zeros((len(model.circuit.references), len(PRODUCTS)))
    for zone, own in zip(model.zones, dispatch.zones, strict=True):
        prices[zone.islands] = own.prices.reserve + 0.0
    return pd.DataFrame(prices, columns=[f"{product}_eur_per_mw" for product in PRODUCTS]).rename_axis("island")


def bus_prices(model: GridModel, dispatch: Dispatch) -> np.ndarray:
    """For each bus of the net; NaN at a dead one."""
    by_node = np.full(len(model.network.injection) + 1, np.nan)
    for zone, own in zip(model.zones, dispatch.zones, strict=True):
        by_node[zone.nodes] = own.node_prices()
    return by_node[model.network.node_of_bus.to_numpy()]
