"""The load and the generation that outages take, at the forecast."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Floats
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.grid.demand import load_and_generation
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.operating_point import operating_point
from pp_wdro.grid.power_flow import FLOW_RESULTS
from pp_wdro.grid.tables import INJECTION_SIGN, Net, describe
from pp_wdro.search.dispatch import Dispatch


class Uncovered(NamedTuple):
    """The most that any skipped outage takes."""

    outage: str
    lost_mw: float


class Unreplaced(NamedTuple):
    """The skipped outage whose loss is farthest beyond the outage reserve that is left in its islands."""

    kind: str  # "generation" or "load", whichever it takes more of
    net_mw: float
    reserve_mw: float


class Coverage(NamedTuple):
    """What the summary needs beside the tables."""

    uncovered: dict[str, Uncovered]  # by kind
    unreplaced: Unreplaced | None = None
    adding_overloads: int = 0  # outages that overload a branch which the intact grid does not
    unrated_branches: int = 0


def lost_power(model: GridModel, dispatch: Dispatch) -> Floats:
    """Two rows, by outage: load, and generation. What a link carries is neither."""
    point = operating_point(model, [zone.p for zone in dispatch.zones], dispatch.uncertainty.forecast)
    totals = np.array([outage.fixed_mw for outage in model.outages]).reshape(-1, 2)
    lost = [(label, key) for label, outage in enumerate(model.outages) for key in outage.lost if key[0] != "dcline"]
    injections = np.array([INJECTION_SIGN[key[0]] * point[key] for _, key in lost])
    amounts = load_and_generation(np.array([key[0] == "load" for _, key in lost]), injections)
    np.add.at(totals, np.array([label for label, _ in lost], dtype=int), amounts.T)
    if any(len(zone.loads) for zone in model.zones):
        totals[:, 0] -= _shed_before_cut_off(model, dispatch)
    return totals.T + 0.0


def _shed_before_cut_off(model: GridModel, dispatch: Dispatch) -> Floats:
    """By outage. The fixed loads that it takes are counted in full, though part of them was not served."""
    shed = np.zeros(len(model.outages))
    for zone, own in zip(model.zones, dispatch.zones, strict=True):
        mw = own.p[zone.shedding]
        loads = list(zip(zone.loads[mw > 0].keys, zone.loads.node[mw > 0].tolist(), mw[mw > 0].tolist(), strict=True))
        for label, outage in enumerate(model.outages):
            if outage.damage.cut_off:
                cut_off = set(outage.damage.cut_off)
                shed[label] += sum(mw for key, node, mw in loads if node in cut_off and key not in outage.lost)
    return shed


def coverage(net: Net, model: GridModel, outages: pd.DataFrame, units: pd.DataFrame, adding_overloads: int) -> Coverage:
    labels = [label for label, outage in enumerate(model.outages) if outage.skipped]
    lost = {kind: outages[f"lost_{kind}_mw"].to_numpy()[labels] for kind in ("generation", "load")}
    uncovered = {
        kind: Uncovered(describe(net, model.outages[labels[amounts.argmax()]].key), float(amounts.max()))
        for kind, amounts in lost.items()
        if amounts.max(initial=0.0) > VIOLATION_MW
    }
    is_unrated = np.isinf(model.ratings.nominal) & np.isin(model.network.element, list(FLOW_RESULTS))
    found = Coverage(uncovered, None, adding_overloads, int(is_unrated.sum()))
    for kind, sign, column in (("generation", 1, "reserve_con_mw"), ("load", -1, "reserve_con_down_mw")):
        held, by_island = dict(units[column].items()), np.bincount(units["island"], units[column]).tolist()
        left = [
            sum(by_island[island] for island in outage.islands) - sum(held.get(key, 0.0) for key in outage.lost)
            for outage in (model.outages[label] for label in labels)
        ]
        net_mw = sign * (lost["generation"] - lost["load"])
        if (lacking := net_mw - left).max(initial=0.0) > VIOLATION_MW:
            worst = lacking.argmax()
            return found._replace(unreplaced=Unreplaced(kind, float(net_mw[worst]), max(left[worst], 0.0)))
    return found
