"""The last check of a dispatch: balance, unit limits, reserves and every worst loading, found afresh; and its risk."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.dispatch.loading import WorstLoading, overloaded_states, overloads
from pp_wdro.dispatch.margins import Margins
from pp_wdro.dispatch.problem import VIOLATION_TOLERANCE
from pp_wdro.dispatch.soundness import flaws
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.errors import SolverError
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.tables import key_columns
from pp_wdro.grid.zones import Zone
from pp_wdro.results.losses import lost_power
from pp_wdro.runtime.clock import Clock
from pp_wdro.search.grid_solver import Dispatch
from pp_wdro.solving.solve import Solved

SECURED, LOAD_LOST, OVERLOADED = "secured", "load_lost", "overloaded"
AC_DIVERGED = "ac_diverged"
WITH_POLICY = (SECURED, LOAD_LOST, OVERLOADED, AC_DIVERGED)
WORST, WORST_TEMPORARY = "worst_loading_percent", "worst_temporary_loading_percent"
_HINT = "Look for extreme values among reactances, limits and costs, or use a more exact solver."


class Security(NamedTuple):
    branches: pd.DataFrame  # the rated ones
    outages: pd.DataFrame
    adds_overload: Bools  # by outage: whether it overloads a branch that the intact grid does not
    risk: float
    radius: float


class _Checked(NamedTuple):
    """A zone's branches, and by state: each stage's worst loading, any overload, and one beyond the intact grid's."""

    branches: pd.DataFrame
    by_state: dict[str, Floats]


def skipped_outages(outages: pd.DataFrame) -> pd.DataFrame:
    return outages[~outages["status"].isin(WITH_POLICY)].copy()


def check_security(solved: Solved, clock: Clock) -> Security:
    model, dispatch, curative = solved.inputs.model, solved.dispatch, bool(solved.inputs.options.curative)
    zones = [_check_zone(model, *pair, curative, clock) for pair in zip(model.zones, dispatch.zones, strict=True)]
    branches = pd.concat([zone.branches for zone in zones], ignore_index=True)
    outages, adds_overload = _outage_table(model, dispatch, zones)
    if not (capped := dispatch.uncertainty).labels:
        return Security(branches, outages, adds_overload, float(branches["overload_mw"].any()), np.nan)
    margins = Margins(dispatch.zones, capped.samples, capped.support, clock)
    radius = margins.certified_radius(solved.inputs.recipe.epsilon)
    return Security(branches, outages, adds_overload, margins.certified_risk(solved.found.theta), radius)


def _check_zone(model: GridModel, zone: Zone, dispatch: ZoneDispatch, curative: bool, clock: Clock) -> _Checked:
    for condition, missed_mw in flaws(dispatch):
        if missed_mw > VIOLATION_TOLERANCE:
            raise SolverError(
                f"The solver's dispatch failed the final check: it misses {condition} by {missed_mw:.3g} MW. {_HINT}"
            )
    problem, flows, nominal = dispatch.problem, dispatch.flows(clock), zone.of_branches(model.ratings.nominal)
    states, rated = problem.states, problem.rated
    ends = {WORST: states.last, **({WORST_TEMPORARY: states.first} if curative else {})}
    stages = {name: WorstLoading(flows, nominal, np.unique(end)[1:]) for name, end in ends.items()}
    intact_mw, overload_mw = overloads(flows, list(stages.values()))
    if problem.overload_cost is None and overload_mw.any():
        element, index = model.branch_key(zone, int(overload_mw.argmax()))
        raise SolverError(
            f"The solver's dispatch failed the final check: {element} {index} is over its rating by "
            f"{overload_mw.max():.3g} MW. {_HINT}"
        )
    by_state = {
        name: np.where(own.by_state < 0, np.nan, 100 * own.by_state)[ends[name]] for name, own in stages.items()
    }
    further = overloaded_states(flows, overload_mw * (intact_mw == 0))
    for name, failing in (("further", further), ("any", further | overloaded_states(flows, intact_mw))):
        by_state[name] = (failing[states.first] | failing[states.last]) * 1.0
    worst = key_columns([model.outage_key(zone, state) for state in stages[WORST].worst_state[rated].tolist()])
    percents = {name: 100 * own.worst_mw[rated] / nominal[rated] for name, own in stages.items()}
    columns = {
        "element": model.network.element[zone.branches[rated]],
        "element_index": model.network.index[zone.branches[rated]],
        WORST: percents.pop(WORST),
        "worst_element": worst[0],
        "worst_index": worst[1],
        "overload_mw": overload_mw[rated],
        "intact_overload_mw": intact_mw[rated],
    }
    return _Checked(pd.DataFrame(columns | percents), by_state)


def _outage_table(model: GridModel, dispatch: Dispatch, zones: list[_Checked]) -> tuple[pd.DataFrame, Bools]:
    worst = {name: np.full(len(model.outages), np.nan) for name in zones[0].by_state}
    has_policy = np.array([not outage.skipped for outage in model.outages], dtype=bool)
    for problem, zone in zip(model.problems, zones, strict=True):
        # While an outage strikes other zones, this one stays intact.
        state = np.zeros(len(model.outages), dtype=int)
        state[problem.states.label[1:]] = np.arange(1, len(problem.states))
        for name, values in zone.by_state.items():
            worst[name][has_policy] = np.fmax(worst[name], values[state])[has_policy]
    load, generation = lost_power(model, dispatch)
    status = np.where(worst.pop("any") > 0, OVERLOADED, np.where(load > VIOLATION_TOLERANCE, LOAD_LOST, SECURED))
    statuses = [outage.skipped or own for outage, own in zip(model.outages, status.tolist(), strict=True)]
    element, index = key_columns([outage.key for outage in model.outages])
    further = worst.pop("further") > 0
    columns = {"element": element, "element_index": index, "status": np.array(statuses, dtype=object), **worst}
    return pd.DataFrame(columns | {"lost_load_mw": load, "lost_generation_mw": generation}), further
