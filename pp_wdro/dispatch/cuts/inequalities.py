"""Cuts as linear inequalities in the fields of a proposal. `recipes.py` has the derivation and the symbols.

With D = Σ over stages of d, which is the weighted flow for each unit of a port, a cut collects these terms:

    from Σ w a          D × each surviving port, the fixed flows and the errors, less the ratings and overloads
    from α's knapsack   λ,  and  min(c − λ, 0) × the unit's largest α
    from each δ's       λ × each lost port,  min(d − λ, 0) × its CON reserve,  and  −max(d − λ, 0) × its CON_DOWN
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pp_wdro.base.arrays import Floats, Ints, row_dots
from pp_wdro.dispatch.cuts.recipes import Cuts, cover_mw
from pp_wdro.problem.exposure import Exposure
from pp_wdro.problem.units import CON, CON_DOWN, DOWN, UP


@dataclass(eq=False)
class Inequalities:
    """p·p + max_alpha·max_alpha + Σ reserves·reserves − Σ over rows of weight × overload[branch] ≤ rhs.

    The factors are cuts by the units asked for. Those that are left out are all zero.
    """

    rhs: Floats
    p: Floats
    of_lost: tuple[Ints, Ints, Floats]  # (cut, unit, amount): by how much a lost unit's factor in `p` differs from D
    max_alpha: Floats | None = None
    reserves: dict[int, Floats] = field(default_factory=dict)  # by product


def inequalities(exposure: Exposure, cuts: Cuts, units: Ints) -> Inequalities:
    """With the factors of these distinct units. The others must have neither a setpoint nor reserves."""
    network = exposure.problem.network
    # The pivots need not be among the units, so their costs come after those.
    pivots, pivot_place = np.unique(cuts.multipliers.alpha_pivot, return_inverse=True)
    costs = cuts.costs(network, np.append(units, pivots))
    stage_costs = [stage[:, : len(units)] for stage in costs.delta]
    found = _of_ports(exposure, cuts, units, stage_costs)
    if exposure.has_alpha:
        pivot_place = len(units) + pivot_place.reshape(cuts.multipliers.alpha_pivot.shape)
        prices = np.take_along_axis(costs.alpha, pivot_place, axis=1)
        _add_alpha(found, exposure, cuts, units, costs.alpha[:, : len(units)], prices)
    if exposure.has_delta:
        _add_delta(found, exposure, cuts, units, stage_costs)
    return found


def _of_ports(exposure: Exposure, cuts: Cuts, units: Ints, stage_costs: list[Floats]) -> Inequalities:
    """A surviving port acts through its flows, and a lost one through the price of replacing it."""
    problem, network, rows = exposure.problem, exposure.problem.network, cuts.rows
    replacement = cuts.multipliers.delta_price.sum(axis=1)  # cuts by islands

    given = exposure.port_values(np.zeros(network.unit_count))
    outputs = network.surviving(rows.error, rows.state) + exposure.outcomes.forecast
    flow = network.in_state(problem.fixed_flow, rows) - network.lost_flow(rows, given)
    flow += row_dots(network.in_state(network.plant_flows, rows), outputs)
    rhs = cuts.summed(problem.rating(rows) - rows.sign * flow)
    rhs -= row_dots(replacement, exposure.lost_besides_units[cuts.state])

    per_mw = np.sum(stage_costs, axis=0)
    cut, column = network.states.lost.among(cuts.state, units)
    replaced = row_dots(replacement[cut], network.balance[:, units[column]].T)
    of_lost = cut, column, replaced - per_mw[cut, column]
    per_mw[cut, column] = replaced
    return Inequalities(rhs, per_mw, of_lost)


def _add_alpha(found: Inequalities, exposure: Exposure, cuts: Cuts, units: Ints, costs: Floats, prices: Floats) -> None:
    """`prices` is cuts by islands: c at the pivots."""
    problem, multipliers = exposure.problem, cuts.multipliers
    kind, island = exposure.kind[cuts.state], problem.units.island[units]
    prices = prices + multipliers.covers * cover_mw(exposure)[kind]
    prices[exposure.is_free[kind]] = 0.0
    found.rhs -= prices.sum(axis=1)

    gains = np.minimum(costs - prices[:, island], 0.0)  # for each unit of α that a unit may take
    gains[problem.states.lost.among(cuts.state, units)] = 0.0
    gains[:, problem.units.is_lever[units]] = 0.0
    if exposure.is_free.any():
        gains[exposure.is_free[kind][:, island]] = 0.0
    found.max_alpha = gains
    if exposure.is_own.any():
        # There the largest α is one of the two reserves, over the state's own range.
        is_own = exposure.is_own[kind][:, island]
        shortfall, surplus = exposure.ranges[kind][:, island].transpose(2, 0, 1)
        by_up = (multipliers.by_up[:, units] | (surplus == 0)) & (shortfall > 0)
        found.reserves[UP] = np.divide(gains, shortfall, out=np.zeros_like(gains), where=is_own & by_up)
        found.reserves[DOWN] = np.divide(gains, surplus, out=np.zeros_like(gains), where=is_own & ~by_up)
        gains[is_own] = 0.0


def _add_delta(found: Inequalities, exposure: Exposure, cuts: Cuts, units: Ints, stage_costs: list[Floats]) -> None:
    problem = exposure.problem
    upward = found.reserves[CON] = np.zeros((len(cuts), len(units)))
    downward = found.reserves[CON_DOWN] = np.zeros((len(cuts), len(units)))
    for stage, all_states in enumerate(problem.states.stages(cuts.state).T):
        moving = np.flatnonzero(exposure.moves[all_states])
        states = all_states[moving]
        prices = cuts.multipliers.delta_price[moving, stage]
        above_price = stage_costs[stage][moving] - prices @ problem.network.balance[:, units]
        may_rise, may_fall = exposure.movable(states, units)
        upward[moving] += np.minimum(above_price, 0.0) * may_rise
        downward[moving] -= np.maximum(above_price, 0.0) * may_fall
        # A lever's reserves are its room up to its limits. Part of that may be barred in this state.
        for (state, lever), (least, most) in problem.bounds_after.items():
            own = np.flatnonzero(states == state)
            slope = above_price[own][:, units == lever].sum(axis=1)
            barred = np.where(slope < 0, most - problem.units.p_max[lever], least - problem.units.p_min[lever])
            found.rhs[moving[own]] -= slope * barred
