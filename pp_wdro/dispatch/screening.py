"""Find the limits that a dispatch breaks: bounds first, and the set's oracle only on what is left."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Floats, Ints, blocks, largest_per_group, row_dots
from pp_wdro.dispatch.changes import changes, over
from pp_wdro.dispatch.exposure import Outcomes
from pp_wdro.dispatch.flows import Flows, Pairs
from pp_wdro.dispatch.problem import SCREEN_TOLERANCE, Limits, Problem
from pp_wdro.dispatch.solved_changes import Changes
from pp_wdro.dispatch.states import NORMAL

_BATCH = 20_000
_MOST_KEPT_NUMBERS = 3_000_000


@dataclass(frozen=True)
class Rows(Limits):
    """Limits, each at the one forecast error that was worst for it along `direction`."""

    direction: Floats
    error: Floats
    excess: Floats  # MW over the limit, when it was found

    @classmethod
    def none(cls, problem: Problem) -> Rows:
        index, vector, number = np.zeros(0, dtype=int), np.zeros((0, problem.plant_count)), np.zeros(0)
        return cls(index, index, number, np.zeros((0, problem.outages.tripped.shape[1])), vector, vector, number)

    def moved_to(self, outcomes: Outcomes) -> Rows:
        return replace(self, error=outcomes.argmax(self.direction))

    def worst(self, per_state: int) -> Rows:
        return self[largest_per_group(self.state, self.excess, per_state)]


class _Open(NamedTuple):
    """A block's rows in which some state could pass the ceiling."""

    block: Changes
    ceiling: Floats
    side: Ints
    row: Ints


class Screen:
    """A look at these limits, each with `overload` MW on top of its rating. It is valid until a policy changes.

    `distinct` leaves out limits that another implies: outages that do not alter a branch, and first stages that the
    operator leaves as they are.
    """

    def __init__(self, flows: Flows, overload: Floats, branches: Ints, states: Ints, distinct: bool = False) -> None:
        self.flows, self.branches, self.states = flows, branches, states
        self._overload, self._distinct = overload, distinct
        self._kept: dict[float, list[_Open]] = {}  # by tolerance

    def suspects(self, worst_only: bool = False, tolerance: float = 0.0) -> Iterator[Pairs]:
        """The limits that bounds cannot prove to hold, in batches.

        `worst_only` keeps the likeliest state for each branch, direction and block of outages.
        """
        flows, problem, allowance = self.flows, self.flows.problem, self._overload + tolerance
        found, count = [], 0
        if len(self.states) and self.states[0] == 0:
            ceiling = problem.least_ratings(self.states[:1]) + allowance
            side, row = over(flows, self.branches, ceiling[:, self.branches])
            found.append(flows.intact_pairs(side, self.branches[row]))
        for part in self._kept[tolerance] if tolerance in self._kept else self._open(tolerance, keep=worst_only):
            found.append(self._pairs(part, allowance, worst_only))
            if (count := count + len(found[-1])) > _BATCH:
                yield Pairs.join(found)
                found, count = [], 0
        if found:
            yield Pairs.join(found)

    def violations(self, worst_only: bool = False) -> Rows:
        """The limits that some outcome breaks."""
        flows, problem, outcomes = self.flows, self.flows.problem, self.flows.outcomes
        found = [Rows.none(problem)]
        for batch in self.suspects(worst_only, SCREEN_TOLERANCE):
            for block in blocks(len(batch), problem.plant_count, numbers=262_144):
                flows.clock.tick()
                pairs = batch[block]
                offset, directions = flows.affine(pairs)
                room = problem.rating(pairs) + self._overload[pairs.branch] - offset
                likely = np.flatnonzero(outcomes.rough_bound(directions) > room + SCREEN_TOLERANCE)
                if outcomes.set.has_finer_bound and len(likely):
                    likely = likely[outcomes.bound(directions[likely]) > room[likely] + SCREEN_TOLERANCE]
                if len(likely):
                    pairs, directions = pairs[likely], directions[likely]
                    errors = outcomes.argmax(directions)
                    excess = row_dots(directions, errors) - room[likely]
                    rows = Rows(pairs.branch, pairs.state, pairs.sign, pairs.factors, directions, errors, excess)
                    found.append(rows[excess > SCREEN_TOLERANCE])
        return Rows.join(found)

    def _open(self, tolerance: float, keep: bool) -> Iterator[_Open]:
        """A look at the worst often leads to one at all, so its bounds are worth keeping unless they are very many."""
        flows, kept, numbers = self.flows, [], 0
        for stage in _stages(flows, self.states[self.states > 0], self._distinct):
            ceiling = flows.problem.least_ratings(stage) + (self._overload + tolerance)
            for block in changes(flows, self.branches, stage, ceiling):
                side, row = over(flows, block.branches, ceiling[:, block.branches] - block.rise.max(axis=2))
                if len(row):
                    yield (part := _Open(block, ceiling, side, row))
                    numbers += block.rise.size
                    if keep := keep and numbers <= _MOST_KEPT_NUMBERS:
                        kept.append(part)
        if keep:
            self._kept[tolerance] = kept

    def _pairs(self, part: _Open, allowance: Floats, worst_only: bool) -> Pairs:
        (block, ceiling, side, row), problem, peak = part, self.flows.problem, self.flows.peak
        branch, rises = block.branches[row], block.rise[side, row]
        if worst_only:
            pair, column = np.arange(len(row)), rises.argmax(axis=1)
        else:
            beyond = rises > (ceiling[side, branch] - peak[side, branch])[:, None]
            if self._distinct and problem.offsets is None:
                stricter = ceiling[side, branch] < (problem.ratings[NORMAL] + allowance)[branch]
                beyond &= (rises > 1e-9) | stricter[:, None]
            pair, column = np.nonzero(beyond)
        pairs = block.pairs(side[pair], row[pair], column)
        if problem.has_uniform_limits:
            return pairs
        reach = peak[side[pair], pairs.branch] + rises[pair, column]
        return pairs[reach > problem.rating(pairs) + allowance[pairs.branch]]


def _stages(flows: Flows, states: Ints, distinct: bool) -> list[Ints]:
    problem, row = flows.problem, flows.policies.row
    acted = problem.states.acted[states]
    at_once, after = states[~acted], states[acted]
    if distinct and len(after) and problem.has_uniform_limits:
        at_once = at_once[(row[at_once] != row[at_once + 1]) | ~np.isin(at_once + 1, after, kind="table")]
    return [stage for stage in (after, at_once) if len(stage)]
