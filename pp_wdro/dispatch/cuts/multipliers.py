"""The multipliers that make a cut deepest at a proposal. `recipes.py` has the derivation and the symbols.

A knapsack is solved by filling the cheapest units first. Its best λ is the cost of the unit that completes the total,
the *pivot*.
"""

from __future__ import annotations

import numpy as np

from pp_wdro.base.arrays import LARGE_BLOCK, Bools, Floats, Ints, blocks, row_dots
from pp_wdro.base.tolerances import CUT_MW, NO_FACTOR
from pp_wdro.dispatch.cuts.recipes import Cuts, Multipliers, cover_mw
from pp_wdro.problem.exposure import Exposure
from pp_wdro.problem.proposal import Proposal
from pp_wdro.problem.units import DOWN, UP
from pp_wdro.screening.flows import Flows
from pp_wdro.screening.screen import Rows


def excess_without_response(flows: Flows, proposal: Proposal, rows: Rows) -> Floats:
    """a: each row's MW over its limit, with the lost ports gone and α = δ = 0."""
    problem, network = flows.problem, flows.network
    at_forecast = network.in_state(flows.at_forecast, rows) - network.lost_flow(rows, flows.values)
    by_error = row_dots(network.in_state(network.plant_flows, rows), network.surviving(rows.error, rows.state))
    return rows.sign * (at_forecast + by_error) - problem.rating(rows) - proposal.overload[rows.branch]


def single_row_cuts(flows: Flows, proposal: Proposal, rows: Rows) -> tuple[Cuts, Floats]:
    """A cut from each row alone, and the MW by which the proposal breaks it."""
    outage = flows.network.states.at_once[rows.state]
    multipliers = Multipliers.blank(flows.network, outage, np.ones(len(rows), dtype=int))
    cuts = Cuts(rows, np.ones(len(rows)), multipliers)
    return cuts, choose_multipliers(flows, proposal, cuts)


def choose_multipliers(flows: Flows, proposal: Proposal, cuts: Cuts, keep_delta_prices: bool = False) -> Floats:
    """Write the best multipliers into these new cuts. Returns the MW by which the proposal breaks each."""
    exposure, units = flows.exposure, flows.policies.units
    excess = cuts.summed(excess_without_response(flows, proposal, cuts.rows))
    if not exposure.has_alpha and not exposure.has_delta:
        return excess
    knapsacks = _Knapsacks(exposure, proposal, units)
    for block in blocks(len(cuts), len(units), LARGE_BLOCK):
        some = cuts.select(block)
        costs = some.costs(flows.network, units)
        if exposure.has_alpha:
            excess[block] += knapsacks.least_by_alpha(some.multipliers, costs.alpha)
        for stage, stage_costs in enumerate(costs.delta):
            excess[block] += knapsacks.least_by_delta(some.multipliers, stage, stage_costs, keep_delta_prices)
    return excess


class _Knapsacks:
    """Over the `units` that can respond. Costs are cuts by those units."""

    def __init__(self, exposure: Exposure, proposal: Proposal, units: Ints) -> None:
        self._exposure = exposure
        self._proposal = proposal
        self._units = units
        problem = exposure.problem
        self._balance = problem.network.balance[:, units]
        self._lost = exposure.lost_injection(proposal.p)
        island, balances = problem.units.island[units], problem.units.balances[units]
        # By island: the positions of its units, which are the possible pivots.
        self._members = [np.flatnonzero(balances & (island == number)) for number in range(len(self._balance))]

    def least_by_alpha(self, multipliers: Multipliers, costs: Floats) -> Floats:
        """min cᵀα for each cut. It sets the pivots."""
        upper = self._proposal.alpha_limits(self._exposure, multipliers.state, self._units)
        pivots = np.column_stack([own[_pivots(costs[:, own], upper[:, own], 1.0)] for own in self._members])
        multipliers.alpha_pivot[:] = self._units[pivots]
        if multipliers.by_up.size:
            multipliers.by_up[:] = _limited_by_up(self._exposure, self._proposal, multipliers.state)
        prices = np.take_along_axis(costs, pivots, axis=1)
        below_price = np.minimum(costs - prices @ self._balance, 0.0)
        return prices.sum(axis=1) + row_dots(below_price, upper)

    def least_by_delta(self, multipliers: Multipliers, stage: int, costs: Floats, keep_prices: bool) -> Floats:
        """min dᵀδ in one stage, for each cut. It sets the prices, unless they are to be kept."""
        least = np.zeros(len(multipliers))
        states = self._exposure.problem.states.stages(multipliers.state)[:, stage]
        moving = np.flatnonzero(self._exposure.moves[states])
        if not len(moving):
            return least
        states, costs = states[moving], costs[moving]
        lower, upper = self._proposal.delta_limits(self._exposure, states, self._units)
        if not keep_prices:
            for island, own in enumerate(self._members):
                needed = self._lost[states, island] - lower[:, own].sum(axis=1)
                pivot = own[_pivots(costs[:, own], (upper - lower)[:, own], needed)]
                multipliers.delta_price[moving, stage, island] = costs[np.arange(len(costs)), pivot]
        prices = multipliers.delta_price[moving, stage]
        above_price = costs - prices @ self._balance
        best_delta = np.where(above_price < 0, upper, lower)
        least[moving] = row_dots(prices, self._lost[states]) + row_dots(above_price, best_delta)
        return least


def _pivots(costs: Floats, room: Floats, totals: Floats | float) -> Ints:
    """Row by row, the column that completes the total if the cheapest are filled first."""
    row = np.arange(len(costs))
    order = np.argsort(costs, axis=1)
    filled = room[row[:, None], order].cumsum(axis=1)
    reachable = np.minimum(totals, filled[:, -1])
    return order[row, np.argmax(filled >= reachable[:, None] - NO_FACTOR, axis=1)]


def _limited_by_up(exposure: Exposure, proposal: Proposal, states: Ints) -> Bools:
    """States by units. α ≤ min(up / shortfall, down / surplus): either gives a valid cut, the smaller a tight one."""
    island = exposure.problem.units.island
    # A unit without reserves would first gain them in the intact grid's proportions.
    held = proposal.reserves[:, [UP, DOWN]] + NO_FACTOR * exposure.intact_ranges[island]
    ranges = exposure.ranges[exposure.kind[states]][:, island]
    return held[:, UP] * ranges[..., DOWN] <= held[:, DOWN] * ranges[..., UP]


def cover_cuts(exposure: Exposure, proposal: Proposal) -> Cuts:
    """For the states with their own range whose survivors cannot take all of it.

    The master has rows for this in all other states. Here the limit on α is the smaller of two, which is not linear.
    """
    network = exposure.problem.network
    if not exposure.is_own.any():
        return Cuts.none(network)
    states = np.flatnonzero(exposure.is_own[exposure.kind].any(axis=1) & ~network.states.acted)
    kind = exposure.kind[states]
    units = proposal.responsive(exposure)
    covered = proposal.alpha_limits(exposure, states, units) @ network.balance[:, units].T  # states by islands
    row, island = np.nonzero((1 - covered) * cover_mw(exposure)[kind] > CUT_MW / 2)
    multipliers = Multipliers.blank(network, states[row], np.zeros(len(row), dtype=int))
    multipliers.covers[np.arange(len(row)), island] = True
    multipliers.by_up[:] = _limited_by_up(exposure, proposal, states[row])
    return Cuts(Rows.none(network), np.zeros(0), multipliers)
