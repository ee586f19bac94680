"""Rows that must hold for every error of a set, as finitely many constraints."""

from __future__ import annotations

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from pp_wdro.base.arrays import Floats
from pp_wdro.problem.exposure import Outcomes
from pp_wdro.uncertainty.sets import BallSet, SlabSet
from pp_wdro.uncertainty.support import DUAL_NORM


class Robust(NamedTuple):
    priced: list[Any]  # inequalities with a row for each of the given rows; their duals add up to its price
    dual_equalities: list[Any]


def for_all_errors(outcomes: Outcomes, slope: Any, room: Any) -> Robust:
    """slope·e ≤ room for every error e of the set, and for e = 0. `slope` is rows by plants, or None without plants."""
    chosen, forecast = outcomes.set, outcomes.forecast
    at_forecast = room >= 0
    if isinstance(chosen, SlabSet):
        # Proposition III.4: by duality, max {slope·e : G e ≤ g} = min {g·y : Gᵀy = slope, y ≥ 0}.
        y = cp.Variable((room.size, len(chosen.g)), nonneg=True)
        return Robust([at_forecast, y @ (chosen.g - chosen.G @ forecast) <= room], [y @ chosen.G == slope])
    assert isinstance(chosen, BallSet)
    if chosen.radii.any():
        balls = zip(chosen.centres, chosen.radii, strict=True)
        return Robust([at_forecast, *(_reach(chosen, *ball, forecast, slope) <= room for ball in balls)], [])
    errors = chosen.centres - forecast
    if errors.any():
        return Robust([at_forecast, slope @ errors.T <= cp.outer(room, np.ones(len(errors)))], [])
    return Robust([at_forecast], [])


def _reach(balls: BallSet, centre: Floats, radius: float, forecast: Floats, slope: Any) -> Any:
    """The same duality, for a ball within the support {A ξ ≤ b}:

    max slope·(ξ − centre) = min over y ≥ 0 of  y·(b − A centre) + radius ‖slope − Aᵀy‖*
    """
    reach = slope @ (centre - forecast)
    rows, limits = balls.support.inequalities()
    if len(rows) and not balls.bound_is_exact:
        y = cp.Variable((slope.shape[0], len(rows)), nonneg=True)
        reach = reach + y @ (limits - rows @ centre)
        slope = slope - y @ rows
    return reach + radius * cp.norm(slope, DUAL_NORM[balls.support.norm], axis=1)
