"""Find the limits that a dispatch breaks: bounds first, and the set's oracle only on what is left."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pp_wdro.arrays import Floats, Ints, blocks, largest_per_group, row_dots
from pp_wdro.dispatch.changes import changes, over
from pp_wdro.dispatch.exposure import Outcomes
from pp_wdro.dispatch.flows import Flows, Pairs
from pp_wdro.dispatch.problem import SCREEN_TOLERANCE, Limits, Problem
from pp_wdro.dispatch.states import NORMAL

_BATCH = 20_000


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


def suspects(
    flows: Flows, allowance: Floats, branches: Ints, states: Ints, worst_only: bool = False, distinct: bool = False
) -> Iterator[Pairs]:
    """The limits that bounds cannot prove to hold within rating + `allowance`, in batches.

    `worst_only` keeps the likeliest state for each branch, direction and block of outages. `distinct` leaves out limits
    that another implies: outages that do not alter a branch, and first stages that the operator leaves as they are.
    """
    problem, found, count = flows.problem, [], 0
    if len(states) and states[0] == 0:
        side, row = over(flows, branches, (problem.least_ratings(states[:1]) + allowance)[:, branches])
        found, states = [flows.intact_pairs(side, branches[row])], states[1:]
    for stage in _stages(flows, states, distinct):
        ceiling = problem.least_ratings(stage) + allowance
        for block in changes(flows, branches, stage, ceiling):
            side, row = over(flows, block.branches, ceiling[:, block.branches] - block.rise.max(axis=2))
            if not len(row):
                continue
            branch, rises = block.branches[row], block.rise[side, row]
            if worst_only:
                pair, column = np.arange(len(row)), rises.argmax(axis=1)
            else:
                beyond = rises > (ceiling[side, branch] - flows.peak[side, branch])[:, None]
                if distinct and problem.offsets is None:
                    stricter = ceiling[side, branch] < (problem.ratings[NORMAL] + allowance)[branch]
                    beyond &= (rises > 1e-9) | stricter[:, None]
                pair, column = np.nonzero(beyond)
            found.append(pairs := block.pairs(side[pair], row[pair], column))
            if not problem.has_uniform_limits:
                reach = flows.peak[side[pair], pairs.branch] + rises[pair, column]
                found[-1] = pairs[reach > problem.rating(pairs) + allowance[pairs.branch]]
            if (count := count + len(found[-1])) > _BATCH:
                yield Pairs.join(found)
                found, count = [], 0
    if found:
        yield Pairs.join(found)


def _stages(flows: Flows, states: Ints, distinct: bool) -> list[Ints]:
    problem, row = flows.problem, flows.policies.row
    acted = problem.states.acted[states]
    at_once, after = states[~acted], states[acted]
    if distinct and len(after) and problem.has_uniform_limits:
        at_once = at_once[(row[at_once] != row[at_once + 1]) | ~np.isin(at_once + 1, after, kind="table")]
    return [stage for stage in (after, at_once) if len(stage)]


def violations(
    flows: Flows, overload: Floats, branches: Ints, states: Ints, worst_only: bool = False, distinct: bool = False
) -> Rows:
    """The limits that some outcome breaks, beyond the overload that is paid for."""
    problem, outcomes = flows.problem, flows.outcomes
    found = [Rows.none(problem)]
    for batch in suspects(flows, overload + SCREEN_TOLERANCE, branches, states, worst_only, distinct):
        for block in blocks(len(batch), problem.plant_count, numbers=262_144):
            flows.clock.tick()
            pairs = batch[block]
            offset, directions = flows.affine(pairs)
            room = problem.rating(pairs) + overload[pairs.branch] - offset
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
