"""What happens after each outage, as labelled tables: the units' responses, and the operator's actions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.tables import INJECTION_SIGN, key_columns
from pp_wdro.grid.zones import Zone
from pp_wdro.search.dispatch import Dispatch

_KEYS = {"outage_element": object, "outage_index": int, "element": object, "element_index": int}
ACTION_COLUMNS = {**_KEYS, "quantity": object, "before": float, "after": float}
CONTROL_COLUMNS = {"element": object, "element_index": int, "quantity": object, "before": float, "after": float}
_NEGLIGIBLE = 1e-12
_LEAST_ACTION_MW = 1e-7


def participation_frame(model: GridModel, dispatch: Dispatch) -> pd.DataFrame:
    parts = [_own_policies(model, *pair) for pair in zip(model.zones, dispatch.zones, strict=True)]
    names = [*_KEYS, "participation", "redispatch_mw"]
    return pd.DataFrame({name: np.concatenate(arrays) for name, *arrays in zip(names, *parts, strict=True)})


def _own_policies(model: GridModel, zone: Zone, dispatch: ZoneDispatch) -> list[np.ndarray]:
    """Each outage that differs lists its lost units, and every unit that responds at once or in the intact grid."""
    policies, lost, count = dispatch.policies, dispatch.problem.states.lost, len(zone.unit_keys)
    states = np.flatnonzero((policies.row > 0) & ~dispatch.problem.states.acted)
    other_alpha = (np.abs(policies.alpha[policies.row[states]] - policies.alpha[0]) > _NEGLIGIBLE).any(axis=1)
    states = states[other_alpha | (lost.counts[states] > 0)]
    alpha, delta = policies.alpha[policies.row[states]], policies.delta[policies.row[states]]
    responds = (alpha > 0) | (delta != 0) | (policies.alpha[0] > 0)
    row, column = np.nonzero(responds & ~lost.mask(states, policies.units) & (policies.units < count))
    losing, lost_unit = lost.among(states, np.arange(count))
    order = np.argsort(np.append(losing, row), kind="stable")
    units = np.append(lost_unit, policies.units[column])[order]
    outages = key_columns([model.outage_key(zone, state) for state in states])
    return [
        *(part[np.append(losing, row)[order]] for part in outages),
        *(part[units] for part in key_columns(zone.unit_keys)),
        np.append(np.zeros(len(losing)), alpha[row, column])[order],
        np.append(-dispatch.p[lost_unit], delta[row, column])[order] + 0.0,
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
    for row, column in np.argwhere(np.abs(after - before) > _LEAST_ACTION_MW).tolist():
        unit, values = policies.units[column], (before[row, column], after[row, column])
        if unit < len(zone.unit_keys):
            key = zone.unit_keys[unit]
            quantity = "p_mw"
            settings = [INJECTION_SIGN[key[0]] * value + 0.0 for value in values]
        else:
            lever = zone.levers[unit - len(zone.unit_keys)]
            key = lever.key
            quantity = lever.column
            settings = [lever.setting(value) for value in values]
        if settings[0] != settings[1]:
            label = states.label[acted[row]]
            yield label, *model.outages[label].key, *key, quantity, *settings


def control_frame(model: GridModel, dispatch: Dispatch) -> pd.DataFrame:
    """Each control's setting in the net's tables, and in the dispatch."""
    settings = model.settings([zone.p for zone in dispatch.zones])
    rows = [(*each.key, each.column, each.present, settings[each.key]) for each in model.levers]
    return _frame(rows, CONTROL_COLUMNS)


def _frame(rows: list[tuple[Any, ...]], columns: dict[str, Any]) -> pd.DataFrame:
    cells = zip(*rows, strict=True) if rows else [()] * len(columns)
    return pd.DataFrame({name: np.array(own, dtype) for (name, dtype), own in zip(columns.items(), cells, strict=True)})
