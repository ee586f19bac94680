"""What the AC flows of a corrected dispatch add to its results."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.ac.comparison import STATE_COLUMNS
from pp_wdro.ac.findings import branch_losses_mw
from pp_wdro.ac.loop import Correction
from pp_wdro.grid.tables import Key, key_columns
from pp_wdro.results.security import AC_DIVERGED, WITH_POLICY, WORST, WORST_TEMPORARY, Security


def in_ac(security: Security, correction: Correction) -> Security:
    """With the loadings of the AC flows in place of the model's, and the outages that have no AC solution marked."""
    model, comparisons = correction.solved.inputs.model, correction.comparisons
    keys = [model.outage_key(own.zone, state) for own in comparisons for state in own.worst_state[1].tolist()]
    columns = dict(zip(("worst_element", "worst_index"), key_columns(keys), strict=True))
    columns |= dict(zip((WORST_TEMPORARY, WORST), np.hstack([own.worst for own in comparisons]), strict=True))
    branches = security.branches.assign(**{name: own for name, own in columns.items() if name in security.branches})

    outages, by_zone = security.outages.copy(), []
    for own in comparisons:
        states, first = own.zone.problem.states, np.zeros(len(outages), dtype=int)
        first[states.label[1:]] = states.at_once[1:]
        last = states.final[first]
        loading, _, _, slack = own.by_state[last].T
        low, high = np.minimum(*own.by_state[[first, last], 1]), np.maximum(*own.by_state[[first, last], 2])
        diverged = own.diverged[first] | own.diverged[last]
        by_zone.append([diverged, own.worst_by_state[first], own.worst_by_state[last], loading, -low, high, slack])
    diverged, temporary, worst, loading, low, high, _ = np.fmax.reduce(by_zone)
    values = temporary, worst, loading, -low, high, np.sum(by_zone, axis=0)[-1]
    is_known = outages["status"].isin(WITH_POLICY) & (diverged == 0)
    for name, column in zip((WORST_TEMPORARY, WORST, *STATE_COLUMNS), values, strict=True):
        if name in outages or name in STATE_COLUMNS:
            outages[name] = np.where(is_known, column, np.nan)
    outages.loc[diverged > 0, "status"] = AC_DIVERGED
    return security._replace(branches=branches, outages=outages)


def with_unsolved(security: Security, unsolved: list[Key]) -> Security:
    """With these outages too marked as having no AC solution."""
    outages = security.outages.copy()
    rows = pd.MultiIndex.from_frame(outages[["element", "element_index"]]).isin(unsolved)
    outages.loc[rows, outages.columns.intersection([WORST_TEMPORARY, WORST, *STATE_COLUMNS])] = np.nan
    outages.loc[rows, "status"] = AC_DIVERGED
    return security._replace(outages=outages)


def ac_figures(correction: Correction, outages: pd.DataFrame) -> dict[str, Any]:
    dc_cost, cost = (sum(each.dispatch.costs.values()) for each in (correction.dc, correction.solved))
    by_state = np.vstack([own.by_state for own in correction.comparisons])
    return {
        "rounds": correction.rounds,
        "dc_cost": dc_cost,
        "added_cost": cost - dc_cost,
        "losses_mw": branch_losses_mw(correction),
        "slack_error_mw": float(np.abs(correction.flows.intact.flow.slack_mw).max()),
        "min_vm_pu": float(np.nanmin(by_state[:, 1])),
        "max_vm_pu": float(np.nanmax(by_state[:, 2])),
        "diverged_outages": int((outages["status"] == AC_DIVERGED).sum()),
        "engine": "lightsim2grid" if correction.flows.lightsim else "runpp",
    }
