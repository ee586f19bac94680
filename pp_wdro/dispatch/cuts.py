"""Cuts: conditions on the proposal that hold if, in one state, any policy can keep a weighted sum of rows.

With c the weighted flow factors of the units, the best that a policy can do is a continuous knapsack:

    min {cᵀx : lower ≤ x ≤ upper, Σx = t} = max over λ of  λ t − Σ upper (λ − c)⁺ + Σ lower (c − λ)⁺

Any λ gives a valid cut that is linear in the proposal. The best one is the factor of a marginal unit, the pivot.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from pp_wdro.arrays import Bools, Floats, Ints, blocks, row_dots
from pp_wdro.dispatch.flows import Flows
from pp_wdro.dispatch.policies import Proposal
from pp_wdro.dispatch.problem import Outcomes, Problem
from pp_wdro.dispatch.screening import Rows


@dataclass(frozen=True, eq=False)
class Cuts:
    """The recipes of cuts. They hold no coefficients, so that they can be made again for another set."""

    rows: Rows
    weights: csr_array  # cuts by rows; the rows of one cut share a state
    alpha_pivot: Ints
    delta_pivot: Ints

    def __len__(self) -> int:
        return len(self.alpha_pivot)

    @property
    def state(self) -> Ints:
        return self.rows.state[self.weights.indices[self.weights.indptr[:-1]]]

    @classmethod
    def none(cls, plant_count: int) -> Cuts:
        return cls(Rows.none(plant_count), csr_array((0, 0)), np.zeros(0, dtype=int), np.zeros(0, dtype=int))

    def select(self, cuts: Ints | Bools) -> Cuts:
        weights = self.weights[cuts]
        compact = csr_array((weights.data, np.arange(weights.nnz), weights.indptr), (weights.shape[0], weights.nnz))
        return Cuts(self.rows[weights.indices], compact, self.alpha_pivot[cuts], self.delta_pivot[cuts])

    def extended(self, other: Cuts) -> Cuts:
        mine, theirs = self.weights, other.weights
        parts = (
            np.append(mine.data, theirs.data),
            np.append(mine.indices, theirs.indices + len(self.rows)),
            np.append(mine.indptr, theirs.indptr[1:] + mine.nnz),
        )
        rows = Rows.join([self.rows, other.rows])
        alpha_pivot = np.append(self.alpha_pivot, other.alpha_pivot)
        delta_pivot = np.append(self.delta_pivot, other.delta_pivot)
        return Cuts(rows, csr_array(parts, (len(alpha_pivot), len(rows))), alpha_pivot, delta_pivot)

    def moved_to(self, outcomes: Outcomes) -> Cuts:
        return replace(self, rows=self.rows.moved_to(outcomes))


def excess_without_response(flows: Flows, proposal: Proposal, rows: Rows) -> Floats:
    """Each row's MW over its limit, with the lost unit gone and α = δ = 0."""
    problem, branch, state = flows.problem, rows.branch, rows.state
    flow = problem.in_state(flows.at_forecast, branch, state)
    flow += row_dots(problem.in_state(problem.plant_ptdf, branch, state), rows.error)
    flow -= problem.lost_flow(proposal.p, branch, state)
    return rows.sign * flow - problem.rating(branch, state) - proposal.overload[branch]


def response_factors(problem: Problem, ptdf: Floats, rows: Rows) -> tuple[Floats, Floats]:
    """Rows by units: the signed flow for each unit of α, and for each MW of δ."""
    per_mw = rows.sign[:, None] * problem.in_state(ptdf, rows.branch, rows.state)
    return per_mw * -(rows.error @ problem.plant_sign)[:, None], per_mw


def strongest_cuts(
    flows: Flows, proposal: Proposal, rows: Rows, weights: csr_array | None = None
) -> tuple[Cuts, Floats]:
    """A cut for each row, or for each weighted sum of rows, and the MW by which the proposal breaks it."""
    problem, units = flows.problem, flows.policies.units
    if weights is None:
        weights = csr_array((np.ones(len(rows)), np.arange(len(rows)), np.arange(len(rows) + 1)), (len(rows),) * 2)
    cuts = Cuts(rows, weights, *np.zeros((2, weights.shape[0]), dtype=int))
    excess = weights @ excess_without_response(flows, proposal, rows)
    for block in blocks(len(cuts), len(units), numbers=262_144):
        some = cuts if block.stop - block.start == len(cuts) else cuts.select(np.arange(block.start, block.stop))
        states = some.state
        alpha_cost, delta_cost = (some.weights @ f for f in response_factors(problem, flows.response_ptdf, some.rows))
        alpha_max, delta_min, delta_max = proposal.limits(problem, states, units)
        by_alpha, alpha_pivot = _knapsack(alpha_cost, np.zeros_like(alpha_max), alpha_max, np.ones(len(states)))
        by_delta, delta_pivot = _knapsack(delta_cost, delta_min, delta_max, proposal.lost_power(problem, states))
        excess[block] += by_alpha + by_delta
        cuts.alpha_pivot[block], cuts.delta_pivot[block] = units[alpha_pivot], units[delta_pivot]
    return cuts, excess


def _knapsack(costs: Floats, lower: Floats, upper: Floats, totals: Floats) -> tuple[Floats, Ints]:
    """Row by row, the least cost and the pivot."""
    row = np.arange(len(costs))
    order = np.argsort(costs, axis=1)
    filled = (upper - lower)[row[:, None], order].cumsum(axis=1)
    needed = np.minimum(totals - lower.sum(axis=1), filled[:, -1])
    pivot = order[row, np.argmax(filled >= needed[:, None] - 1e-12, axis=1)]
    above = costs - costs[row, pivot, None]
    return costs[row, pivot] * totals + row_dots(above, np.where(above < 0, upper, lower)), pivot


@dataclass(frozen=True, eq=False)
class Inequalities:
    """p·p + alpha_max·alpha_max + delta_max·delta_max + delta_min·delta_min − overload·overload ≤ rhs."""

    p: Floats
    alpha_max: Floats
    delta_max: Floats
    delta_min: Floats
    overload: csr_array
    rhs: Floats


def inequalities(problem: Problem, cuts: Cuts, forecast: Floats) -> Inequalities:
    rows, weights, states = cuts.rows, cuts.weights, cuts.state
    cut = np.arange(len(cuts))
    alpha_cost, delta_cost = (weights @ f for f in response_factors(problem, problem.unit_ptdf, rows))
    alpha_price, delta_price = alpha_cost[cut, cuts.alpha_pivot], delta_cost[cut, cuts.delta_pivot]
    is_lost = problem.states.is_lost(states, np.arange(len(problem.units)))
    above_pivot = np.where(is_lost, 0.0, delta_cost - delta_price[:, None])
    flow = problem.in_state(problem.fixed_flow, rows.branch, rows.state)
    flow += row_dots(problem.in_state(problem.plant_ptdf, rows.branch, rows.state), rows.error + forecast)
    overload = csr_array(
        (weights.data, rows.branch[weights.indices], weights.indptr), (len(cuts), problem.branch_count)
    )
    return Inequalities(
        p=np.where(is_lost, delta_price[:, None], delta_cost),
        alpha_max=np.where(is_lost, 0.0, np.minimum(alpha_cost - alpha_price[:, None], 0.0)),
        delta_max=np.minimum(above_pivot, 0.0) * problem.states.loses_units[states, None],
        delta_min=np.maximum(above_pivot, 0.0) * problem.loses_consumer[states, None],
        overload=overload,
        rhs=weights @ (problem.rating(rows.branch, rows.state) - rows.sign * flow) - alpha_price,
    )
