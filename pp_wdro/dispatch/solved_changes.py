"""Bounds on what a state adds to each branch's flow, from solves of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Floats, Ints, blocks
from pp_wdro.dispatch.exposure import SIGNS
from pp_wdro.dispatch.flows import Flows, Pairs
from pp_wdro.runtime.threads import in_order

_LEAST_STATES_AT_ONCE = 32
_PAIRS_AT_ONCE = 100_000
# Fewer pairs than this are not worth sifting first.
_FEW_PAIRS = 10_000


class Changes(NamedTuple):
    """What states can add to the intact peak of `branches`, forward (`rise[0]`) and backward (`rise[1]`).

    `rise` has a row for each branch, and its entry in a column concerns the state `states[entry[row, column]]`.
    """

    branches: Ints
    states: Ints
    entry: Ints
    rise: Floats
    pairs: Callable[[Ints, Ints, Ints], Pairs]  # at (side, row, column)


def rises(middle: Floats, radius: Floats) -> Floats:
    rise = np.empty((2, *middle.shape))
    np.add(radius, middle, out=rise[0])
    np.subtract(radius, middle, out=rise[1])
    return rise


def solved_changes(flows: Flows, branches: Ints, states: Ints, ceiling: Floats | None = None) -> Iterator[Changes]:
    """With a `ceiling`, by side and branch, branches that plainly stay below it may be left out."""
    if not len(states) or not len(branches):
        return
    problem, policies = flows.problem, flows.policies
    size = max(_LEAST_STATES_AT_ONCE, _PAIRS_AT_ONCE // len(branches))
    if len(states) > size:
        # Like states share a block, so that none is padded to the work of another.
        rank, loses_plants = problem.outages.rank[problem.states.outage[states]], flows.exposure.kind[states] > 0
        reshared = (policies.alpha != policies.alpha[0]).any(axis=1)[policies.row[states]]
        states = states[np.lexsort((reshared, loses_plants, rank))]
    is_sifted = ceiling is not None and len(branches) * len(states) > _FEW_PAIRS
    room = (ceiling - flows.peak)[:, branches].min(axis=0) if ceiling is not None and is_sifted else None
    is_solved = problem.ports.combines_by_solves(len(branches), len(policies.units))
    response = None if is_solved else problem.ports.block(branches, policies.units)
    work = (_Block(flows, branches, states[block], response, room) for block in blocks(len(states), 1, size))
    threaded = len(states) > 2 * size and problem.factors.transfers.solves_for(len(branches))
    for found in in_order(_Block.changes, work, threaded and (problem.ports.is_whole or response is None)):
        flows.clock.tick()
        if len(found.branches):
            yield found


class _Block:
    """Some states. `changes` reads nothing that can change, so it may run on another thread."""

    def __init__(
        self, flows: Flows, branches: Ints, states: Ints, response: Floats | None, room: Floats | None
    ) -> None:
        self._flows, self._branches, self._states, self._response, self._room = flows, branches, states, response, room
        problem, policies = flows.problem, flows.policies
        outage, rows = problem.states.outage[states], policies.row[states]
        rank = problem.outages.rank[outage].max()
        self._tripped, self._gain = problem.outages.tripped[outage, :rank], problem.outages.gain[outage, :rank, :rank]
        forward, backward = flows.peak[:, self._tripped]
        self._middles = np.einsum("srq,sq->rs", self._gain, (forward - backward) / 2)
        self._radii = np.einsum("srq,sq->rs", np.abs(self._gain), (forward + backward) / 2)

        # Columns of amounts: first each state's moves at the forecast, then each α that is not the intact grid's.
        self._losing, self._lost = problem.states.lost.members(states)
        other_alpha = policies.alpha[rows] - policies.alpha[0]
        self._reshared = np.flatnonzero(other_alpha.any(axis=1) & ~flows.exposure.is_free.all())
        self._moving = len(states) * bool(len(self._lost) or policies.delta[rows].any())
        self._of = np.append(np.arange(self._moving), self._reshared)
        self._amounts = np.vstack([policies.delta[rows[: self._moving]], other_alpha[self._reshared]]).T
        self._at_tripped = np.zeros((len(self._of), rank))
        if len(struck := np.flatnonzero(problem.outages.rank[outage[self._of]])):
            there = problem.ports.block(self._tripped[self._of[struck]].ravel(), policies.units)
            there = there.reshape(len(struck), rank, -1)
            self._at_tripped[struck] = np.einsum("cru,uc->cr", there, self._amounts[:, struck])
            if len(both := np.flatnonzero(problem.outages.rank[outage[self._losing]])):
                losing, lost = self._losing[both], self._lost[both]
                there = problem.ports.entries(self._tripped[losing].ravel(), np.repeat(lost, rank)).reshape(-1, rank)
                np.subtract.at(self._at_tripped, losing, there * flows.values[lost, None])

    def changes(self) -> Changes:
        problem, states = self._flows.problem, self._states
        self._transfers = [problem.factors.transfers.block(self._branches, tripped) for tripped in self._tripped.T]
        self._added = self._after(self._intact_flows(), self._at_tripped, self._of)
        if self._room is not None:
            self._sift(self._room)
        middle = np.zeros((len(self._branches), len(states)))
        middle[:, : self._moving], radius = self._added[:, : self._moving], np.zeros(middle.shape)
        for some, slopes, own_middle, own_radius in self._terms():
            middle[:, some] += slopes * own_middle
            radius[:, some] += np.abs(slopes) * own_radius
        rise = rises(middle, radius)
        column, row = problem.states.dead.among(states, self._branches)
        rise[:, row, column] = -np.inf
        return Changes(self._branches, states, np.arange(len(states))[None], rise, self._pairs)

    def _sift(self, room: Floats) -> None:
        """Keep the branches on which the terms' sizes could add up to the room that is left."""
        reach = np.abs(self._added[:, : self._moving]) if self._moving else np.zeros((len(room), len(self._states)))
        for some, slopes, middle, radius in self._terms():
            sizes = np.abs(slopes)
            sizes *= np.abs(middle) + radius
            reach[:, some] += sizes
        rows = np.unique(np.flatnonzero(reach > room[:, None]) // len(self._states))
        self._branches, self._added = self._branches[rows], self._added[rows]
        self._transfers = [transfer[rows] for transfer in self._transfers]

    def _intact_flows(self) -> Floats:
        flows, ports, count = self._flows, self._flows.problem.ports, self._moving
        if not len(self._of):
            return np.zeros((len(self._branches), 0))
        if self._response is None:
            amounts = np.zeros((len(self._lost), len(self._of)))
            amounts[np.arange(len(self._lost)), self._losing] = -flows.values[self._lost]
            sources = np.append(flows.policies.units, self._lost)
            return ports.combined(self._branches, sources, np.vstack([self._amounts, amounts]))
        added = self._response @ self._amounts
        if len(self._lost):
            lost = ports.block(self._branches, self._lost) * flows.values[self._lost]
            is_one_each = np.array_equal(self._losing, np.arange(count))
            added[:, :count] -= lost if is_one_each else lost @ (self._losing[:, None] == np.arange(count))
        return added

    def _after(self, intact: Floats, at_tripped: Floats, of: Ints) -> Floats:
        """Columns of intact flows, each in the state at its position `of` in the block."""
        for transfer, amounts in zip(self._transfers, np.einsum("crq,cq->rc", self._gain[of], at_tripped), strict=True):
            intact += transfer.take(of, axis=1) * amounts
        return intact

    def _terms(self) -> Iterator[tuple[Ints | slice, Floats, Floats, Floats]]:
        """(states, flows for each MW, middle and radius of the MW) for tripped branches, another α and lost plants."""
        flows, problem, exposure = self._flows, self._flows.problem, self._flows.exposure
        for transfer, middle, radius in zip(self._transfers, self._middles, self._radii, strict=True):
            yield slice(None), transfer, middle, radius
        if len(self._reshared):
            island = problem.branch_island[self._branches] if len(problem.balance) > 1 else np.zeros(1, dtype=int)
            up, down = exposure.ranges[exposure.kind[self._states[self._reshared]]][:, island].T
            some = slice(None) if len(self._reshared) == len(self._states) else self._reshared
            yield some, self._added[:, self._moving :], (up - down) / 2, (up + down) / 2
        if not exposure.kind[self._states].any():
            return

        def slopes(branch: Ints, plants: Ints) -> Floats:
            signs = problem.plant_signs[problem.branch_island[branch], plants]
            return problem.plant_flows[branch, plants] - flows.shares[branch] * signs

        position, plant = problem.states.lost.among(self._states, problem.plant_ports)
        turn = np.arange(len(position)) - np.searchsorted(position, position)
        for number in range(turn.max() + 1):
            of, plants = position[turn == number], plant[turn == number]
            lost = self._after(slopes(self._branches[:, None], plants), slopes(self._tripped[of], plants[:, None]), of)
            up, down = exposure.plant_ranges[:, plants]
            yield of, lost, (down - up) / 2, (up + down) / 2

    def _pairs(self, side: Ints, row: Ints, column: Ints) -> Pairs:
        factors = np.zeros((len(row), self._flows.problem.outages.tripped.shape[1]))
        for transfer, gain in zip(self._transfers, self._gain.transpose(1, 0, 2), strict=True):
            factors[:, : gain.shape[1]] += transfer[row, column][:, None] * gain[column]
        moved, share = self._added[row, column] if self._moving else np.zeros(len(row)), np.zeros(len(row))
        if len(self._reshared):
            place = np.minimum(np.searchsorted(self._reshared, column), len(self._reshared) - 1)
            share = self._added[row, self._moving + place] * (self._reshared[place] == column)
        return Pairs(self._branches[row], self._states[column], SIGNS[side], factors, moved, share)
