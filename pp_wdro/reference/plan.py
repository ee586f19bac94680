"""A plan as one program in CVXPY: each step's full model, and the rows between them, a unit and a step at a time.

The commitment and the stores' directions are those of the decomposed solver's plan.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from pp_wdro.base.arrays import Bools, Ints
from pp_wdro.base.tolerances import CUT_MW
from pp_wdro.dispatch.choices import needs_least_actions, with_choices_of, with_least_actions
from pp_wdro.dispatch.master.scales import Scales
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.horizon.data import Horizon, Places
from pp_wdro.horizon.soundness import storage_misses
from pp_wdro.horizon.storage import ONLY_CHARGES, ONLY_DISCHARGES
from pp_wdro.horizon.whole import Joined
from pp_wdro.problem.exposure import Exposure
from pp_wdro.problem.units import CON, CON_DOWN, DOWN, PRODUCTS, UP
from pp_wdro.reference.full import FullModel
from pp_wdro.reference.solvers import solve_program
from pp_wdro.runtime.clock import Clock


def solve_plan_in_full(plan: Joined, horizon: Horizon, solver: str, clock: Clock) -> list[ZoneDispatch] | None:
    """For the sets, the whole numbers, the taps and the signs of this plan."""
    parts = _solve(plan, horizon, plan.direction, solver, clock)
    if parts is not None and (storage_misses(horizon, parts).too_full > CUT_MW).any():
        # Among equally cheap plans, it has taken one in which a store burns energy.
        p = horizon.stores.injections(plan.parts)
        parts = _solve(plan, horizon, np.where(p > 0, ONLY_DISCHARGES, ONLY_CHARGES), solver, clock)
    return parts


def _solve(plan: Joined, horizon: Horizon, direction: Ints, solver: str, clock: Clock) -> list[ZoneDispatch] | None:
    exposures = [Exposure(with_choices_of(part), part.outcomes) for part in plan.parts]
    scales = Scales.common(exposures)
    models = [FullModel(exposure, scales, clock) for exposure in exposures]
    constraints = [constraint for model in models for constraint in model.constraints]
    for unit in range(horizon.running.count):
        constraints += _ramps(models, horizon, plan.on, unit)
    for store in range(horizon.stores.count):
        constraints += _storage(models, horizon, direction, store)
    program = cp.Problem(cp.Minimize(sum(model.cost() for model in models)), constraints)
    if not solve_program(program, solver, clock):
        return None
    parts = [model.dispatch(program) for model in models]
    return [with_least_actions(part, "highs", clock)[0] if needs_least_actions(part) else part for part in parts]


def _variables(models: Sequence[FullModel], places: Places, step: int, number: int) -> tuple[Any, Any]:
    """A unit's setpoint, and its reserves by product."""
    if not places.is_present[step, number]:
        return cp.Constant(0.0), np.zeros(len(PRODUCTS))
    model, unit = models[places.part[step, number]], places.unit[step, number]
    return model.p[unit], model.reserves[:, unit]


def _ramps(models: Sequence[FullModel], horizon: Horizon, on: Bools, unit: int) -> list[Any]:
    running = horizon.running
    starts, stops = running.changes(on)
    least = np.maximum(np.maximum(running.p_min, -running.p_max), 0.0)[:, unit]
    constraints = []
    high_before = low_before = running.initial_p[unit]
    for step, hours in enumerate(horizon.ramp_hours):
        p, reserves = _variables(models, running, step, unit)
        high, low = p + reserves[UP], p - reserves[DOWN]
        jump = least[step] if starts[step, unit] else least[max(step - 1, 0)] if stops[step, unit] else 0.0
        if step or not np.isnan(running.initial_p[unit]):
            for move, ramp in ((high - low_before, running.ramp_up), (high_before - low, running.ramp_down)):
                if np.isfinite(ramp[step, unit]):
                    constraints.append(move <= max(hours * ramp[step, unit], jump))
        high_before, low_before = high, low
    return constraints


def _storage(models: Sequence[FullModel], horizon: Horizon, direction: Ints, store: int) -> list[Any]:
    stores = horizon.stores
    constraints = []
    energy, promised_up, promised_down = stores.initial_mwh[store], 0.0, 0.0
    for step, hours in enumerate(horizon.hours):
        cell = step, store
        p, reserves = _variables(models, stores, step, store)
        p = p + stores.fixed_mw[cell]
        charge, discharge = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
        per_mw = hours / stores.discharge_efficiency[cell]
        energy = energy + hours * stores.charge_efficiency[cell] * charge - per_mw * discharge
        promised_up = promised_up + per_mw * reserves[UP]
        promised_down = promised_down + per_mw * reserves[DOWN]
        constraints += [
            p == discharge - charge,
            charge <= (0.0 if direction[cell] == ONLY_DISCHARGES else stores.most_charge_mw[cell]),
            discharge <= (0.0 if direction[cell] == ONLY_CHARGES else stores.most_discharge_mw[cell]),
            energy - promised_up - per_mw * reserves[CON] >= stores.least_mwh[cell],
            energy + promised_down + per_mw * reserves[CON_DOWN] <= stores.most_mwh[cell],
        ]
    if np.isfinite(stores.end_mwh[store]):
        constraints.append(energy >= stores.end_mwh[store])
    return constraints
