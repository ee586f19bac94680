"""A linear program for the policies of a few outages, with an independent block for each.

Its variables are the rises and falls from the present policy, in MW. The simplex method starts with them at zero and
moves only what it must, which seldom overloads another branch.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Floats, Ints, row_dots
from pp_wdro.dispatch.cuts import excess_without_response
from pp_wdro.dispatch.flows import Flows
from pp_wdro.dispatch.policies import Proposal, fit_alpha, fit_delta
from pp_wdro.dispatch.problem import BoundsAfter, Problem
from pp_wdro.dispatch.screening import Rows
from pp_wdro.lp.solvers import SparseRows, new_program

_OUTAGES_PER_PROGRAM = 16


def batches(problem: Problem, rows: Rows) -> Iterator[slice]:
    """Of rows that are sorted by state."""
    starts = np.unique(problem.states.first[rows.state], return_index=True)[1][::_OUTAGES_PER_PROGRAM]
    return (slice(*ends) for ends in pairwise([*starts.tolist(), len(rows)]))


class Found(NamedTuple):
    excess: Floats  # by outage
    row_prices: Floats
    balance_prices: Floats  # outages by stages by islands


class PolicyProgram:
    """A block's columns are, for α and each stage's δ, the units' rises and then their falls; and the worst excess."""

    def __init__(self, flows: Flows, proposal: Proposal, rows: Rows, bounds: BoundsAfter | None = None) -> None:
        self._flows, self._proposal, self._rows = flows, proposal, rows
        problem, exposure, policies = flows.problem, flows.exposure, flows.policies
        self.firsts, self._owner = np.unique(problem.states.first[rows.state], return_inverse=True)
        self._states = problem.states.stages(self.firsts)
        self._alpha_max = proposal.alpha_limits(exposure, self.firsts, policies.units)
        self._lower, self._upper = proposal.delta_limits(exposure, self._states.ravel(), policies.units)
        proposal.restrict(self._lower, self._upper, self._states.ravel(), policies.units, bounds or {})
        self._alpha = policies.alpha[policies.row[self.firsts]]
        self._delta = np.minimum(
            np.maximum(policies.delta[policies.row[self._states.ravel()]], self._lower), self._upper
        )
        island = problem.units.island[policies.units]
        self._alpha_mw = exposure.ranges.max(axis=2)[exposure.kind[self.firsts]][:, island]

    def solve(
        self, solver: str, cost: float, least: float, most: float, action_costs: Floats | None = None
    ) -> Found | None:
        """Assign the best policies, given the cost and the bounds of the excess, and a cost for each MW of action."""
        flows, (count, width), stages = self._flows, self._alpha.shape, self._states.shape[1]
        rooms = [
            np.hstack([self._alpha_max - self._alpha, self._alpha]) * np.tile(self._alpha_mw, 2),
            np.hstack([self._upper - self._delta, self._delta - self._lower]).reshape(count, -1),
            np.full((count, 1), most),
        ]
        if action_costs is not None:
            rooms.append(np.tile((self._upper - self._lower)[1::2], 2) * 2)
        room, excess = np.hstack(rooms), 2 * width * (1 + stages)
        costs, lower = np.zeros((2, *room.shape))
        costs[:, excess], lower[:, excess] = cost, least
        if action_costs is not None:
            costs[:, excess + 1 :] = np.tile(action_costs, 2)
        is_open = room > 1e-11
        column = np.cumsum(is_open) * is_open.ravel() - 1
        program = new_program(costs[is_open], lower[is_open], room[is_open], solver, flows.clock)

        def add(block: Ints, places: Ints, factors: Floats, rhs: Floats, equal: bool) -> None:
            """A row for each entry of `block`, with factors at these places of that block."""
            columns = column.take(places + room.shape[1] * block[:, None])
            used = (columns >= 0) & (np.abs(factors) > 1e-12)
            kept = np.flatnonzero(used)
            program.add_rows(SparseRows.of(factors.take(kept), columns.take(kept), used.sum(axis=1)), rhs, equal)

        add(self._owner, *self._limit_rows(excess), equal=False)
        balance = flows.problem.balance[:, flows.policies.units]
        block, part, island = np.indices((count, 1 + stages, len(balance))).reshape(3, -1)
        places = 2 * width * part[:, None] + np.arange(2 * width)
        add(block, places, np.hstack([balance, -balance])[island], np.zeros(len(block)), equal=True)
        if action_costs is not None:
            # The second δ less the first is an action upward less one downward.
            block, unit = np.indices((count, width)).reshape(2, -1)
            places = unit[:, None] + np.append(width * np.arange(2, 6), [excess + 1, excess + 1 + width])
            factors = np.tile([1.0, -1, -1, 1, 1, -1], (len(block), 1))
            add(block, places, factors, (self._delta[1::2] - self._delta[::2]).ravel(), equal=True)
        if (optimum := program.solve()) is None:
            return None
        moves = np.zeros(room.shape)
        moves[is_open] = optimum.values
        self._assign(moves[:, :excess].reshape(count, 1 + stages, 2, width))
        rows = len(self._rows)
        by_balance = optimum.prices[rows : rows + count * (1 + stages) * len(balance)].reshape(count, 1 + stages, -1)
        return Found(moves[:, excess], optimum.prices[:rows], by_balance[:, 1:])

    def _limit_rows(self, excess: int) -> tuple[Ints, Floats, Floats]:
        flows, problem, rows, owner = self._flows, self._flows.problem, self._rows, self._owner
        width, stage = self._alpha.shape[1], problem.states.acted[rows.state].astype(int)
        per_mw = rows.sign[:, None] * problem.port_flows(rows, flows.policies.units)
        per_alpha = per_mw * problem.shortfall(rows, rows.error)[:, None]
        present = excess_without_response(flows, self._proposal, rows) + row_dots(per_alpha, self._alpha[owner])
        present += row_dots(per_mw, self._delta[owner * self._states.shape[1] + stage])
        per_alpha /= np.maximum(self._alpha_mw[owner], 1e-9)
        places = np.tile(np.append(np.arange(4 * width), excess), (len(rows), 1))
        places[:, 2 * width : -1] += 2 * width * stage[:, None]
        return places, np.hstack([per_alpha, -per_alpha, per_mw, -per_mw, -np.ones((len(rows), 1))]), -present

    def _assign(self, moves: Floats) -> None:
        flows, problem, units = self._flows, self._flows.problem, self._flows.policies.units
        change, states = moves[:, :, 0] - moves[:, :, 1], self._states.ravel()
        alpha = self._alpha + change[:, 0] / np.maximum(self._alpha_mw, 1e-9)
        keep = np.zeros((len(alpha), len(problem.balance)), dtype=bool)
        alpha = fit_alpha(alpha, self._alpha_max, problem.units.island[units], keep)
        lost = self._proposal.lost_injection(flows.exposure)[states]
        delta = self._delta + change[:, 1:].reshape(self._delta.shape)
        delta = fit_delta(problem, units, delta, self._lower, self._upper, lost)
        flows.policies.assign(states, np.repeat(alpha, self._states.shape[1], axis=0), delta)
