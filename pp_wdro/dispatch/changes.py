"""Quick bounds on how much each outage can add to each branch's flow.

An outage of one branch under the intact policy is plain: the kept outage factors cover it, and the dropped ones are
bounded. Any other state gets its own solve, since small factors can add up there.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pp_wdro.arrays import Floats, Ints, blocks
from pp_wdro.dispatch.exposure import SIGNS
from pp_wdro.dispatch.flows import Flows, Pairs
from pp_wdro.threads import in_order

# A tripped branch that carries more than this times its typical flow would spoil the bound on all dropped pairs.
_MOST_TYPICAL_FLOWS = 1.5
_LEAST_STATES_AT_ONCE = 32
_PAIRS_AT_ONCE = 100_000


class Changes(NamedTuple):
    """What states can add to the intact peak of `branches`, forward (`rise[0]`) and backward (`rise[1]`).

    `rise` has a row for each branch, and its entry in a column concerns the state `states[entry[row, column]]`.
    """

    branches: Ints
    states: Ints
    entry: Ints
    rise: Floats
    pairs: Callable[[Ints, Ints, Ints], Pairs]  # at (side, row, column)


def changes(flows: Flows, branches: Ints, states: Ints, ceiling: Floats | None = None) -> Iterator[Changes]:
    """A block at a time, for outage states of one stage.

    With a `ceiling`, by side and branch, no pair that could pass it is left out. Without, the dropped pairs are.
    """
    plain = PlainOutages(flows, states)
    yield from plain.changes(branches, ceiling)
    yield from solved_changes(flows, branches, plain.others)


class PlainOutages:
    def __init__(self, flows: Flows, states: Ints) -> None:
        self._flows, self._outages = flows, outages = flows, flows.problem.outages
        outage = flows.problem.states.outage[states]
        plain = np.flatnonzero((outages.rank[outage] == 1) & (flows.policies.row[states] == 0))
        slot = np.searchsorted(outages.single, outage[plain])
        loads = flows.peak[:, outages.tripped[outage[plain], 0]].max(axis=0) / outages.typical[slot]
        usual = (loads <= _MOST_TYPICAL_FLOWS) | outages.is_complete
        self.states, self._slot, self.others = states[plain[usual]], slot[usual], np.delete(states, plain[usual])
        self._rest = outages.rest * loads[usual].max(initial=0.0)

    def changes(self, branches: Ints, ceiling: Floats | None) -> Iterator[Changes]:
        if not len(self.states):
            return
        wanted = np.zeros(len(self._rest), dtype=bool)
        wanted[branches] = True
        if ceiling is not None and len(near := self.near(branches, ceiling)):
            wanted[near] = False
            yield from self.whole_rows(near)
        count, peak = len(self._outages.single), self._flows.peak
        tripped = self._outages.tripped[self._outages.single[self._slot], 0]
        # By entry: the state, and what its branch can carry in the direction that loads the other forward.
        state, carried = np.zeros((count + 1, 2), dtype=int), np.full((count + 1, 2), -np.inf)
        state[self._slot], carried[self._slot] = self.states[:, None], peak[:, tripped].T
        sides = np.array([carried.ravel(), carried[:, ::-1].ravel()])
        for some, size, entry in self._outages.strips:
            if (rows := wanted[some]).any():
                self._flows.clock.tick()
                if not rows.all():
                    some, size, entry = some[rows], size[rows], entry[rows]
                rise = sides.take(entry, axis=1)
                rise *= size
                yield Changes(some, state.ravel(), entry, rise, partial(self._kept, some, state.ravel(), size, entry))

    def near(self, branches: Ints, ceiling: Floats) -> Ints:
        """The branches that a dropped pair could take past the ceiling."""
        if self._outages.is_complete or not len(self.states):
            return branches[:0]
        return np.unique(branches[over(self._flows, branches, (ceiling - self._rest)[:, branches])[1]])

    def whole_rows(self, branches: Ints) -> Iterator[Changes]:
        problem, outage = self._flows.problem, self._outages.single[self._slot]
        tripped, gain = self._outages.tripped[outage, 0], self._outages.gain[outage, 0, 0]
        entry, (forward, backward) = np.arange(len(outage))[None], self._flows.peak[:, tripped]
        middle, radius = (forward - backward) / 2, (forward + backward) / 2
        for block in blocks(len(branches), 1, max(16, _PAIRS_AT_ONCE // len(outage))):
            self._flows.clock.tick()
            some = branches[block]
            factors = problem.factors.transfers.block(some).take(tripped, axis=1)
            factors *= gain
            rise = _rises(factors * middle, np.abs(factors) * radius)
            column, row = problem.states.dead.among(self.states, some)
            rise[:, row, column] = -np.inf
            yield Changes(some, self.states, entry, rise, partial(self._whole, some, factors))

    def _kept(self, some: Ints, states: Ints, size: Floats, entry: Ints, side: Ints, row: Ints, column: Ints) -> Pairs:
        chosen = entry[row, column]
        return self._pairs(some[row], states[chosen], side, size[row, column] * SIGNS[chosen % 2])

    def _whole(self, branches: Ints, factors: Floats, side: Ints, row: Ints, column: Ints) -> Pairs:
        return self._pairs(branches[row], self.states[column], side, factors[row, column])

    def _pairs(self, branch: Ints, state: Ints, side: Ints, factor: Floats) -> Pairs:
        factors, zeros = np.zeros((len(branch), self._outages.tripped.shape[1])), np.zeros(len(branch))
        factors[:, 0] = factor
        return Pairs(branch, state, SIGNS[side], factors, zeros, zeros)


def solved_changes(flows: Flows, branches: Ints, states: Ints) -> Iterator[Changes]:
    if not len(states) or not len(branches):
        return
    problem = flows.problem
    size = max(_LEAST_STATES_AT_ONCE, _PAIRS_AT_ONCE // len(branches))
    if len(states) > size:
        # Like states share a block, so that none is padded to the work of another.
        rank, loses_plants = problem.outages.rank[problem.states.outage[states]], flows.exposure.kind[states] > 0
        states = states[np.lexsort((flows.policies.tailored[states], loses_plants, rank))]
    work = (_Solved(flows, branches, states[block]) for block in blocks(len(states), 1, size))
    threaded = len(states) > size and problem.factors.transfers.solves_for(len(branches))
    threaded &= problem.ports.is_whole or problem.ports.solves_for(len(branches))
    for found in in_order(_Solved.changes, work, threaded):
        flows.clock.tick()
        yield found


class _Solved:
    """A block of states. `changes` reads nothing that can change, so it may run on another thread."""

    def __init__(self, flows: Flows, branches: Ints, states: Ints) -> None:
        self._flows, self._branches, self._states = flows, branches, states
        problem, policies = flows.problem, flows.policies
        outage, rows = problem.states.outage[states], policies.row[states]
        rank = problem.outages.rank[outage].max()
        self._tripped, self._gain = problem.outages.tripped[outage, :rank], problem.outages.gain[outage, :rank, :rank]
        self._peak = flows.peak[:, self._tripped]

        # Ports by columns: first each state's moves at the forecast, then each α that is not the intact grid's.
        position, lost = problem.states.lost.members(states)
        other_alpha = policies.alpha[rows] - policies.alpha[0]
        self._reshared = np.flatnonzero(other_alpha.any(axis=1) & ~flows.exposure.is_free.all())
        self._moves = bool(len(lost) or policies.delta[rows].any())
        self._ports = np.union1d(policies.units, lost)
        amounts = np.zeros((len(self._ports), len(states) + len(self._reshared)))
        responding = np.searchsorted(self._ports, policies.units)
        amounts[responding] = np.vstack([policies.delta[rows], other_alpha[self._reshared]]).T
        amounts[np.searchsorted(self._ports, lost), position] = -flows.values[lost]
        self._amounts = amounts[:, 0 if self._moves else len(states) :]
        self._of = np.append(np.arange(len(states) * self._moves), self._reshared)
        self._at_tripped = np.zeros((len(self._of), rank))
        if len(struck := np.flatnonzero(problem.outages.rank[outage[self._of]])):
            rows_there = problem.ports.block(self._tripped[self._of[struck]].ravel(), self._ports)
            rows_there = rows_there.reshape(len(struck), rank, -1)
            self._at_tripped[struck] = np.einsum("crp,pc->cr", rows_there, self._amounts[:, struck])

    def changes(self) -> Changes:
        problem, branches, states = self._flows.problem, self._branches, self._states
        self._transfers = [problem.factors.transfers.block(branches, tripped) for tripped in self._tripped.T]
        count, self._moved, self._share = len(states), None, None
        if len(self._of):
            added = problem.ports.combined(branches, self._ports, self._amounts)
            added = self._after(added, self._at_tripped, self._of)
            self._moved, self._share = added[:, :count] if self._moves else None, added[:, count * self._moves :]
        middle = np.zeros((len(branches), count)) if self._moved is None else self._moved.copy()
        radius = np.zeros(middle.shape)
        middles = np.einsum("srq,sq->rs", self._gain, (self._peak[0] - self._peak[1]) / 2)
        radii = np.einsum("srq,sq->rs", np.abs(self._gain), (self._peak[0] + self._peak[1]) / 2)
        for transfer, own_middle, own_radius in zip(self._transfers, middles, radii, strict=True):
            middle += transfer * own_middle
            radius += np.abs(transfer) * own_radius
        for some, slopes, (upward, downward) in self._error_terms():
            columns = slice(None) if len(some) == count else some
            middle[:, columns] += slopes * ((upward - downward) / 2)
            radius[:, columns] += np.abs(slopes) * ((upward + downward) / 2)
        rise = _rises(middle, radius)
        column, row = problem.states.dead.among(states, branches)
        rise[:, row, column] = -np.inf
        return Changes(branches, states, np.arange(count)[None], rise, self._pairs)

    def _after(self, intact: Floats, at_tripped: Floats, of: Ints) -> Floats:
        """Columns of intact flows, each in the state at its position `of` in the block."""
        for transfer, amounts in zip(self._transfers, np.einsum("crq,cq->rc", self._gain[of], at_tripped), strict=True):
            intact += transfer.take(of, axis=1) * amounts
        return intact

    def _error_terms(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        """(positions of states, flows for each MW, range in MW) of what another α adds, and lost plants take away."""
        flows, problem, exposure = self._flows, self._flows.problem, self._flows.exposure
        island = problem.branch_island[self._branches] if len(problem.balance) > 1 else np.zeros(1, dtype=int)
        if self._share is not None and len(self._reshared):
            yield self._reshared, self._share, exposure.ranges[exposure.kind[self._states[self._reshared]]][:, island].T
        position, plant = problem.states.lost.among(self._states, problem.plant_ports)

        def slopes(branch: Ints, plants: Ints) -> Floats:
            signs = problem.plant_signs[problem.branch_island[branch], plants]
            return problem.plant_flows[branch, plants] - flows.shares[branch] * signs

        turn = np.arange(len(position)) - np.searchsorted(position, position)
        for number in range(turn.max(initial=-1) + 1):
            of, plants = position[turn == number], plant[turn == number]
            lost = self._after(slopes(self._branches[:, None], plants), slopes(self._tripped[of], plants[:, None]), of)
            yield of, -lost, exposure.plant_ranges[:, plants]

    def _pairs(self, side: Ints, row: Ints, column: Ints) -> Pairs:
        factors = np.zeros((len(row), self._flows.problem.outages.tripped.shape[1]))
        for transfer, gain in zip(self._transfers, self._gain.transpose(1, 0, 2), strict=True):
            factors[:, : gain.shape[1]] += transfer[row, column][:, None] * gain[column]
        moved, share = np.zeros(len(row)) if self._moved is None else self._moved[row, column], np.zeros(len(row))
        if self._share is not None and len(self._reshared):
            place = np.minimum(np.searchsorted(self._reshared, column), len(self._reshared) - 1)
            share = self._share[row, place] * (self._reshared[place] == column)
        return Pairs(self._branches[row], self._states[column], SIGNS[side], factors, moved, share)


def over(flows: Flows, branches: Ints, ceiling: Floats) -> tuple[Ints, Ints]:
    """(side, position) of the branches whose exact intact peak is above the ceiling."""
    side, row = np.nonzero(flows.peak[:, branches] > ceiling)
    if len(row) and flows.tighten(side, branches[row]):
        side, row = np.nonzero(flows.peak[:, branches] > ceiling)
    return side, row


def _rises(middle: Floats, radius: Floats) -> Floats:
    rise = np.empty((2, *middle.shape))
    np.add(radius, middle, out=rise[0])
    np.subtract(radius, middle, out=rise[1])
    return rise
