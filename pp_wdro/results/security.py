"""The last check of a dispatch: every worst loading, found afresh, and the certified risk."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.clock import Clock
from pp_wdro.dispatch.loading import WorstLoading
from pp_wdro.dispatch.margins import Margins
from pp_wdro.errors import SolverError
from pp_wdro.grid.model import INTACT, GridModel
from pp_wdro.grid.tables import key_columns
from pp_wdro.search.grid_solver import Dispatch

SECURED, OVERLOADED = "secured", "overloaded"
WITH_POLICY = (SECURED, OVERLOADED)


class Security(NamedTuple):
    branches: pd.DataFrame  # the rated ones
    outages: pd.DataFrame
    risk: float


def skipped_outages(outages: pd.DataFrame) -> pd.DataFrame:
    return outages[~outages["status"].isin(WITH_POLICY)].copy()


def check_security(model: GridModel, dispatch: Dispatch, theta: float, clock: Clock) -> Security:
    branches, outages = _worst_loadings(model, dispatch, clock)
    if not (capped := dispatch.uncertainty).labels:
        return Security(branches, outages, float(branches["overload_mw"].any()))
    margins = Margins(dispatch.zones, capped.samples, capped.support, clock)
    return Security(branches, outages, margins.certified_risk(theta))


def _worst_loadings(model: GridModel, dispatch: Dispatch, clock: Clock) -> tuple[pd.DataFrame, pd.DataFrame]:
    percent, overloaded = np.full(len(model.outages), np.nan), np.zeros(len(model.outages), dtype=bool)
    intact_percent, intact_overloaded = np.full(len(model.zones), np.nan), np.zeros(len(model.zones), dtype=bool)
    outage_element, outage_index = key_columns([*(outage.key for outage in model.outages), INTACT])
    branches = []
    for number, (island, solution) in enumerate(zip(model.zones, dispatch.zones, strict=True)):
        problem, nominal = island.problem, model.ratings.nominal[island.branches]
        loading = WorstLoading(solution.flows(clock), nominal)
        if problem.overload_cost is None and loading.overload_mw.any():
            element, index = model.branch_key(island, int(loading.overload_mw.argmax()))
            raise SolverError(
                f"The solver's dispatch failed the final check: {element} {index} is over its rating by "
                f"{loading.overload_mw.max():.3g} MW. Look for extreme values among reactances, limits and costs."
            )
        by_state, failing = np.where(loading.by_state < 0, np.nan, 100 * loading.by_state), loading.overloaded_states()
        percent[problem.states.label[1:]], overloaded[problem.states.label[1:]] = by_state[1:], failing[1:]
        intact_percent[number], intact_overloaded[number] = by_state[0], failing[0]
        rated, worst = problem.rated, problem.states.label[loading.worst_state[problem.rated]]
        columns = {
            "element": model.network.element[island.branches[rated]],
            "element_index": model.network.index[island.branches[rated]],
            "worst_loading_percent": 100 * loading.worst_mw[rated] / nominal[rated],
            "worst_element": outage_element[worst],
            "worst_index": outage_index[worst],
            "overload_mw": loading.overload_mw[rated],
        }
        branches.append(pd.DataFrame(columns))

    # While one island suffers an outage, the others stay intact.
    island_of = np.array([-1 if outage.skipped else outage.island for outage in model.outages], dtype=int)
    for number in range(len(model.zones)):
        elsewhere = (island_of >= 0) & (island_of != number)
        percent[elsewhere] = np.fmax(percent[elsewhere], intact_percent[number])
        overloaded[elsewhere] |= intact_overloaded[number]
    status = [o.skipped or (OVERLOADED if bad else SECURED) for o, bad in zip(model.outages, overloaded, strict=True)]
    outages = {
        "element": outage_element[:-1],
        "element_index": outage_index[:-1],
        "status": np.array(status, dtype=object),
        "worst_loading_percent": percent,
    }
    return pd.concat(branches, ignore_index=True), pd.DataFrame(outages)
