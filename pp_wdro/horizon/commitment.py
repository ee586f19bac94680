"""Which units are on. For each step, `on` is a whole number, and  onₜ − onₜ₋₁ = startsₜ − stopsₜ.

A unit's limits and reserves shrink to 0 with `on`. Its minimum times are in the tight form of Rajan and Takriti (2005):

    Σ starts within min_up before t ≤ onₜ              Σ stops within min_down before t ≤ 1 − onₜ.

Each sum includes step t itself, so `starts` and `stops` are whole wherever `on` is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.horizon.data import NO_HOURS, Horizon, Running
from pp_wdro.horizon.sheet import Sheet, Sum
from pp_wdro.problem.problem import Problem
from pp_wdro.problem.units import CON, CON_DOWN, DOWN, PRODUCTS, UP, Role

ON, MIN_UP, MIN_DOWN = "on", "min_up", "min_down"


class Status(NamedTuple):
    on: Sum
    starts: Sum
    stops: Sum

    @classmethod
    def known(cls, running: Running, on: Bools) -> Status:
        return cls(*(Sum(each.astype(float)) for each in (on, *running.changes(on))))


def add_commitment(sheet: Sheet, horizon: Horizon, reserve_max: Floats) -> Status:
    """For problems in which these units may go down to 0. Those count every `no_load`, so being off earns it back."""
    running = horizon.running
    is_open = running.is_open
    no_load = horizon.hours[:, None] * running.no_load
    on = sheet.columns(is_open, upper=1.0, cost=no_load, name=ON, whole=True) + (running.is_present & ~is_open).astype(
        float
    )

    may_change = np.tile(is_open.any(axis=0), (len(is_open), 1))
    may_change[0] &= ~np.isnan(running.was_on)
    fixed_starts, fixed_stops = running.changes(running.is_present)
    starts = sheet.columns(may_change, upper=1.0, cost=running.start_cost) + (fixed_starts & ~may_change).astype(float)
    stops = sheet.columns(may_change, upper=1.0) + (fixed_stops & ~may_change).astype(float)
    sheet.equal(on - on.before(np.nan_to_num(running.was_on)), starts - stops, may_change)

    p = sheet.setpoints(running)
    reserves = [sheet.reserves(running, product) for product in range(len(PRODUCTS))]
    p_min, p_max = np.where(is_open, running.p_min, 0.0), np.where(is_open, running.p_max, 0.0)
    sheet.at_most(p + reserves[UP] + reserves[CON], p_max * on, is_open)
    sheet.at_most(p_min * on, p - reserves[DOWN] - reserves[CON_DOWN], is_open)
    # These add nothing once `on` is whole, but they keep a unit that is barely on from holding all its reserve.
    is_narrower = is_open & (reserve_max < p_max - p_min)
    for reserve in reserves:
        if reserve.terms:
            sheet.at_most(reserve, np.where(is_narrower, reserve_max, 0.0) * on, is_narrower)

    status = Status(on, starts, stops)
    _add_minimum_times(sheet, horizon, status, np.tile(is_open.any(axis=0), (len(is_open), 1)))
    return status


class Obligations(NamedTuple):
    """Which earlier changes still bind a unit in a step."""

    by_lag: list[Bools]  # for 0, 1, … steps back: steps by units
    from_before: Bools  # steps by units: the state before the plan does


def obligations(horizon: Horizon) -> tuple[Obligations, Obligations]:
    """To stay on after a start, and to stay off after a stop. A planned outage ends the first, like the plan's end."""
    running, begins = horizon.running, horizon.begins_h[:, None]

    def within(minimum_h: Floats, hours_before: Floats, is_ended: Bools) -> Obligations:
        ends_so_far = is_ended.cumsum(axis=0)
        by_lag = [np.ones(is_ended.shape, dtype=bool)]
        for lag in range(1, len(begins)):
            binds = np.zeros(is_ended.shape, dtype=bool)
            binds[lag:] = begins[lag:] - begins[:-lag] < minimum_h - NO_HOURS
            binds[lag:] &= ends_so_far[lag:] == ends_so_far[:-lag]
            if not binds.any():
                break
            by_lag.append(binds)
        from_before = (hours_before > 0) & (begins + hours_before < minimum_h - NO_HOURS) & (ends_so_far == 0)
        return Obligations(by_lag, from_before)

    up = within(running.min_up_h, running.initial_on_h, ~running.is_present)
    down = within(running.min_down_h, -running.initial_on_h, np.zeros(running.part.shape, dtype=bool))
    return up, down


def _add_minimum_times(sheet: Sheet, horizon: Horizon, status: Status, where: Bools) -> None:
    off = -1.0 * status.on + 1.0
    sides = zip(obligations(horizon), (status.starts, status.stops), (status.on, off), (MIN_UP, MIN_DOWN), strict=True)
    for binding, changes, state, name in sides:
        recent = Sum(binding.from_before.astype(float))
        for binds in binding.by_lag:
            recent += binds.astype(float) * changes
            changes = changes.before()
        sheet.at_most(recent, state, where, name)


def broken_minimum_times(horizon: Horizon, on: Bools) -> dict[str, Bools]:
    """By the name of the limit: the steps in which a unit is off, or on, though it may not be."""
    is_bound = horizon.running.is_open.any(axis=0)
    broken = {}
    sides = zip(obligations(horizon), horizon.running.changes(on), (on, ~on), (MIN_UP, MIN_DOWN), strict=True)
    for binding, changes, state, name in sides:
        must_stay = binding.from_before.copy()
        for lag, binds in enumerate(binding.by_lag):
            must_stay[lag:] |= binds[lag:] & changes[: len(on) - lag]
        broken[name] = must_stay & ~state & is_bound
    return broken


def with_commitment(problems: Sequence[Problem], running: Running, on: Bools | None) -> list[Problem]:
    """With these units on or off; or for None, free to be anywhere between."""
    if on is None:
        p_min, p_max = np.minimum(running.p_min, 0.0), np.maximum(running.p_max, 0.0)
    else:
        p_min, p_max = np.where(on, running.p_min, 0.0), np.where(on, running.p_max, 0.0)
    roles = np.full(p_min.shape, Role.BALANCING) if on is None else np.where(on, Role.BALANCING, Role.OFF)
    changed = list(problems)
    for part in np.unique(running.part[running.is_open]).tolist():
        cells = running.is_open & (running.part == part)
        units = problems[part].units
        fields = {}
        for names, values in (
            (("p_min", "setpoint_min"), p_min),
            (("p_max", "setpoint_max"), p_max),
            (("role",), roles),
        ):
            for name in names:
                fields[name] = getattr(units, name).copy()
                fields[name][running.unit[cells]] = values[cells]
        changed[part] = replace(problems[part], units=replace(units, **fields))
    return changed
