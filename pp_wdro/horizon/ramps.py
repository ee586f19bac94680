"""Ramps that hold across the reserve bands.

In a step a unit may end up anywhere from  low = p − DOWN  to  high = p + UP. It must be able to go from anywhere in one
step's band to anywhere in the next. With h the mean of their lengths, and while it stays on,

    highₜ − lowₜ₋₁ ≤ h · ramp_up            highₜ₋₁ − lowₜ ≤ h · ramp_down.

A unit that is off has the band 0. It may jump to its minimum when it starts, and from there when it stops:

    highₜ ≤ max(p_min, h · ramp_up) in the step of a start,     highₜ₋₁ ≤ max(p_min, h · ramp_down) before a stop.

One row holds all the cases, since exactly one of *stays on*, *starts*, *stops* and *stays off* is 1. Outage reserves
are outside the ramps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.horizon.commitment import Status
from pp_wdro.horizon.data import Horizon
from pp_wdro.horizon.sheet import Sheet
from pp_wdro.problem.units import DOWN, UP

RAMP_UP, RAMP_DOWN = "ramp_up", "ramp_down"


class RampLimit(NamedTuple):
    """Steps by units: the most that a band may move one way, into the step. All are 0 where it does not hold."""

    holds: Bools
    staying: Floats
    starting: Floats
    stopping: Floats


def ramp_limits(horizon: Horizon) -> tuple[RampLimit, RampLimit]:
    """Upward, and downward."""
    running = horizon.running
    is_known = np.ones(running.part.shape, dtype=bool)
    is_known[0] = ~np.isnan(running.initial_p)
    was_present = np.vstack([is_known[0], running.is_present[:-1]])
    p_min, p_max = running.p_min, running.p_max
    p_min_before = np.vstack([np.minimum(p_min[0], np.nan_to_num(running.initial_p)), p_min[:-1]])
    p_max_before = np.vstack([np.maximum(p_max[0], np.nan_to_num(running.initial_p)), p_max[:-1]])
    # Before the plan only the output is known, and a unit may stop from its minimum.
    stop_from = np.vstack([p_min[0], p_min[:-1]])

    def limit(
        ramp: Floats, start_floor: Floats, stop_floor: Floats, start_gain: Floats, stop_gain: Floats
    ) -> RampLimit:
        holds = np.isfinite(ramp) & is_known & (running.is_present | was_present)
        mw = np.where(holds, ramp, 0.0) * horizon.ramp_hours[:, None]
        # A move the other way is known to be at least the minimum. Saying so only tightens the relaxation.
        starting = np.where(start_gain > 0, -start_gain, np.maximum(mw, start_floor))
        stopping = np.where(stop_gain > 0, -stop_gain, np.maximum(mw, stop_floor))
        return RampLimit(holds, mw, np.where(holds, starting, 0.0), np.where(holds, stopping, 0.0))

    # A unit that only consumes has its "minimum" at p_max, and starts downward.
    upward = limit(running.ramp_up, p_min, -p_max_before, -p_max, p_min_before)
    downward = limit(running.ramp_down, -p_max, stop_from, p_min, -p_max_before)
    return upward, downward


def add_ramps(sheet: Sheet, horizon: Horizon, status: Status) -> None:
    running = horizon.running
    p = sheet.setpoints(running)
    high = p + sheet.reserves(running, UP)
    low = p - sheet.reserves(running, DOWN)
    initial = np.nan_to_num(running.initial_p)
    moves = high - low.before(initial), high.before(initial) - low
    for name, move, limit in zip((RAMP_UP, RAMP_DOWN), moves, ramp_limits(horizon), strict=True):
        allowed = limit.staying * (status.on - status.starts)
        allowed += limit.starting * status.starts + limit.stopping * status.stops
        sheet.at_most(move, allowed, limit.holds, name)
