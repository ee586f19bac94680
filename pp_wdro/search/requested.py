"""The dispatch that the options ask for, in the formulation that they ask for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from pp_wdro.dispatch.choices import has_choices, with_choices_of
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.errors import SolverError
from pp_wdro.problem.exposure import Exposure, Outcomes
from pp_wdro.problem.problem import Problem
from pp_wdro.search.dispatch import Dispatch
from pp_wdro.search.method_search import MethodSearch
from pp_wdro.search.radius import dispatch_as_called, given_radius
from pp_wdro.uncertainty.calibration import Calibration

_DISAGREEMENT = "The full formulation was found infeasible, but the decomposed one is not."


def solve_as_requested(search: MethodSearch) -> tuple[Dispatch, Calibration | None]:
    """The full formulation only solves for one set. θ, the joint set, caps, taps and signs come from the decomposed
    solver, and so does the dispatch that misses least."""
    if search.options.formulation != "full":
        return dispatch_as_called(search)
    theta = given_radius(search)
    if theta is not None and not search.is_local and not _has_choices(search):
        return _in_full_alone(search, theta), None
    searched, calibration = dispatch_as_called(search)
    return _again_in_full(search, searched) if searched.feasible else searched, calibration


def _has_choices(search: MethodSearch) -> bool:
    outcomes = Outcomes.certain(search.uncertainty.capped(search.first_caps).forecast)
    return any(has_choices(Exposure(problem, outcomes)) for problem in search.problems)


def _in_full_alone(search: MethodSearch, theta: float) -> Dispatch:
    uncertainty = search.uncertainty.capped(search.first_caps)
    chosen = search.build_set(uncertainty, theta)
    zones = _zones_in_full(search, search.problems, Outcomes(chosen, uncertainty.forecast))
    if zones is not None:
        return Dispatch(zones, uncertainty, chosen, search.solver().spill_cost(uncertainty), theta)
    failed = search.best(theta)
    if failed.feasible:
        raise SolverError(_DISAGREEMENT)
    return failed


def _again_in_full(search: MethodSearch, searched: Dispatch) -> Dispatch:
    problems = [with_choices_of(zone) for zone in searched.zones]
    zones = _zones_in_full(search, problems, Outcomes(searched.set, searched.uncertainty.forecast))
    if zones is None:
        raise SolverError(_DISAGREEMENT)
    return replace(searched, zones=zones)


def _zones_in_full(search: MethodSearch, problems: Sequence[Problem], outcomes: Outcomes) -> list[ZoneDispatch] | None:
    from pp_wdro.reference.full import solve_full  # CVXPY is slow to import.

    zones = []
    for problem in problems:
        zone = solve_full(problem, outcomes, search.options.solver.lower(), search.clock)
        if zone is None:
            return None
        zones.append(zone)
    return zones
