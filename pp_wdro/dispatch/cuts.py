"""Cuts: conditions on the proposal that hold if, after one outage, any policy can keep a weighted sum of rows.

With c the weighted flow factors of an island's units, the best that a policy can do is a continuous knapsack:

    min {cᵀx : lower ≤ x ≤ upper, Σx = t} = max over λ of  λ t − Σ upper (λ − c)⁺ + Σ lower (c − λ)⁺

Any λ gives a valid cut that is linear in the proposal. The best one is the factor of a marginal unit, the pivot.
There is one knapsack for α, and one for the δ of each stage.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from pp_wdro.base.arrays import Bools, Columns, Floats, Ints, blocks, row_dots
from pp_wdro.dispatch.exposure import Exposure, Outcomes
from pp_wdro.dispatch.flows import Flows
from pp_wdro.dispatch.policies import Proposal
from pp_wdro.dispatch.problem import CUT_TOLERANCE, Problem
from pp_wdro.dispatch.screening import Rows


@dataclass(frozen=True)
class Multipliers(Columns):
    """What makes a cut of its rows."""

    state: Ints  # the outage's first
    row_count: Ints
    alpha_pivot: Ints  # cuts by islands
    covers: Bools  # cuts by islands: a cut without rows, which asks that the survivors' α can sum to 1
    delta_price: Floats  # cuts by stages by islands
    by_up: Bools  # cuts by units: in a state with its own range, whether the up reserve stands for the limit on α

    @classmethod
    def blank(cls, problem: Problem, state: Ints, row_count: Ints) -> Multipliers:
        count, islands, width = len(state), len(problem.balance), len(problem.units) * (len(problem.survivors[0]) > 1)
        pivot, price = np.zeros((count, islands), dtype=int), np.zeros((count, problem.states.stage_count, islands))
        return cls(state, row_count, pivot, pivot > 0, price, np.zeros((count, width), dtype=bool))


@dataclass(frozen=True, eq=False)
class Cuts:
    """The recipes of cuts. They hold no coefficients, so that they can be made again for another set."""

    rows: Rows  # those of the first cut, then those of the second, and so on
    weights: Floats
    multipliers: Multipliers

    def __len__(self) -> int:
        return len(self.multipliers)

    @property
    def state(self) -> Ints:
        return self.multipliers.state

    @property
    def owner(self) -> Ints:
        """For each row, its cut."""
        return np.repeat(np.arange(len(self)), self.multipliers.row_count)

    @classmethod
    def none(cls, problem: Problem) -> Cuts:
        return cls(Rows.none(problem), np.zeros(0), Multipliers.blank(problem, *np.zeros((2, 0), dtype=int)))

    def select(self, cuts: Ints | Bools | slice) -> Cuts:
        counts = self.multipliers.row_count
        starts, counts = (counts.cumsum() - counts)[cuts], counts[cuts]
        rows = np.arange(counts.sum()) + np.repeat(starts + counts - counts.cumsum(), counts)
        return Cuts(self.rows[rows], self.weights[rows], self.multipliers[cuts])

    def extended(self, other: Cuts) -> Cuts:
        if not len(self) or not len(other):
            return other if len(other) else self
        multipliers = Multipliers.join([self.multipliers, other.multipliers])
        return Cuts(Rows.join([self.rows, other.rows]), np.append(self.weights, other.weights), multipliers)

    def moved_to(self, outcomes: Outcomes) -> Cuts:
        return replace(self, rows=self.rows.moved_to(outcomes))

    def summed(self, values: Floats, scale: Floats | float = 1.0) -> Floats:
        """For each cut, the weighted sum of its rows' values."""
        weights, counts = self.weights * scale, self.multipliers.row_count
        if (counts == 1).all():
            return (values.T * weights).T
        parts = weights, np.arange(len(weights)), np.append(0, counts.cumsum())
        return csr_array(parts, (len(self), len(weights))) @ values

    def costs(self, problem: Problem, ports: Ints | None = None) -> tuple[Floats, list[Floats]]:
        """Cuts by ports: the weighted flow for each unit of α, and for each MW in each stage."""
        rows, flows = self.rows, problem.port_flows(self.rows, ports)
        stage = problem.states.acted[rows.state]
        by_stage = [self.summed(flows, rows.sign * (stage == number)) for number in range(problem.states.stage_count)]
        return self.summed(flows, rows.sign * problem.shortfall(rows, rows.error)), by_stage


def excess_without_response(flows: Flows, proposal: Proposal, rows: Rows) -> Floats:
    """Each row's MW over its limit, with the lost ports gone and α = δ = 0."""
    problem = flows.problem
    flow = problem.in_state(flows.at_forecast, rows) - problem.lost_flow(rows, flows.values)
    flow += row_dots(problem.in_state(problem.plant_flows, rows), problem.surviving(rows.error, rows.state))
    return rows.sign * flow - problem.rating(rows) - proposal.overload[rows.branch]


