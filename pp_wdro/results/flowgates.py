"""`res_flowgate`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import nan_for_infinite
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.tables import key_columns
from pp_wdro.grid.zones import Zone
from pp_wdro.problem.states import EMERGENCY, INTACT_STATE
from pp_wdro.search.dispatch import Dispatch
from pp_wdro.solving.last_check import Checked, CheckedZone

COLUMNS = [
    *("p_mw", "lowest_mw", "highest_mw", "lowest_mw_nminus1", "highest_mw_nminus1", "worst_element", "worst_index"),
    *("overload_mw", "intact_overload_mw", "price_eur_per_mw"),
]


def flowgate_frame(model: GridModel, dispatch: Dispatch, checked: Checked) -> pd.DataFrame:
    """By the index of `net.flowgate`, for those in service."""
    zones = zip(model.zones, dispatch.zones, checked.zones, strict=True)
    parts = [_of_zone(model, zone, own, found) for zone, own, found in zones if zone.gates]
    return pd.concat(parts).sort_index() if parts else pd.DataFrame(columns=COLUMNS)


def _has_distant_outages(model: GridModel, zone: Zone) -> bool:
    """Those in other zones leave this one's flows as they are in the intact grid."""
    states = zone.problem.states.of_outages(len(model.outages))
    return any(
        not outage.skipped and state == INTACT_STATE for outage, state in zip(model.outages, states, strict=True)
    )


def _of_zone(model: GridModel, zone: Zone, dispatch: ZoneDispatch, checked: CheckedZone) -> pd.DataFrame:
    gates, flows = zone.problem.network.gates, checked.gates
    assert flows is not None
    if _has_distant_outages(model, zone):
        flows = flows._replace(
            after_outages=np.maximum(flows.after_outages, flows.intact),
            worst_state=np.where(flows.intact > flows.after_outages, INTACT_STATE, flows.worst_state),
        )
    room = zone.problem.ratings[EMERGENCY][:, gates] - np.nan_to_num(flows.after_outages, neginf=0.0)
    # Without a limit after outages, the worst is the one with the largest flow.
    tighter_side = np.where(np.isinf(room).all(axis=0), flows.after_outages.argmax(axis=0), room.argmin(axis=0))
    worst_states = flows.worst_state[tighter_side, np.arange(len(gates))]
    worst_element, worst_index = key_columns([model.outage_key(zone, state) for state in worst_states.tolist()])
    prices = np.bincount(dispatch.prices.limits.branch, dispatch.prices.limit, zone.problem.branch_count)
    columns = {
        "p_mw": flows.at_forecast,
        "lowest_mw": -flows.intact[1],
        "highest_mw": flows.intact[0],
        "lowest_mw_nminus1": nan_for_infinite(-flows.after_outages[1]),
        "highest_mw_nminus1": nan_for_infinite(flows.after_outages[0]),
        "worst_element": worst_element,
        "worst_index": worst_index,
        "overload_mw": checked.overloads.worst[gates],
        "intact_overload_mw": checked.overloads.intact[gates],
        "price_eur_per_mw": prices[gates].astype(float),
    }
    return pd.DataFrame(columns, [gate.key[1] for gate in zone.gates])
