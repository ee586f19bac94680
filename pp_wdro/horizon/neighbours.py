"""Each step of a plan as a problem of its own, within the room that the steps beside it leave."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pp_wdro.base.arrays import Floats
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.horizon.data import Horizon, Places
from pp_wdro.horizon.whole import Joined
from pp_wdro.problem.problem import Problem
from pp_wdro.problem.units import CON, CON_DOWN, DOWN, UP


def between_neighbours(problems: Sequence[Problem], horizon: Horizon, plan: Joined) -> list[Problem]:
    """The plan's own dispatch is feasible in each. A store keeps the band that it has there.

    These limits only guide a search: they count outage reserves against a ramp, which the plan does not.
    """
    running, hours = horizon.running, horizon.ramp_hours[:, None]
    low, high = _band(running, plan.parts)
    up, down = hours * running.ramp_up, hours * running.ramp_down
    unknown = np.full((1, running.count), np.nan)
    most = np.fmin(np.vstack([running.initial_p, low[:-1]]) + up, np.vstack([(low + down)[1:], unknown]))
    least = np.fmax(np.vstack([running.initial_p, high[:-1]]) - down, np.vstack([(high - up)[1:], unknown]))
    # A start or a stop may jump further than a ramp.
    least = np.minimum(np.nan_to_num(least, nan=-np.inf, neginf=-np.inf), low)
    most = np.maximum(np.nan_to_num(most, nan=np.inf, posinf=np.inf), high)
    narrowed = _within(problems, running, plan.parts, least, most)
    return _within(narrowed, horizon.stores, plan.parts, *_band(horizon.stores, plan.parts))


def _band(places: Places, parts: Sequence[ZoneDispatch]) -> tuple[Floats, Floats]:
    low = places.of([part.p - part.reserves[:, DOWN] for part in parts])
    return low, places.of([part.p + part.reserves[:, UP] for part in parts])


def _within(
    problems: Sequence[Problem], places: Places, parts: Sequence[ZoneDispatch], least: Floats, most: Floats
) -> list[Problem]:
    narrowed = []
    for number, (problem, part) in enumerate(zip(problems, parts, strict=True)):
        cells = places.part == number
        units, unit = problem.units, places.unit[cells]
        p_min, p_max = units.p_min.copy(), units.p_max.copy()
        p_min[unit] = np.maximum(p_min[unit], least[cells] - part.reserves[unit, CON_DOWN])
        p_max[unit] = np.minimum(p_max[unit], most[cells] + part.reserves[unit, CON])
        setpoints = {
            "setpoint_min": np.maximum(units.setpoint_min, p_min),
            "setpoint_max": np.minimum(units.setpoint_max, p_max),
        }
        narrowed.append(replace(problem, units=replace(units, p_min=p_min, p_max=p_max, **setpoints)))
    return narrowed
