"""The radius and the dispatch that the options ask for."""

from __future__ import annotations

from dataclasses import dataclass

from pp_wdro.dispatch.problem import Outcomes
from pp_wdro.errors import SolverError
from pp_wdro.planning.dispatcher import Dispatch
from pp_wdro.planning.planner import Planner
from pp_wdro.planning.radius import choose_radius
from pp_wdro.uncertainty.calibration import Calibration


@dataclass(frozen=True, eq=False)
class Answer:
    dispatch: Dispatch  # it may be infeasible
    theta: float
    calibration: Calibration | None


def find_answer(planner: Planner) -> Answer:
    theta, calibration = choose_radius(planner)
    dispatch = _solve_in_full(planner, theta) if planner.options.formulation == "full" else planner.best(theta)
    return Answer(dispatch, theta, calibration)


def _solve_in_full(planner: Planner, theta: float) -> Dispatch:
    """The joint set and the caps come from the decomposed solver's searches, and so does any diagnosis."""
    from pp_wdro.dispatch.full import solve_full

    if planner.recipe.method == "joint" or planner.chooses_caps:
        if not (searched := planner.best(theta)).feasible:
            return searched
        uncertainty, chosen = searched.uncertainty, searched.set
    else:
        uncertainty, chosen = planner.capped, planner.build_set(planner.capped, theta)
    outcomes, islands = Outcomes(chosen, uncertainty.forecast), []
    for problem in planner.problems:
        if (solution := solve_full(problem, outcomes, planner.options.solver.lower(), planner.clock)) is None:
            if (failed := planner.best(theta)).feasible:
                raise SolverError("The full formulation was found infeasible, but the decomposed one is not.")
            return failed
        islands.append(solution)
    return Dispatch(islands, uncertainty, chosen, planner.dispatcher.spill_cost(uncertainty))
