"""What the last check found, as tables of the branches and of the outages."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.certificate.loading import NO_LOADING, WorstLoading
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.tables import key_columns
from pp_wdro.grid.zones import Zone
from pp_wdro.results.flowgates import flowgate_frame
from pp_wdro.results.lost_power import lost_power
from pp_wdro.results.shedding import dropped_after_outages
from pp_wdro.solving.last_check import Checked, CheckedZone
from pp_wdro.solving.solve import Solved

SECURED, LOAD_LOST, OVERLOADED = "secured", "load_lost", "overloaded"
LOAD_SHED = "load_shed"  # every limit holds, but only because armed load is dropped
AC_DIVERGED = "ac_diverged"
WITH_POLICY = (SECURED, LOAD_LOST, LOAD_SHED, OVERLOADED, AC_DIVERGED)
WORST, WORST_TEMPORARY = "worst_loading_percent", "worst_temporary_loading_percent"


class Security(NamedTuple):
    branches: pd.DataFrame  # the rated ones
    flowgates: pd.DataFrame
    outages: pd.DataFrame
    adds_overload: Bools  # by outage: whether it overloads a branch that the intact grid does not
    risk: float
    radius: float


def skipped_outages(outages: pd.DataFrame) -> pd.DataFrame:
    return outages[~outages["status"].isin(WITH_POLICY)].copy()


def security_tables(solved: Solved, checked: Checked) -> Security:
    model = solved.inputs.model
    parts = [_branch_table(model, *pair) for pair in zip(model.zones, checked.zones, strict=True)]
    outages, adds_overload = _outage_table(solved, checked)
    flowgates = flowgate_frame(model, solved.dispatch, checked)
    return Security(
        pd.concat(parts, ignore_index=True), flowgates, outages, adds_overload, checked.risk, checked.radius
    )


def _branch_table(model: GridModel, zone: Zone, checked: CheckedZone) -> pd.DataFrame:
    rated = zone.problem.rated_branches
    nominal = zone.of_branches(model.ratings.nominal)[rated]
    worst_outages = [model.outage_key(zone, state) for state in checked.final.worst_state[rated].tolist()]
    worst_element, worst_index = key_columns(worst_outages)
    columns = {
        "element": model.network.element[zone.branches[rated]],
        "element_index": model.network.index[zone.branches[rated]],
        WORST: 100 * checked.final.worst_mw[rated] / nominal,
        "worst_element": worst_element,
        "worst_index": worst_index,
        "overload_mw": checked.overloads.worst[rated],
        "intact_overload_mw": checked.overloads.intact[rated],
    }
    if checked.at_once is not None:
        columns[WORST_TEMPORARY] = 100 * checked.at_once.worst_mw[rated] / nominal
    return pd.DataFrame(columns)


def _outage_table(solved: Solved, checked: Checked) -> tuple[pd.DataFrame, Bools]:
    model = solved.inputs.model
    count = len(model.outages)
    names = [WORST, WORST_TEMPORARY] if solved.inputs.options.curative else [WORST]
    percents = {name: np.full(count, np.nan) for name in names}
    is_overloaded, adds_overload = np.zeros((2, count), dtype=bool)
    for problem, zone in zip(model.problems, checked.zones, strict=True):
        at_once = problem.states.of_outages(count)
        final = problem.states.final[at_once]
        percents[WORST] = np.fmax(percents[WORST], _percent(zone.final, final))
        if zone.at_once is not None:
            percents[WORST_TEMPORARY] = np.fmax(percents[WORST_TEMPORARY], _percent(zone.at_once, at_once))
        is_overloaded |= zone.is_overloaded[at_once] | zone.is_overloaded[final]
        adds_overload |= zone.adds_overload[at_once] | zone.adds_overload[final]

    is_skipped = np.array([bool(outage.skipped) for outage in model.outages], dtype=bool)
    load, generation = lost_power(model, solved.dispatch)
    dropped = dropped_after_outages(model, solved.dispatch)
    conditions = [is_overloaded, load > VIOLATION_MW, dropped > VIOLATION_MW]
    status = np.select(conditions, [OVERLOADED, LOAD_LOST, LOAD_SHED], SECURED)
    statuses = [outage.skipped or own for outage, own in zip(model.outages, status.tolist(), strict=True)]
    element, index = key_columns([outage.key for outage in model.outages])
    columns = {
        "element": element,
        "element_index": index,
        "status": np.array(statuses, dtype=object),
        **{name: np.where(is_skipped, np.nan, percent) for name, percent in percents.items()},
        "lost_load_mw": load,
        "lost_generation_mw": generation,
    }
    if solved.inputs.options.shedding_cost is not None:
        columns["shed_mw"] = dropped
    return pd.DataFrame(columns), adds_overload & ~is_skipped


def _percent(loading: WorstLoading, states: Ints) -> Floats:
    shares = loading.by_state[states]
    return np.where(shares <= NO_LOADING, np.nan, 100 * shares)
