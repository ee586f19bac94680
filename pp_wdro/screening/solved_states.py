"""The rises of any states, from solves of their own. `rises.py` derives the terms.

Dropped factors cannot be bounded here, since several small ones may add up. The work is done for a block of states at
a time. Each change that a state makes to the injections is a *column*: first its flows x in the intact grid are
found, and then those in the state,

    x  +  Σ_r transfers[:, tripped[r]] × (gain x[tripped])[r].

Shapes are given with B for the branches, S for the block's states, R for the most branches that one of them trips, C
for the columns, and U for the responsive units.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Floats, Ints, blocks
from pp_wdro.problem.network import SIGNS
from pp_wdro.runtime.threads import in_order
from pp_wdro.screening.flows import Flows, Pairs
from pp_wdro.screening.rises import PAIRS_AT_ONCE, Rises, middle_and_radius, rise_on_both_sides

_LEAST_STATES_AT_ONCE = 32
# Fewer pairs than this are not worth sifting first.
_FEW_PAIRS = 10_000


def solved_rises(flows: Flows, branches: Ints, states: Ints, ceiling: Floats | None = None) -> Iterator[Rises]:
    """With a `ceiling`, which is sides by all branches, the branches that plainly stay below it may be left out."""
    if not len(states) or not len(branches):
        return
    network = flows.network
    size = max(_LEAST_STATES_AT_ONCE, PAIRS_AT_ONCE // len(branches))
    if len(states) > size:
        states = _alike_together(flows, states)
    room = None
    if ceiling is not None and len(branches) * len(states) > _FEW_PAIRS:
        room = (ceiling - flows.peak)[:, branches].min(axis=0)
    response = None
    if not network.ports.combines_by_solves(len(branches), len(flows.policies.units)):
        response = network.ports.block(branches, flows.policies.units)

    # Rows that are kept as they are asked for must not be shared among threads.
    is_thread_safe = network.factors.transfers.solves_for(len(branches)) and (
        network.ports.is_whole or response is None
    )
    work = (_StateBlock(flows, states[block]) for block in blocks(len(states), 1, size))
    find = partial(_StateBlock.rises, branches=branches, response=response, room=room)
    for found in in_order(find, work, is_thread_safe and len(states) > 2 * size):
        flows.clock.tick()
        if len(found.branches):
            yield found


def _alike_together(flows: Flows, states: Ints) -> Ints:
    """So that no state is padded to the work of another in its block."""
    network, policies = flows.network, flows.policies
    rank = network.outages.rank[network.states.outage[states]]
    loses_plants = flows.exposure.kind[states] > 0
    has_own_alpha = (policies.alpha != policies.intact_alpha).any(axis=1)[policies.row[states]]
    return states[np.lexsort((has_own_alpha, loses_plants, rank))]


class _Term(NamedTuple):
    """slope × (middle ± radius), in some of the block's states."""

    states: Ints | slice  # positions in the block
    slope: Floats  # B by those states
    middle: Floats  # by those states, or B by them
    radius: Floats


class _Solved(NamedTuple):
    """Flows on some branches."""

    branches: Ints
    transfers: list[Floats]  # for each of R: B by S, of a MW sent across that tripped branch
    columns: Floats  # B by C, each in its state

    def rows(self, kept: Ints) -> _Solved:
        return _Solved(self.branches[kept], [transfer[kept] for transfer in self.transfers], self.columns[kept])


