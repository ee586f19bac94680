"""Solve a corrected model, starting from the last answer and staying near it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_wdro.base.arrays import Floats
from pp_wdro.grid.model import GridModel
from pp_wdro.problem.units import Units
from pp_wdro.search.requested import solve_as_requested
from pp_wdro.solving.solve import Solved


def staying_near(last: Solved, model: GridModel, reluctance: float) -> Solved:
    """The question for this model, with the last answer as its start.

    Each MW that a unit moves costs `reluctance`. Else it would jump between equally cheap dispatches for ever.
    """
    problems = [
        replace(problem, units=_reluctant(problem.units, own.p, reluctance))
        for problem, own in zip(model.problems, last.dispatch.zones, strict=True)
    ]
    return last._replace(inputs=replace(last.inputs, model=model), search=replace(last.search, problems=problems))


def solve_again(asked: Solved, recalibrate: bool) -> Solved:
    search, theta, calibration = asked.search, asked.dispatch.theta, asked.calibration
    if recalibrate and calibration is not None:
        dispatch, calibration = solve_as_requested(search)
    elif search.options.formulation == "full":
        dispatch, _ = solve_as_requested(replace(search, options=replace(search.options, theta=theta)))
    else:
        dispatch = search.best(theta, asked.dispatch)
    return Solved(asked.inputs, search, dispatch, calibration)


def _reluctant(units: Units, p: Floats, price: float) -> Units:
    """Adds price × |setpoint − p|. Levers have their own rule among equal costs, and shedding has no kinks."""
    prices = np.where(units.is_lever | units.is_shedding, 0.0, price)
    return replace(
        units,
        constant=units.constant + prices * p,
        linear=units.linear - prices,
        kink_at=np.column_stack([units.kink_at, p]),
        kink_slope=np.column_stack([units.kink_slope, 2 * prices]),
    )
