"""Quick bounds on how much each outage can add to each branch's flow.

An outage of one branch under the intact policy is plain: the kept outage factors cover it, and the dropped ones are
bounded. Any other state gets its own solve, since small factors can add up there.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from pp_wdro.base.arrays import Floats, Ints, blocks
from pp_wdro.dispatch.exposure import SIGNS
from pp_wdro.dispatch.flows import Flows, Pairs
from pp_wdro.dispatch.solved_changes import Changes, rises, solved_changes

# A tripped branch that carries more than this times its typical flow would spoil the bound on all dropped pairs.
_MOST_TYPICAL_FLOWS = 1.5
_PAIRS_AT_ONCE = 100_000


def changes(flows: Flows, branches: Ints, states: Ints, ceiling: Floats | None = None) -> Iterator[Changes]:
    """A block at a time, for outage states of one stage.

    With a `ceiling`, by side and branch, no pair that could pass it is left out. Without, the dropped pairs are.
    """
    plain = PlainOutages(flows, states)
    yield from plain.changes(branches, ceiling)
    yield from solved_changes(flows, branches, plain.others, ceiling)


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
        if len(branches) > len(self.states) and self._flows.problem.factors.transfers.solves_for(len(branches)):
            yield from solved_changes(self._flows, branches, self.states)  # That takes fewer solves.
            return
        problem, outage = self._flows.problem, self._outages.single[self._slot]
        tripped, gain = self._outages.tripped[outage, 0], self._outages.gain[outage, 0, 0]
        entry, (forward, backward) = np.arange(len(outage))[None], self._flows.peak[:, tripped]
        middle, radius = (forward - backward) / 2, (forward + backward) / 2
        for block in blocks(len(branches), 1, max(16, _PAIRS_AT_ONCE // len(outage))):
            self._flows.clock.tick()
            some = branches[block]
            factors = problem.factors.transfers.block(some).take(tripped, axis=1)
            factors *= gain
            rise = rises(factors * middle, np.abs(factors) * radius)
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


def over(flows: Flows, branches: Ints, ceiling: Floats) -> tuple[Ints, Ints]:
    """(side, position) of the branches whose exact intact peak is above the ceiling."""
    side, row = np.nonzero(flows.peak[:, branches] > ceiling)
    if len(row) and flows.tighten(side, branches[row]):
        side, row = np.nonzero(flows.peak[:, branches] > ceiling)
    return side, row
