"""Cuts as linear inequalities in the fields of a proposal."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Floats, row_dots
from pp_wdro.dispatch.cuts import Cuts, cover_mw
from pp_wdro.dispatch.exposure import Exposure
from pp_wdro.dispatch.policies import movable


class Inequalities(NamedTuple):
    """Σ over fields of factors·field − Σ over rows of weight × overload[branch] ≤ rhs."""

    factors: dict[str, Floats]  # cuts by units; a field that is left out has none
    rhs: Floats


def inequalities(exposure: Exposure, cuts: Cuts) -> Inequalities:
    problem, rows, forecast = exposure.problem, cuts.rows, exposure.outcomes.forecast
    count = len(problem.units)
    alpha_cost, stage_costs = cuts.costs(problem)
    lost = problem.states.lost.members(cuts.state)
    # A surviving port acts through its flows, and a lost one through the price of replacing it.
    flow_cost = sum(stage_costs[1:], stage_costs[0])
    replacement = row_dots(cuts.multipliers.delta_price.sum(axis=1)[lost[0]], problem.balance[:, lost[1]].T)
    errors = row_dots(problem.in_state(problem.plant_flows, rows), problem.surviving(rows.error, rows.state) + forecast)
    rhs = cuts.summed(problem.rating(rows) - rows.sign * (problem.in_state(problem.fixed_flow, rows) + errors))
    fixed = problem.port_values(np.zeros(count), forecast)
    rhs -= np.bincount(lost[0], (replacement - flow_cost[lost]) * fixed[lost[1]], len(cuts))

    factors: dict[str, Floats] = {}
    if not exposure.is_free.all():
        rhs -= _add_alpha(exposure, cuts, alpha_cost[:, :count], factors)
    if any(allowed.any() for allowed in exposure.may_move):
        rhs -= _add_delta(exposure, cuts, [costs[:, :count] for costs in stage_costs], factors)
    flow_cost[lost] = replacement
    return Inequalities({"p": flow_cost[:, :count], **factors}, rhs)


def _add_alpha(exposure: Exposure, cuts: Cuts, costs: Floats, factors: dict[str, Floats]) -> Floats:
    """Returns the constant term."""
    problem, chosen, kind = exposure.problem, cuts.multipliers, exposure.kind[cuts.state]
    island = problem.units.island
    prices = np.take_along_axis(costs, chosen.alpha_pivot, axis=1) + chosen.covers * cover_mw(exposure)[kind]
    prices *= ~exposure.is_free[kind]
    gains = np.minimum(costs - prices[:, island], 0.0)
    gains[problem.states.lost.among(cuts.state, np.arange(len(island)))] = 0.0
    gains[:, problem.units.is_lever] = 0.0
    if exposure.is_free.any():
        gains *= ~exposure.is_free[kind][:, island]
    factors["alpha_max"] = gains
    if exposure.is_own.any():
        own, (shortfall, surplus) = (
            exposure.is_own[kind][:, island],
            exposure.ranges[kind][:, island].transpose(2, 0, 1),
        )
        by_up = (chosen.by_up | (surplus == 0)) & (shortfall > 0)
        factors["up"] = np.divide(gains, shortfall, out=np.zeros_like(gains), where=own & by_up)
        factors["down"] = np.divide(gains, surplus, out=np.zeros_like(gains), where=own & ~by_up)
        gains[own] = 0.0
    return prices.sum(axis=1)


def _add_delta(exposure: Exposure, cuts: Cuts, stage_costs: list[Floats], factors: dict[str, Floats]) -> Floats:
    """Returns the constant term."""
    problem, units = exposure.problem, exposure.problem.units
    upward, downward = factors["delta_max"], factors["delta_min"] = np.zeros((2, len(cuts), len(units)))
    constant = np.zeros(len(cuts))
    for stage, states in enumerate(problem.states.stages(cuts.state).T):
        moving = np.flatnonzero(exposure.may_move[0][states].any(axis=1) | exposure.may_move[1][states].any(axis=1))
        states, prices = states[moving], cuts.multipliers.delta_price[moving, stage]
        above = stage_costs[stage][moving] - prices @ problem.balance[:, : len(units)]
        rises, falls = movable(exposure, states, np.arange(len(units)))
        upward[moving] += np.minimum(above, 0.0) * rises
        downward[moving] += np.maximum(above, 0.0) * falls
        for (state, lever), (least, most) in problem.bounds_after.items():
            if len(own := np.flatnonzero(states == state)):
                barred = np.where(above[own, lever] < 0, most - units.p_max[lever], least - units.p_min[lever])
                constant[moving[own]] += above[own, lever] * barred
    return constant
