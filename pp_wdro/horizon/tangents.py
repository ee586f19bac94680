"""Quadratic costs from below, for the whole-number program. Its bound is only true if no cost is overstated."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_wdro.base.arrays import Floats
from pp_wdro.problem.problem import Problem
from pp_wdro.problem.units import Units

_FIRST_TANGENTS = 6
# For a unit without limits, they reach this far from its first setpoint.
_REACH_MW = 1000.0


def first_points(units: Units, p: Floats) -> Floats:
    """Points by units. One is 0, so that a unit which is off costs what it should."""
    low = np.where(np.isfinite(units.p_min), units.p_min, p - _REACH_MW)
    high = np.where(np.isfinite(units.p_max), units.p_max, p + _REACH_MW)
    return np.vstack([np.zeros(len(p)), p, np.linspace(low, high, _FIRST_TANGENTS)])


def with_tangents(problem: Problem, points: Floats) -> Problem:
    """The tangent of c p² at x is  c (2 x p − x²). Neighbouring ones meet halfway, where the slope rises by 2 c Δx."""
    units = problem.units
    if not units.quadratic.any():
        return problem
    x = np.sort(points, axis=0).T  # units by points
    curve = units.quadratic
    linearised = replace(
        units,
        constant=units.constant - curve * x[:, 0] ** 2,
        linear=units.linear + 2 * curve * x[:, 0],
        quadratic=np.zeros(len(units)),
        kink_at=np.hstack([units.kink_at, (x[:, 1:] + x[:, :-1]) / 2]),
        kink_slope=np.hstack([units.kink_slope, 2 * curve[:, None] * np.diff(x)]),
    )
    return replace(problem, units=linearised)
