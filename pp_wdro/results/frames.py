"""A solved dispatch as labelled tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_wdro.arrays import nan_for_infinite
from pp_wdro.dispatch.problem import PRODUCTS
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.grid.model import GridModel, Zone
from pp_wdro.grid.tables import INJECTION_SIGN, key_columns
from pp_wdro.search.grid_solver import Dispatch
from pp_wdro.uncertainty.support import Support

RESERVE_COLUMNS = [f"reserve_{product}_mw" for product in PRODUCTS]
_NEGLIGIBLE = 1e-12


def unit_frame(model: GridModel, dispatch: Dispatch) -> pd.DataFrame:
    """By (element, index). `p_mw` counts as in the element's own table; reserves count as injection."""
    parts = []
    for number, (island, solution) in enumerate(zip(model.zones, dispatch.zones, strict=True)):
        participation = np.zeros(len(solution.p))
        participation[solution.policies.units] = solution.policies.alpha[0]
        p_mw = solution.p * [INJECTION_SIGN[name] for name, _ in island.unit_keys] + 0.0
        parts.append(np.column_stack([p_mw, solution.reserves, participation, np.full(len(p_mw), number)]))
    keys = key_columns([key for island in model.zones for key in island.unit_keys])
    index = pd.MultiIndex.from_arrays(keys, names=["element", "index"])
    frame = pd.DataFrame(np.vstack(parts), index, ["p_mw", *RESERVE_COLUMNS, "participation", "island"])
    return frame.astype({"island": int})


def participation_frame(model: GridModel, dispatch: Dispatch) -> pd.DataFrame:
    parts = [_own_policies(model, *pair) for pair in zip(model.zones, dispatch.zones, strict=True)]
    names = ["outage_element", "outage_index", "element", "element_index", "participation", "redispatch_mw"]
    return pd.DataFrame({name: np.concatenate(arrays) for name, *arrays in zip(names, *parts, strict=True)})


def _own_policies(model: GridModel, island: Zone, solution: ZoneDispatch) -> list[np.ndarray]:
    """Each state that differs lists its lost units, and every unit that responds in it or in the intact grid."""
    policies, every = solution.policies, solution.problem.states
    states = np.flatnonzero(policies.row > 0)
    other_alpha = (np.abs(policies.alpha[policies.row[states]] - policies.alpha[0]) > _NEGLIGIBLE).any(axis=1)
    states = states[other_alpha | every.loses_units[states]]
    alpha, delta = policies.alpha[policies.row[states]], policies.delta[policies.row[states]]
    responds = (alpha > 0) | (delta != 0) | (policies.alpha[0] > 0)
    row, column = np.nonzero(responds & ~every.is_lost(states, policies.units))
    losing, slot = np.nonzero(every.lost[states] >= 0)
    gone = every.lost[states[losing], slot]
    order = np.argsort(np.append(losing, row), kind="stable")
    units = np.append(gone, policies.units[column])[order]
    outages = key_columns([model.outage_key(island, state) for state in states])
    return [
        *(part[np.append(losing, row)[order]] for part in outages),
        *(part[units] for part in key_columns(island.unit_keys)),
        np.append(np.zeros(len(losing)), alpha[row, column])[order],
        np.append(-solution.p[gone], delta[row, column])[order] + 0.0,
    ]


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


def binding_frame(model: GridModel, dispatch: Dispatch) -> pd.DataFrame:
    rows = []
    for island, solution in zip(model.zones, dispatch.zones, strict=True):
        limits = solution.prices.limits
        ratings = island.problem.rating(limits.branch, limits.state)
        for branch, state, sign, *numbers in zip(
            limits.branch, limits.state, limits.sign, ratings, solution.prices.limit, strict=True
        ):
            direction = "forward" if sign > 0 else "backward"
            rows.append((*model.branch_key(island, branch), *model.outage_key(island, state), direction, *numbers))
    names = ["element", "element_index", "outage_element", "outage_index", "direction", "limit_mw", "price_eur_per_mw"]
    return pd.DataFrame(rows, columns=names).sort_values(names[-1], ascending=False, ignore_index=True)


def reserve_price_frame(dispatch: Dispatch) -> pd.DataFrame:
    prices = [island.prices.reserve + 0.0 for island in dispatch.zones]
    return pd.DataFrame(prices, columns=[f"{product}_eur_per_mw" for product in PRODUCTS]).rename_axis("island")


def bus_prices(model: GridModel, dispatch: Dispatch) -> np.ndarray:
    """For each bus of the net; NaN at a dead one."""
    by_node = np.full(len(model.network.injection) + 1, np.nan)
    for island, solution in zip(model.zones, dispatch.zones, strict=True):
        by_node[island.nodes] = solution.bus_prices()
    return by_node[model.network.node_of_bus.to_numpy()]
