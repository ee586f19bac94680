"""The radius and the dispatch that the options ask for."""

from __future__ import annotations

from functools import partial

from pp_wdro.dispatch.exposure import Exposure, Outcomes
from pp_wdro.dispatch.zone_solver import has_choices, with_choices_of
from pp_wdro.errors import SolverError
from pp_wdro.search.grid_solver import Dispatch
from pp_wdro.search.method_search import MethodSearch, SearchResult, Start
from pp_wdro.search.radius import choose_radius
from pp_wdro.uncertainty.calibration import Calibration
from pp_wdro.uncertainty.sets import ScenarioSet


def solve_as_requested(search: MethodSearch) -> tuple[SearchResult, Calibration | None]:
    theta, calibration, start = choose_radius(search)
    solve = partial(_solve_in_full, search) if search.options.formulation == "full" else search.best
    return solve(theta, start), calibration


def _solve_in_full(search: MethodSearch, theta: float, start: Start) -> SearchResult:
    """The joint set, caps, taps and open signs come from the decomposed solver; so does any diagnosis."""
    from pp_wdro.dispatch.full import solve_full

    uncertainty, problems = search.uncertainty.capped(start.caps), search.problems
    at_forecast = Outcomes(ScenarioSet(uncertainty.forecast[None]), uncertainty.forecast)
    if search.is_local or any(has_choices(Exposure(problem, at_forecast)) for problem in problems):
        start = searched = search.best(theta, start)
        if not searched.dispatch.feasible:
            return searched
        uncertainty, chosen = searched.dispatch.uncertainty, searched.dispatch.set
        problems = [with_choices_of(zone) for zone in searched.dispatch.zones]
    else:
        chosen = search.build_set(uncertainty, theta)
    outcomes, zones = Outcomes(chosen, uncertainty.forecast), []
    for problem in problems:
        if (solution := solve_full(problem, outcomes, search.options.solver.lower(), search.clock)) is None:
            if (failed := search.best(theta, start)).dispatch.feasible:
                raise SolverError("The full formulation was found infeasible, but the decomposed one is not.")
            return failed
        zones.append(solution)
    dispatch = Dispatch(zones, uncertainty, chosen, start.solver.spill_cost(uncertainty))
    return SearchResult(start.solver, start.caps, start.faces, dispatch=dispatch, theta=theta)