class _StateBlock:
    """The constructor reads all that can change. So `rises` may run on another thread."""

    def __init__(self, flows: Flows, states: Ints) -> None:
        self._flows = flows
        self._states = states
        network, policies = flows.network, flows.policies
        outage = network.states.outage[states]
        self._rank = network.outages.rank[outage]
        most = self._rank.max()
        self._tripped = network.outages.tripped[outage, :most]  # S by R
        self._gain = network.outages.gain[outage, :most, :most]  # S by R by R
        middle, radius = middle_and_radius(*flows.peak[:, self._tripped])
        # R by S: the interval of each transfer.
        self._transfer_middle = np.einsum("srq,sq->rs", self._gain, middle)
        self._transfer_radius = np.einsum("srq,sq->rs", np.abs(self._gain), radius)

        # One entry for each lost port of each state.
        self._losing, self._lost = network.states.lost.members(states)
        delta = policies.delta[policies.row[states]]
        other_alpha = policies.alpha[policies.row[states]] - policies.intact_alpha
        # The columns: what each state moves at the forecast, unless none moves anything; then each α of its own.
        self._move_count = len(states) if len(self._lost) or delta.any() else 0
        self._with_own_alpha = np.flatnonzero(other_alpha.any(axis=1) & flows.exposure.has_alpha)
        self._column_state = np.append(np.arange(self._move_count), self._with_own_alpha)
        self._unit_amounts = np.vstack([delta[: self._move_count], other_alpha[self._with_own_alpha]]).T  # U by C
        self._on_tripped = self._columns_on_tripped()

    def _columns_on_tripped(self) -> Floats:
        """C by R: x[tripped]."""
        flows, ports = self._flows, self._flows.network.ports
        most = self._tripped.shape[1]
        found = np.zeros((len(self._column_state), most))
        columns = np.flatnonzero(self._rank[self._column_state])
        if not len(columns):
            return found
        response = ports.block(self._tripped[self._column_state[columns]].ravel(), flows.policies.units)
        response = response.reshape(len(columns), most, -1)
        found[columns] = np.einsum("cru,uc->cr", response, self._unit_amounts[:, columns])
        trips_too = self._rank[self._losing] > 0
        if trips_too.any():
            losing, lost = self._losing[trips_too], self._lost[trips_too]
            per_unit = ports.entries(self._tripped[losing].ravel(), np.repeat(lost, most)).reshape(-1, most)
            np.subtract.at(found, losing, per_unit * flows.values[lost, None])
        return found

    def rises(self, branches: Ints, response: Floats | None, room: Floats | None) -> Rises:
        """`response` is B by U, if it is at hand. `room` is how far each branch may rise unnoticed."""
        network, states = self._flows.network, self._states
        transfers = [network.factors.transfers.block(branches, tripped) for tripped in self._tripped.T]
        intact = self._columns_in_intact_grid(branches, response)
        solved = _Solved(branches, transfers, self._in_state(transfers, intact, self._on_tripped, self._column_state))
        if room is not None:
            solved = solved.rows(self._could_fill(solved, room))

        middle, radius = np.zeros((2, len(solved.branches), len(states)))
        middle[:, : self._move_count] = solved.columns[:, : self._move_count]
        for term in self._terms(solved):
            middle[:, term.states] += term.slope * term.middle
            radius[:, term.states] += np.abs(term.slope) * term.radius
        rise = rise_on_both_sides(middle, radius)
        column, row = network.states.dead.among(states, solved.branches)
        rise[:, row, column] = -np.inf
        return Rises(solved.branches, states, np.arange(len(states))[None], rise, partial(self._pairs, solved))

    def _columns_in_intact_grid(self, branches: Ints, response: Floats | None) -> Floats:
        """B by C: x."""
        flows, ports = self._flows, self._flows.network.ports
        column_count = len(self._column_state)
        if not column_count:
            return np.zeros((len(branches), 0))
        lost_mw = flows.values[self._lost]
        lost_amounts = np.zeros((len(self._lost), column_count))
        lost_amounts[np.arange(len(self._lost)), self._losing] = -lost_mw
        if response is None:
            sources = np.append(flows.policies.units, self._lost)
            return ports.combined(branches, sources, np.vstack([self._unit_amounts, lost_amounts]))
        found = response @ self._unit_amounts
        if not len(self._lost):
            return found
        per_lost_mw = ports.block(branches, self._lost)
        if np.array_equal(self._losing, np.arange(self._move_count)):
            # Each state loses one port, as is usual. The amounts are then a diagonal.
            found[:, : self._move_count] -= per_lost_mw * lost_mw
        else:
            found += per_lost_mw @ lost_amounts
        return found

    def _in_state(self, transfers: list[Floats], intact: Floats, on_tripped: Floats, state: Ints) -> Floats:
        """It turns columns of `intact` flows into those in their states, which are given by position in the block."""
        sent = np.einsum("crq,cq->rc", self._gain[state], on_tripped)
        for transfer, amounts in zip(transfers, sent, strict=True):
            intact += transfer.take(state, axis=1) * amounts
        return intact

    def _could_fill(self, solved: _Solved, room: Floats) -> Ints:
        """The rows in which the sizes of some state's terms add up to more than the room. That is quicker to find."""
        if self._move_count:
            reach = np.abs(solved.columns[:, : self._move_count])
        else:
            reach = np.zeros((len(room), len(self._states)))
        for term in self._terms(solved):
            sizes = np.abs(term.slope)
            sizes *= np.abs(term.middle) + term.radius
            reach[:, term.states] += sizes
        return np.unique(np.flatnonzero(reach > room[:, None]) // len(self._states))

    def _terms(self, solved: _Solved) -> Iterator[_Term]:
        for transfer, middle, radius in zip(
            solved.transfers, self._transfer_middle, self._transfer_radius, strict=True
        ):
            yield _Term(slice(None), transfer, middle, radius)
        if len(self._with_own_alpha):
            yield self._own_alpha_term(solved)
        if self._flows.exposure.kind[self._states].any():
            yield from self._lost_plant_terms(solved)

    def _own_alpha_term(self, solved: _Solved) -> _Term:
        exposure, network = self._flows.exposure, self._flows.network
        ranges = exposure.ranges[exposure.kind[self._states[self._with_own_alpha]]]
        if network.island_count > 1:
            ranges = ranges[:, network.branch_island[solved.branches]]
        middle, radius = middle_and_radius(*ranges.T)
        states = slice(None) if len(self._with_own_alpha) == len(self._states) else self._with_own_alpha
        return _Term(states, solved.columns[:, self._move_count :], middle, radius)

    def _lost_plant_terms(self, solved: _Solved) -> Iterator[_Term]:
        """Each state's first lost plant, then each one's second, and so on."""
        flows, network = self._flows, self._flows.network

        def intact_slopes(branch: Ints, plant: Ints) -> Floats:
            signs = network.plant_signs[network.branch_island[branch], plant]
            return network.plant_flows[branch, plant] - flows.shares[branch] * signs

        all_states, all_plants = network.states.lost.among(self._states, network.plant_ports)
        turn = np.arange(len(all_states)) - np.searchsorted(all_states, all_states)
        for number in range(turn.max() + 1):
            state, plant = all_states[turn == number], all_plants[turn == number]
            intact = intact_slopes(solved.branches[:, None], plant)
            on_tripped = intact_slopes(self._tripped[state], plant[:, None])
            slope = self._in_state(solved.transfers, intact, on_tripped, state)
            # The intact flow counts the plant's error, and the state's does not: the amount is minus the error.
            upward, downward = flows.exposure.plant_ranges[:, plant]
            yield _Term(state, slope, *middle_and_radius(downward, upward))

    def _pairs(self, solved: _Solved, side: Ints, row: Ints, state: Ints) -> Pairs:
        factors = np.zeros((len(row), self._flows.network.most_tripped))
        for transfer, gain in zip(solved.transfers, self._gain.transpose(1, 0, 2), strict=True):
            factors[:, : gain.shape[1]] += transfer[row, state][:, None] * gain[state]
        moved = solved.columns[row, state] if self._move_count else np.zeros(len(row))
        share = np.zeros(len(row))
        if len(self._with_own_alpha):
            place = np.minimum(np.searchsorted(self._with_own_alpha, state), len(self._with_own_alpha) - 1)
            share = np.where(self._with_own_alpha[place] == state, solved.columns[row, self._move_count + place], 0.0)
        return Pairs(solved.branches[row], self._states[state], SIGNS[side], factors, moved, share)
