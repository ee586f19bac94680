"""The load that a dispatch sheds in advance, arms, and drops after each outage."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Floats
from pp_wdro.base.tolerances import CUT_MW
from pp_wdro.grid.model import GridModel
from pp_wdro.problem.units import CON, UP
from pp_wdro.search.dispatch import Dispatch

COLUMNS = {"element": object, "element_index": int, "demand_mw": float, "shed_mw": float, "armed_mw": float}


def shedding_frame(model: GridModel, dispatch: Dispatch) -> pd.DataFrame:
    """A row for each load with anything shed or armed, the most shed first."""
    parts = [np.zeros((0, 4))]
    for zone, own in zip(model.zones, dispatch.zones, strict=True):
        armed = own.reserves[zone.shedding][:, [UP, CON]].sum(axis=1)
        parts.append(np.column_stack([zone.loads.index, zone.loads.demand, own.p[zone.shedding], armed]))
    rows = np.vstack(parts)
    rows = rows[(rows[:, 2:] > CUT_MW).any(axis=1)] + 0.0
    rows = rows[np.lexsort((rows[:, 0], -rows[:, 3], -rows[:, 2]))]
    columns = [["load"] * len(rows), *rows.T]
    return pd.DataFrame({name: np.array(own, kind) for (name, kind), own in zip(COLUMNS.items(), columns, strict=True)})


def dropped_after_outages(model: GridModel, dispatch: Dispatch) -> Floats:
    """By outage: the armed MW that go at the forecast, in the stage that drops the most."""
    dropped = np.zeros(len(model.outages))
    for zone, own in zip(model.zones, dispatch.zones, strict=True):
        policies, states = own.policies, zone.problem.states
        sheds = own.problem.units.is_shedding[policies.units]
        by_state = np.maximum(policies.delta[:, sheds], 0.0).sum(axis=1)[policies.row]
        dropped += by_state[states.stages(states.of_outages(len(dropped)))].max(axis=1, initial=0.0)
    return dropped
