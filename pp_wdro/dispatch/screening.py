"""Find the limits that a dispatch breaks: bounds first, and the set's oracle only on what is left."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pp_wdro.arrays import Columns, Floats, Ints, blocks, row_dots
from pp_wdro.dispatch.flows import SIGNS, Flows
from pp_wdro.dispatch.problem import SCREEN_TOLERANCE, Outcomes

_BATCH = 20_000


@dataclass(frozen=True)
class Limits(Columns):
    """Each is: sign × the branch's flow in the state ≤ its rating."""

    branch: Ints
    state: Ints
    sign: Floats


@dataclass(frozen=True)
class Rows(Columns):
    """Limits, each at the one forecast error that was worst for it along `direction`."""

    branch: Ints
    state: Ints
    sign: Floats
    direction: Floats
    error: Floats
    excess: Floats  # MW over the limit, when it was found

    @classmethod
    def none(cls, plant_count: int) -> Rows:
        no_index, no_vector = np.zeros(0, dtype=int), np.zeros((0, plant_count))
        return cls(no_index, no_index, np.zeros(0), no_vector, no_vector, np.zeros(0))

    def moved_to(self, outcomes: Outcomes) -> Rows:
        return replace(self, error=outcomes.argmax(self.direction))


def suspects(
    flows: Flows, allowance: Floats, branches: Ints, states: Ints, worst_only: bool = False, distinct: bool = False
) -> Iterator[Limits]:
    """The limits that bounds cannot prove to hold within rating + `allowance`, in batches.

    `worst_only` keeps the likeliest state for each branch, direction and kind of outage. `distinct` leaves out outages
    that do not alter a branch, where the intact state's limit is at least as strict.
    """
    problem = flows.problem
    found: list[Limits] = []
    if len(states) and states[0] == 0:
        side, row = _over(flows, branches, (problem.normal_rating + allowance)[branches])
        found.append(Limits(branches[row], np.zeros(len(row), dtype=int), SIGNS[side]))
        states = states[1:]
    count, ceiling = 0, problem.emergency_rating + allowance
    for some, outages, rise in flows.changes(branches, states):
        side, row = _over(flows, some, ceiling[some] - rise.max(axis=2))
        if not len(row):
            continue
        branch, rises = some[row], rise[side, row]
        if worst_only:
            pair, column = np.arange(len(row)), rises.argmax(axis=1)
        else:
            over = rises > (ceiling[branch] - flows.peak[side, branch])[:, None]
            if distinct:
                stricter = problem.emergency_rating[branch] < problem.normal_rating[branch]
                over &= (rises > 1e-9) | stricter[:, None]
            pair, column = np.nonzero(over)
        found.append(Limits(branch[pair], outages[column], SIGNS[side[pair]]))
        if (count := count + len(pair)) > _BATCH:
            yield Limits.join(found)
            found, count = [], 0
    if found:
        yield Limits.join(found)


def _over(flows: Flows, branches: Ints, ceiling: Floats) -> tuple[Ints, Ints]:
    """(side, position) of the branches whose exact intact peak is above the ceiling."""
    side, row = np.nonzero(flows.peak[:, branches] > ceiling)
    if len(row) and not flows.outcomes.set.bound_is_exact:
        flows.tighten(side, branches[row])
        side, row = np.nonzero(flows.peak[:, branches] > ceiling)
    return side, row


def violations(flows: Flows, overload: Floats, branches: Ints, states: Ints, worst_only: bool = False) -> Rows:
    """The limits that some outcome breaks, beyond the overload that the proposal pays for."""
    problem, outcomes = flows.problem, flows.outcomes
    width = len(problem.plant_sign)
    found = [Rows.none(width)]
    for batch in suspects(flows, overload + SCREEN_TOLERANCE, branches, states, worst_only):
        for block in blocks(len(batch), width, numbers=262_144):
            flows.clock.tick()
            limits = batch[block]
            offset, directions = flows.affine(limits.branch, limits.state, limits.sign)
            room = problem.rating(limits.branch, limits.state) + overload[limits.branch] - offset
            likely = np.flatnonzero(outcomes.bound(directions) > room + SCREEN_TOLERANCE)
            limits, directions = limits[likely], directions[likely]
            errors = outcomes.argmax(directions)
            excess = row_dots(directions, errors) - room[likely]
            rows = Rows(limits.branch, limits.state, limits.sign, directions, errors, excess)
            found.append(rows[excess > SCREEN_TOLERANCE])
    return Rows.join(found)
