"""What happens after each outage, as labelled tables: the units' responses, and the operator's actions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.tolerances import NO_FACTOR, SOLVER_MW
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.tables import key_columns
from pp_wdro.grid.zones import Zone
from pp_wdro.problem.policies import INTACT_ROW
from pp_wdro.results.frames import listed_units
from pp_wdro.search.dispatch import Dispatch

_KEYS = {"outage_element": object, "outage_index": int, "element": object, "element_index": int}
ACTION_COLUMNS = {**_KEYS, "quantity": object, "before": float, "after": float}
CONTROL_COLUMNS = {"element": object, "element_index": int, "quantity": object, "before": float, "after": float}


def participation_frame(model: GridModel, dispatch: Dispatch) -> pd.DataFrame:
    parts = [_own_policies(model, *pair) for pair in zip(model.zones, dispatch.zones, strict=True)]
    names = [*_KEYS, "participation", "redispatch_mw"]
    return pd.DataFrame({name: np.concatenate(arrays) for name, *arrays in zip(names, *parts, strict=True)})


def _own_policies(model: GridModel, zone: Zone, dispatch: ZoneDispatch) -> list[np.ndarray]:
    """Each outage that differs lists its lost units, and every unit that responds at once or in the intact grid."""
    policies, lost = dispatch.policies, dispatch.problem.states.lost
    listed = listed_units(zone, dispatch)
    states = np.flatnonzero((policies.row != INTACT_ROW) & ~dispatch.problem.states.acted)
    other_alpha = (np.abs(policies.alpha[policies.row[states]] - policies.intact_alpha) > NO_FACTOR).any(axis=1)
    states = states[other_alpha | (lost.counts[states] > 0)]
    alpha, delta = policies.alpha[policies.row[states]], policies.delta[policies.row[states]]
    responds = (alpha > 0) | (delta != 0) | (policies.intact_alpha > 0)
    row, column = np.nonzero(responds & ~lost.mask(states, policies.units) & np.isin(policies.units, listed))

    # A lost unit gives up all that it injects. For a shed load, that is minus what is served.
    losing, position = lost.among(states, listed)
    injection = dispatch.p.copy()
    injection[zone.shedding] -= zone.loads.demand
    order = np.argsort(np.append(losing, row), kind="stable")
    units = np.append(listed[position], policies.units[column])[order]
    outages = key_columns([model.outage_key(zone, state) for state in states.tolist()])
    return [
        *(part[np.append(losing, row)[order]] for part in outages),
        *(part[units] for part in key_columns(zone.keys)),
        np.append(np.zeros(len(losing)), alpha[row, column])[order],
        np.append(-injection[listed[position]], delta[row, column])[order] + 0.0,
    ]


def action_frame(model: GridModel, dispatch: Dispatch) -> pd.DataFrame:
    """A row for each curative move, in the order of the outages. p_mw is at the forecast, as in the element's table."""
    rows = [row for pair in zip(model.zones, dispatch.zones, strict=True) for row in _actions(model, *pair)]
    return _frame([row[1:] for row in sorted(rows, key=lambda row: row[0])], ACTION_COLUMNS)


def _actions(model: GridModel, zone: Zone, dispatch: ZoneDispatch) -> Iterator[tuple[Any, ...]]:
    policies, states = dispatch.policies, dispatch.problem.states
    acted = np.flatnonzero(states.acted & (policies.row != policies.row[states.at_once]))
    before, after = (
        dispatch.p[policies.units] + policies.delta[policies.row[each]] for each in (states.at_once[acted], acted)
    )
    for row, column in np.argwhere(np.abs(after - before) > SOLVER_MW).tolist():
        unit = int(policies.units[column])
        settings = zone.setting(unit, before[row, column]), zone.setting(unit, after[row, column])
        if settings[0] != settings[1]:
            label = states.label[acted[row]]
            quantity = zone.levers[unit].column if unit in zone.levers else "p_mw"
            yield label, *model.outages[label].key, *zone.keys[unit], quantity, *settings


def control_frame(model: GridModel, dispatch: Dispatch) -> pd.DataFrame:
    """Each control's setting in the net's tables, and in the dispatch."""
    settings = model.settings([zone.p for zone in dispatch.zones])
    rows = [(*each.key, each.column, each.present, settings[each.key]) for each in model.levers]
    return _frame(rows, CONTROL_COLUMNS)


def _frame(rows: list[tuple[Any, ...]], columns: dict[str, Any]) -> pd.DataFrame:
    cells = zip(*rows, strict=True) if rows else [()] * len(columns)
    return pd.DataFrame({name: np.array(own, dtype) for (name, dtype), own in zip(columns.items(), cells, strict=True)})
