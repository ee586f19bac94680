"""The recourse program: the best policies of a few outages, for some of their rows.

Each outage has an independent block. In the symbols of `cuts/recipes.py`, and with z for the worst excess, it is

    minimise    z
    such that   aⱼ + mⱼ gⱼᵀα + gⱼᵀδ ≤ z            for each of its rows j         dual wⱼ ≥ 0, with Σ wⱼ = 1
                Σ α = 1,  Σ δ = what is lost        in each island and stage        dual λ
                α and δ within what the proposal allows.

If z ≤ 0, the policy keeps the rows. If z > 0, none can, and by duality the weights w give a cut that the proposal
breaks by z.

The columns are not α and δ themselves but their rises and falls from the present policy, in MW. The simplex method
starts with those at zero and moves only what it must, which seldom overloads another branch. A block's columns are

    rises of α, falls of α,  then rises and falls of each stage's δ,  z,  and perhaps upward and downward actions,

each family but z having one for each responsive unit.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Floats, Ints, row_dots
from pp_wdro.base.tolerances import NO_FACTOR, NO_MW, NO_VALUE
from pp_wdro.dispatch.cuts.multipliers import excess_without_response
from pp_wdro.dispatch.recourse.fitting import fit_alpha, fit_delta
from pp_wdro.lp.model import SparseRows
from pp_wdro.lp.program import new_model
from pp_wdro.problem.problem import BoundsAfter
from pp_wdro.problem.proposal import Proposal
from pp_wdro.problem.states import States
from pp_wdro.screening.flows import Flows
from pp_wdro.screening.screen import Rows

# Each call to the solver has its price, and so has each pivot in a larger program.
_OUTAGES_PER_PROGRAM = 16


def batches(states: States, rows: Rows) -> Iterator[slice]:
    """Of rows that are sorted by state: those of each program."""
    outage_starts = np.unique(states.at_once[rows.state], return_index=True)[1]
    starts = outage_starts[::_OUTAGES_PER_PROGRAM].tolist()
    return (slice(start, stop) for start, stop in pairwise([*starts, len(rows)]))


class Aim(NamedTuple):
    """What the program minimises."""

    excess_cost: float  # of z
    least_excess: float
    most_excess: float
    action_costs: Floats | None = None  # by responsive unit, for each MW between the two stages' δ
    shedding_cost: float = 0.0  # for each MW of load that any stage drops


class Found(NamedTuple):
    outages: Ints  # each one's state at once
    excess: Floats  # z, by outage
    weights: Floats  # w, by row
    delta_prices: Floats  # λ: outages by stages by islands


class _RowFamily(NamedTuple):
    """Rows that each lie within one block."""

    block: Ints  # by row
    places: Ints  # rows by entries: columns, counted within the block
    factors: Floats  # rows by entries
    rhs: Floats
    equal: bool


class PolicyProgram:
    """`bounds` narrow the levers' values after the actions."""

    def __init__(self, flows: Flows, proposal: Proposal, rows: Rows, bounds: BoundsAfter | None = None) -> None:
        self._flows = flows
        self._proposal = proposal
        self._rows = rows
        exposure, policies, states = flows.exposure, flows.policies, flows.network.states
        self.outages, self._block_of_row = np.unique(states.at_once[rows.state], return_inverse=True)
        self._stage_count = states.stage_count
        self._width = len(policies.units)
        self._excess_place = 2 * self._width * (1 + self._stage_count)

        # Outages by units.
        self._alpha = policies.alpha[policies.row[self.outages]]
        self._max_alpha = proposal.alpha_limits(exposure, self.outages, policies.units)
        self._island = flows.problem.units.island[policies.units]
        self._alpha_mw = exposure.ranges.max(axis=2)[exposure.kind[self.outages]][:, self._island]

        # States by units, with the stages of an outage in a row.
        self._states = states.stages(self.outages).ravel()
        self._lower, self._upper = proposal.delta_limits(exposure, self._states, policies.units, bounds)
        self._delta = np.minimum(np.maximum(policies.delta[policies.row[self._states]], self._lower), self._upper)

    def solve(self, solver: str, aim: Aim) -> Found | None:
        """It assigns the best policies to the flows'. None if z cannot keep its bounds."""
        cost, lower, upper = self._columns(aim)
        is_open = upper > NO_VALUE
        model = new_model(cost[is_open], lower[is_open], upper[is_open], solver, self._flows.clock)
        numbers = np.where(is_open.ravel(), np.cumsum(is_open) - 1, -1)
        families = [self._limit_rows(), self._balance_rows()]
        if aim.action_costs is not None:
            families.append(self._action_rows())
        for family in families:
            model.add_rows(_sparse(family, numbers, upper.shape[1]), family.rhs, family.equal)

        optimum = model.solve()
        if optimum is None:
            return None
        values = np.zeros(upper.shape)
        values[is_open] = optimum.values
        self._assign(values[:, : self._excess_place])

        limit_prices, balance_prices, _ = np.split(optimum.prices, np.cumsum([len(each.rhs) for each in families[:2]]))
        balance_prices = balance_prices.reshape(len(self.outages), 1 + self._stage_count, -1)
        return Found(
            outages=self.outages,
            excess=values[:, self._excess_place],
            weights=limit_prices / aim.excess_cost,
            delta_prices=-balance_prices[:, 1:] / aim.excess_cost,
        )

    def _columns(self, aim: Aim) -> tuple[Floats, Floats, Floats]:
        """Outages by a block's columns: the costs, the lower bounds and the upper bounds."""
        count = len(self.outages)
        families = [
            (self._max_alpha - self._alpha) * self._alpha_mw,
            self._alpha * self._alpha_mw,
            np.hstack([self._upper - self._delta, self._delta - self._lower]).reshape(count, -1),
            np.full((count, 1), aim.most_excess),
        ]
        if aim.action_costs is not None:
            largest_action = 2 * _after_actions(self._upper - self._lower)
            families += [largest_action, largest_action]
        upper = np.hstack(families)
        cost, lower = np.zeros((2, *upper.shape))
        if aim.shedding_cost:
            self._price_shedding(cost, upper, aim.shedding_cost)
        cost[:, self._excess_place] = aim.excess_cost
        lower[:, self._excess_place] = aim.least_excess
        if aim.action_costs is not None:
            cost[:, self._excess_place + 1 :] = np.tile(aim.action_costs, 2)
        return cost, lower, upper

    def _price_shedding(self, cost: Floats, upper: Floats, price: float) -> None:
        """A shedding unit pays for each rise of its δ. Where it drops load now, it earns by falling as far as 0."""
        sheds = self._flows.problem.units.is_shedding[self._flows.policies.units]
        shape = len(self.outages), self._stage_count, 2, self._width
        of_delta = slice(2 * self._width, self._excess_place)
        dropped = np.where(sheds, np.maximum(self._delta, 0.0), 0.0).reshape(shape[0], shape[1], -1)
        costs, room = np.zeros(shape), upper[:, of_delta].reshape(shape).copy()
        costs[:, :, 0, sheds] = price
        costs[:, :, 1][dropped > 0] = -price
        room[:, :, 1] = np.where(dropped > 0, dropped, room[:, :, 1])
        cost[:, of_delta] = costs.reshape(shape[0], -1)
        upper[:, of_delta] = room.reshape(shape[0], -1)

    def _limit_rows(self) -> _RowFamily:
        """The change in each row's excess, less z, is at most minus its present excess."""
        flows, network, rows, block = self._flows, self._flows.network, self._rows, self._block_of_row
        stage = network.states.acted[rows.state].astype(int)
        per_mw = rows.sign[:, None] * network.port_flows(rows, flows.policies.units)  # g
        per_alpha = per_mw * network.shortfall(rows, rows.error)[:, None]  # m g
        present = excess_without_response(flows, self._proposal, rows)
        present += row_dots(per_alpha, self._alpha[block])
        present += row_dots(per_mw, self._delta[block * self._stage_count + stage])

        per_alpha_mw = per_alpha / np.maximum(self._alpha_mw[block], NO_MW)
        factors = np.hstack([per_alpha_mw, -per_alpha_mw, per_mw, -per_mw, -np.ones((len(rows), 1))])
        family_pair = 2 * self._width
        places = np.tile(np.append(np.arange(2 * family_pair), self._excess_place), (len(rows), 1))
        places[:, family_pair:-1] += family_pair * stage[:, None]
        return _RowFamily(block, places, factors, -present, equal=False)

    def _balance_rows(self) -> _RowFamily:
        """The present policy balances, so in each island the rises equal the falls: of α, and of each stage's δ."""
        balance = self._flows.network.balance[:, self._flows.policies.units]
        block, pair, island = np.indices((len(self.outages), 1 + self._stage_count, len(balance))).reshape(3, -1)
        places = 2 * self._width * pair[:, None] + np.arange(2 * self._width)
        return _RowFamily(block, places, np.hstack([balance, -balance])[island], np.zeros(len(block)), equal=True)

    def _action_rows(self) -> _RowFamily:
        """For each unit: δ after the actions − δ at once = the upward action − the downward one."""
        block, unit = np.indices((len(self.outages), self._width)).reshape(2, -1)
        first_action = self._excess_place + 1
        family_starts = np.append(self._width * np.arange(2, 6), [first_action, first_action + self._width])
        # The rise and the fall at once, those after the actions, and the two actions.
        factors = np.tile([1.0, -1.0, -1.0, 1.0, 1.0, -1.0], (len(block), 1))
        present_action = _after_actions(self._delta) - _at_once(self._delta)
        return _RowFamily(block, unit[:, None] + family_starts, factors, present_action.ravel(), equal=True)

    def _assign(self, moves: Floats) -> None:
        """The solver's rounding is fitted away, so that the policies balance exactly."""
        flows, units = self._flows, self._flows.policies.units
        rises, falls = moves.reshape(len(self.outages), 1 + self._stage_count, 2, self._width).transpose(2, 0, 1, 3)
        change = rises - falls  # outages by (α, each stage's δ) by units
        alpha = self._alpha + change[:, 0] / np.maximum(self._alpha_mw, NO_MW)
        never = np.zeros((len(alpha), flows.network.island_count), dtype=bool)
        alpha = fit_alpha(alpha, self._max_alpha, self._island, rescale=never)
        lost = flows.exposure.lost_injection(self._proposal.p)[self._states]
        delta = self._delta + change[:, 1:].reshape(self._delta.shape)
        delta = fit_delta(flows.problem, units, delta, self._lower, self._upper, lost)
        flows.policies.assign(self._states, np.repeat(alpha, self._stage_count, axis=0), delta)


def _at_once(by_state: Floats) -> Floats:
    """Of rows that hold the two stages of one outage after another."""
    return by_state[0::2]


def _after_actions(by_state: Floats) -> Floats:
    return by_state[1::2]


def _sparse(family: _RowFamily, numbers: Ints, block_size: int) -> SparseRows:
    """`numbers` has each column's number in the model, or -1 if it has no room and was left out."""
    columns = numbers.take(family.places + block_size * family.block[:, None])
    used = (columns >= 0) & (np.abs(family.factors) > NO_FACTOR)
    kept = np.flatnonzero(used)
    return SparseRows.of(family.factors.take(kept), columns.take(kept), used.sum(axis=1))
