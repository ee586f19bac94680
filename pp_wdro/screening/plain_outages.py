"""The rises of plain outages: one branch trips, and the intact policy stays. See `rises.py`.

Branch k's loss adds  factor[l, k] × F_k  to branch l. So the rise is |factor| times k's peak on the side that loads l.

A large net keeps only the factors that matter. Of each dropped one it knows |factor| × typical[k] ≤ rest[l]. So if
no tripped branch carries more than `load` times its typical flow, no dropped pair rises by more than load × rest[l].
A branch that is so near its rating gets its whole row of factors, from a solve.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from pp_wdro.base.arrays import Floats, Ints, blocks
from pp_wdro.network.outage_factors import Strip
from pp_wdro.problem.network import SIGNS
from pp_wdro.problem.policies import INTACT_ROW
from pp_wdro.screening.flows import Flows, Pairs
from pp_wdro.screening.rises import PAIRS_AT_ONCE, Rises, middle_and_radius, rise_on_both_sides
from pp_wdro.screening.solved_states import solved_rises

# A tripped branch with a larger `load` would spoil the bound on all dropped pairs, so its outage is not plain.
_MOST_LOAD = 1.5
_LEAST_ROWS_AT_ONCE = 16


class PlainOutages:
    """It sorts the given outage states into the plain `states` and the `others`."""

    def __init__(self, flows: Flows, states: Ints) -> None:
        self._flows = flows
        self._outages = outages = flows.network.outages
        outage = flows.network.states.outage[states]
        # A state that loses a unit or a plant always has a policy of its own; see `first_guess`.
        single = np.flatnonzero((outages.rank[outage] == 1) & (flows.policies.row[states] == INTACT_ROW))
        slot = np.searchsorted(outages.single, outage[single])
        load = flows.peak[:, outages.tripped[outage[single], 0]].max(axis=0) / outages.typical[slot]
        is_usual = (load <= _MOST_LOAD) | outages.is_complete
        plain = single[is_usual]

        self.states = states[plain]
        self.others = np.delete(states, plain)
        # For each plain state: its place among the outages of one branch, that branch, and its gain.
        self._slot = slot[is_usual]
        self._tripped = outages.tripped[outage[plain], 0]
        self._gain = outages.gain[outage[plain], 0, 0]
        self._dropped_rise = outages.rest * load[is_usual].max(initial=0.0)  # by branch

    def rises(self, branches: Ints, ceiling: Floats) -> Iterator[Rises]:
        """No pair is left out whose flow could pass the `ceiling`, which is sides by all branches."""
        near = self.near(branches, ceiling)
        yield from self.whole_rows(near)
        yield from self.kept_pairs(np.setdiff1d(branches, near) if len(near) else branches)

    def near(self, branches: Ints, ceiling: Floats) -> Ints:
        """The branches that a dropped pair could take past the ceiling."""
        if self._outages.is_complete or not len(self.states):
            return branches[:0]
        _, position = self._flows.above(branches, (ceiling - self._dropped_rise)[:, branches])
        return np.unique(branches[position])

    def kept_pairs(self, branches: Ints) -> Iterator[Rises]:
        """Only the pairs whose factors are stored."""
        if not len(self.states):
            return
        is_wanted = np.zeros(self._flows.network.branch_count, dtype=bool)
        is_wanted[branches] = True
        # A strip's entry is an outage and the sign of its factor. One more outage stands for the padding.
        shape = len(self._outages.single) + 1, len(SIGNS)
        state = np.zeros(shape, dtype=int)
        state[self._slot] = self.states[:, None]
        carried = np.full(shape, -np.inf)
        carried[self._slot] = self._flows.peak[:, self._tripped].T
        # Sides by entries: the tripped branch's peak that loads this side. A negative factor swaps the two.
        loading_peak = np.array([carried.ravel(), carried[:, ::-1].ravel()])
        for strip in self._outages.strips:
            rows = is_wanted[strip.branches]
            if not rows.any():
                continue
            self._flows.clock.tick()
            wanted = strip if rows.all() else Strip(strip.branches[rows], strip.size[rows], strip.entry[rows])
            rise = loading_peak.take(wanted.entry, axis=1)
            rise *= wanted.size
            pairs = partial(self._pairs_of_strip, wanted, state.ravel())
            yield Rises(wanted.branches, state.ravel(), wanted.entry, rise, pairs)

    def whole_rows(self, branches: Ints) -> Iterator[Rises]:
        """These branches with every plain state."""
        if not len(branches):
            return
        network = self._flows.network
        if len(branches) > len(self.states) and network.factors.transfers.solves_for(len(branches)):
            yield from solved_rises(self._flows, branches, self.states)  # That takes fewer solves.
            return
        middle, radius = middle_and_radius(*self._flows.peak[:, self._tripped])
        entry = np.arange(len(self.states))[None]
        for block in blocks(len(branches), 1, max(_LEAST_ROWS_AT_ONCE, PAIRS_AT_ONCE // len(self.states))):
            self._flows.clock.tick()
            some = branches[block]
            factors = network.factors.transfers.block(some).take(self._tripped, axis=1)
            factors *= self._gain
            rise = rise_on_both_sides(factors * middle, np.abs(factors) * radius)
            column, row = network.states.dead.among(self.states, some)
            rise[:, row, column] = -np.inf
            yield Rises(some, self.states, entry, rise, partial(self._pairs_of_rows, some, factors))

    def _pairs_of_strip(self, strip: Strip, state_of_entry: Ints, side: Ints, row: Ints, column: Ints) -> Pairs:
        entry = strip.entry[row, column]
        factor = strip.size[row, column] * SIGNS[entry % 2]
        return self._pairs(strip.branches[row], state_of_entry[entry], side, factor)

    def _pairs_of_rows(self, branches: Ints, factors: Floats, side: Ints, row: Ints, column: Ints) -> Pairs:
        return self._pairs(branches[row], self.states[column], side, factors[row, column])

    def _pairs(self, branch: Ints, state: Ints, side: Ints, factor: Floats) -> Pairs:
        factors = np.zeros((len(branch), self._flows.network.most_tripped))
        factors[:, 0] = factor
        return Pairs.plain(branch, state, side, factors)
