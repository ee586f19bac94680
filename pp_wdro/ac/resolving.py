"""Solve a corrected model, starting from the last answer and staying near it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pp_wdro.base.arrays import Floats
from pp_wdro.dispatch.problem import Problem, Units
from pp_wdro.grid.model import GridModel
from pp_wdro.search.grid_solver import GridSolver
from pp_wdro.search.method_search import Start
from pp_wdro.search.requested import solve_as_requested
from pp_wdro.solving.solve import Solved


class _WarmSolver(GridSolver):
    """Takes over another's cuts. They are sums of limits, whose right-hand sides come from the problem at hand."""

    def __init__(self, last: GridSolver, problems: Sequence[Problem]) -> None:
        vars(self).update(vars(last), problems=problems)
        for solver, problem in zip(self._solvers, problems, strict=True):
            solver.problem = problem


def solve_again(last: Solved, model: GridModel, reluctance: float, recalibrate: bool) -> Solved:
    """Each MW that a unit moves costs `reluctance`. Else it would jump between equally cheap dispatches for ever."""
    problems = [
        replace(problem, units=_reluctant(problem.units, own.p, reluctance))
        for problem, own in zip(model.problems, last.dispatch.zones, strict=True)
    ]
    search, found, calibration = replace(last.search, problems=problems), last.found, last.calibration
    if recalibrate and calibration is not None:
        found, calibration = solve_as_requested(search)
    elif search.options.formulation == "full":
        found, _ = solve_as_requested(replace(search, options=replace(search.options, theta=found.theta)))
    else:
        found = search.best(found.theta, Start(_WarmSolver(found.solver, problems), found.caps, found.faces))
    return Solved(replace(last.inputs, model=model), search, found, calibration)


def _reluctant(units: Units, p: Floats, price: float) -> Units:
    """Adds price × |setpoint − p|. Levers have their own rule among equal costs."""
    prices = price * ~units.is_lever
    return replace(
        units,
        constant=units.constant + prices * p,
        linear=units.linear - prices,
        kink_at=np.column_stack([units.kink_at, p]),
        kink_slope=np.column_stack([units.kink_slope, 2 * prices]),
    )