def single_row_cuts(flows: Flows, proposal: Proposal, rows: Rows) -> tuple[Cuts, Floats]:
    multipliers = Multipliers.blank(
        flows.problem, flows.problem.states.first[rows.state], np.ones(len(rows), dtype=int)
    )
    cuts = Cuts(rows, np.ones(len(rows)), multipliers)
    return cuts, strengthen(flows, proposal, cuts)


def strengthen(flows: Flows, proposal: Proposal, cuts: Cuts, keep_delta_prices: bool = False) -> Floats:
    """Give the cuts their best multipliers. Returns the MW by which the proposal breaks each."""
    problem, exposure, units = flows.problem, flows.exposure, flows.policies.units
    excess = cuts.summed(excess_without_response(flows, proposal, cuts.rows))
    has_alpha, has_delta = not exposure.is_free.all(), any(allowed.any() for allowed in exposure.may_move)
    if not has_alpha and not has_delta:
        return excess
    balance, lost = problem.balance[:, units], proposal.lost_injection(exposure)
    island = np.where(problem.units.is_lever[units], -1, problem.units.island[units])
    members = [np.flatnonzero(island == number) for number in range(len(balance))]
    for block in blocks(len(cuts), len(units), numbers=262_144):
        some = cuts if block.stop - block.start == len(cuts) else cuts.select(block)
        chosen, cut = some.multipliers, np.arange(len(some))
        alpha_cost, delta_costs = some.costs(problem, units)
        if has_alpha:
            upper = proposal.alpha_limits(exposure, some.state, units)
            pivots = np.column_stack([own[_pivots(alpha_cost[:, own], upper[:, own], 1.0)] for own in members])
            chosen.alpha_pivot[:], prices = units[pivots], alpha_cost[cut[:, None], pivots]
            excess[block] += prices.sum(axis=1) + row_dots(np.minimum(alpha_cost - prices @ balance, 0.0), upper)
            if chosen.by_up.size:
                chosen.by_up[:] = _limited_by_up(exposure, proposal, some.state)
        for stage, states in enumerate(problem.states.stages(some.state).T):
            moving = np.flatnonzero(np.any([allowed[states].any(axis=1) for allowed in exposure.may_move], axis=0))
            if len(moving := moving[(stage == 0) | (states[moving] > 0)]):
                states, costs = states[moving], delta_costs[stage][moving]
                lower, upper = proposal.delta_limits(exposure, states, units)
                for number, own in enumerate([] if keep_delta_prices else members):
                    needed = lost[states, number] - lower[:, own].sum(axis=1)
                    pivot = own[_pivots(costs[:, own], (upper - lower)[:, own], needed)]
                    chosen.delta_price[moving, stage, number] = costs[np.arange(len(costs)), pivot]
                prices = chosen.delta_price[moving, stage]
                above = costs - prices @ balance
                least = row_dots(prices, lost[states]) + row_dots(above, np.where(above < 0, upper, lower))
                excess[block.start + moving] += least
    return excess


def _pivots(costs: Floats, room: Floats, totals: Floats | float) -> Ints:
    """Row by row, the column that completes the total if the cheapest are filled first."""
    row = np.arange(len(costs))
    order = np.argsort(costs, axis=1)
    filled = room[row[:, None], order].cumsum(axis=1)
    return order[row, np.argmax(filled >= np.minimum(totals, filled[:, -1])[:, None] - 1e-12, axis=1)]


def _limited_by_up(exposure: Exposure, proposal: Proposal, states: Ints) -> Bools:
    """α ≤ min(up / shortfall, down / surplus). Either piece gives a valid cut, and the smaller a tight one."""
    island = exposure.problem.units.island
    # A unit without reserves would first gain them in the intact grid's proportions.
    up, down = np.array([proposal.up, proposal.down]) + 1e-12 * exposure.ranges[0, island].T
    ranges = exposure.ranges[exposure.kind[states]][:, island]
    return up * ranges[..., 1] <= down * ranges[..., 0]


def cover_cuts(exposure: Exposure, proposal: Proposal) -> Cuts:
    """For the states with their own range whose survivors cannot take all of it."""
    problem = exposure.problem
    states = np.flatnonzero(exposure.is_own[exposure.kind].any(axis=1) & ~problem.states.acted)
    units, kind = proposal.responsive(exposure), exposure.kind[states]
    able = proposal.alpha_limits(exposure, states, units) @ problem.balance[:, units].T
    row, island = np.nonzero(exposure.is_own[kind] & ((1 - able) * cover_mw(exposure)[kind] > CUT_TOLERANCE / 2))
    multipliers = Multipliers.blank(problem, states[row], np.zeros(len(row), dtype=int))
    multipliers.covers[np.arange(len(row)), island] = True
    multipliers.by_up[:] = _limited_by_up(exposure, proposal, states[row])
    return Cuts(Rows.none(problem), np.zeros(0), multipliers)


def cover_mw(exposure: Exposure) -> Floats:
    """Sets of surviving plants by islands: the scale of a cut that asks for cover."""
    return np.maximum(exposure.ranges.max(axis=2), 1.0) * exposure.is_own
