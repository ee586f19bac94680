"""What the dispatch that misses least is short of: as the table `InfeasibleDispatch.shortfalls`, and in words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Ints
from pp_wdro.diagnosis.remedies import blamed_for_rating, blamed_for_reserve
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.errors import mw_text
from pp_wdro.grid.model import INTACT, GridModel
from pp_wdro.grid.tables import Key, Net, describe
from pp_wdro.grid.zones import Zone
from pp_wdro.problem.units import PRODUCTS
from pp_wdro.search.dispatch import Dispatch

SHOWN = 5
COLUMNS = ["outage_element", "outage_index", "limit", "element", "element_index", "missing_mw"]
_LIMITS = {
    "supply": "the units cannot supply the demand, by {} MW",
    "surplus": "the units cannot go low enough for the demand, by {} MW",
    "reserve_up": "{} MW of up reserve is missing",
    "reserve_down": "{} MW of down reserve is missing",
    "reserve_con": "{} MW of contingency reserve is missing",
    "reserve_con_down": "{} MW of downward contingency reserve is missing",
}


def shortfall_table(model: GridModel, failed: Dispatch) -> pd.DataFrame:
    """A limit has a row for each outage that is to blame for it."""
    rows = [row for pair in zip(model.zones, failed.zones, strict=True) for row in _rows(model, *pair)]
    table = pd.DataFrame(rows, columns=COLUMNS)
    return table.sort_values("missing_mw", ascending=False, kind="stable", ignore_index=True)


def _rows(model: GridModel, zone: Zone, dispatch: ZoneDispatch) -> Iterator[tuple[Any, ...]]:
    def outages_of(states: Ints) -> list[Key]:
        return list(dict.fromkeys(model.outage_key(zone, state) for state in states.tolist())) or [INTACT]

    for island, power in enumerate(dispatch.missing_power):
        place = _place_of_island(model, int(zone.islands[island]))
        if power:
            yield *INTACT, "supply" if power > 0 else "surplus", *place, abs(power)
        for product in np.flatnonzero(dispatch.missing_reserve[island]).tolist():
            for outage in outages_of(blamed_for_reserve(dispatch, island, product)):
                yield *outage, f"reserve_{PRODUCTS[product]}", *place, dispatch.missing_reserve[island, product]
    for branch in np.flatnonzero(dispatch.missing_rating).tolist():
        for outage in outages_of(blamed_for_rating(dispatch, branch)):
            yield *outage, "rating", *model.branch_key(zone, branch), dispatch.overload[branch]


def _place_of_island(model: GridModel, island: int) -> Key:
    """What one of several islands lacks as a whole is filed under one of its buses."""
    if len(model.circuit.references) == 1:
        return "grid", -1
    node_of_bus = model.network.node_of_bus
    buses = node_of_bus.index[node_of_bus.isin(np.flatnonzero(model.circuit.island == island))]
    return "bus", int(buses[0])


def shortfall_lines(net: Net, shortfalls: pd.DataFrame) -> list[str]:
    lines = [f"- {_sentence(net, row)}" for row in shortfalls.head(SHOWN).itertuples()]
    if len(shortfalls) > SHOWN:
        lines.append(f"- and {len(shortfalls) - SHOWN} more")
    return lines


def _sentence(net: Net, row: Any) -> str:
    outage = row.outage_element, row.outage_index
    state = "In the intact grid" if outage == INTACT else f"After the loss of {describe(net, outage)}"
    if row.limit == "rating":
        return f"{state}, {describe(net, (row.element, row.element_index))} is {mw_text(row.missing_mw)} MW short."
    place = f" in the island of {describe(net, ('bus', row.element_index))}" if row.element == "bus" else ""
    return f"{state}, {_LIMITS[row.limit].format(mw_text(row.missing_mw))}{place}."
