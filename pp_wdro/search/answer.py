"""The radius and the dispatch that the options ask for."""

from __future__ import annotations

from dataclasses import dataclass

from pp_wdro.dispatch.problem import Outcomes
from pp_wdro.errors import SolverError
from pp_wdro.search.grid_solver import Dispatch
from pp_wdro.search.method_search import MethodSearch
from pp_wdro.search.radius import choose_radius
from pp_wdro.uncertainty.calibration import Calibration


@dataclass(frozen=True, eq=False)
class Answer:
    dispatch: Dispatch  # it may be infeasible
    theta: float
    calibration: Calibration | None


def find_answer(search: MethodSearch) -> Answer:
    theta, calibration = choose_radius(search)
    dispatch = _solve_in_full(search, theta) if search.options.formulation == "full" else search.best(theta)
    return Answer(dispatch, theta, calibration)


def _solve_in_full(search: MethodSearch, theta: float) -> Dispatch:
    """The joint set and the caps come from the decomposed solver's searches, and so does any diagnosis."""
    from pp_wdro.dispatch.full import solve_full

    if search.recipe.method == "joint" or search.chooses_caps:
        if not (searched := search.best(theta)).feasible:
            return searched
        uncertainty, chosen = searched.uncertainty, searched.set
    else:
        uncertainty, chosen = search.capped, search.build_set(search.capped, theta)
    outcomes, islands = Outcomes(chosen, uncertainty.forecast), []
    for problem in search.problems:
        if (solution := solve_full(problem, outcomes, search.options.solver.lower(), search.clock)) is None:
            if (failed := search.best(theta)).feasible:
                raise SolverError("The full formulation was found infeasible, but the decomposed one is not.")
            return failed
        islands.append(solution)
    return Dispatch(islands, uncertainty, chosen, search.solver.spill_cost(uncertainty))
