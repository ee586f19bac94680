"""The exact worst loading of every branch and of every state, and what stays overloaded."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from pp_wdro.arrays import Bools, Floats, Ints, largest_per_group
from pp_wdro.dispatch.changes import PlainOutages
from pp_wdro.dispatch.flows import Flows, Pairs
from pp_wdro.dispatch.problem import VIOLATION_TOLERANCE
from pp_wdro.dispatch.screening import violations
from pp_wdro.dispatch.solved_changes import Changes, solved_changes

_PRECISION_MW = 1e-7
_HOTTEST = 4


class WorstLoading:
    """Over the intact grid and the outage `states` of one stage.

    In each block it evaluates the likeliest pair of each branch and state, then those whose bound could beat them.
    """

    def __init__(self, flows: Flows, nominal_mw: Floats, states: Ints) -> None:
        self._flows, self._nominal, self.states = flows, nominal_mw, states
        problem, rated = flows.problem, flows.problem.rated
        flows.tighten(np.repeat([0, 1], len(rated)), np.tile(rated, 2))
        self.intact_mw = flows.peak.max(axis=0)
        self.worst_mw, self.worst_state = self.intact_mw.copy(), np.zeros(len(nominal_mw), dtype=int)
        # Loading as a share of the nominal rating; it stays negative where no rated branch is left.
        self.by_state = np.full(len(problem.states), -1.0)
        self.by_state[0] = (shares := self.intact_mw[rated] / nominal_mw[rated]).max(initial=-1.0)

        plain = PlainOutages(flows, states)
        if len(plain.states) and not problem.outages.is_complete:
            self._search(plain.whole_rows(rated[np.argsort(-shares, kind="stable")[:_HOTTEST]]))
        self._search(plain.changes(rated, None))
        self._search(solved_changes(flows, rated, plain.others))
        if len(plain.states):
            least = self.by_state[plain.states].min() or -1.0  # An unrated branch times 0 would be NaN.
            known = np.minimum(self.worst_mw, nominal_mw * least)
            self._search(plain.whole_rows(plain.near(rated, np.tile(known + _PRECISION_MW, (2, 1)))))

    def _search(self, blocks: Iterable[Changes]) -> None:
        for block in blocks:
            branches, bounds = block.branches, block.rise
            bounds += self._flows.peak[:, branches, None]
            either = np.maximum(bounds[0], bounds[1])
            known = np.minimum(
                self._nominal[branches, None] * self.by_state[block.states][block.entry], self.worst_mw[branches, None]
            )
            row, column = np.divmod(np.flatnonzero(either > known + _PRECISION_MW), either.shape[1])
            state = block.states[np.broadcast_to(block.entry, either.shape)[row, column]]
            branch, bound = branches[row], either[row, column]
            side = (bounds[1, row, column] == bound).astype(int)
            share, highest = bound / self._nominal[branch], np.full(len(self.by_state), -np.inf)
            np.maximum.at(highest, state, share)
            likeliest = (share == highest[state]) | (column == either.argmax(axis=1)[row])
            self._evaluate(block.pairs(side[likeliest], row[likeliest], column[likeliest]))
            bounds[side[likeliest], row[likeliest], column[likeliest]] = -np.inf

            floor = np.minimum(self._nominal[branch] * self.by_state[state], self.worst_mw[branch]) + _PRECISION_MW
            side, pair = np.nonzero(bounds[:, row, column] > floor)
            self._evaluate(block.pairs(side, row[pair], column[pair]))

    def _evaluate(self, pairs: Pairs) -> None:
        if not len(pairs):
            return
        branch, state, nominal = pairs.branch, pairs.state, self._nominal[pairs.branch]
        mw = self._flows.maximum(pairs, np.minimum(self.worst_mw[branch], nominal * self.by_state[state]))
        np.maximum.at(self.by_state, state, mw / nominal)
        worst = np.flatnonzero(mw > self.worst_mw[branch] + _PRECISION_MW)
        worst = worst[largest_per_group(branch[worst], mw[worst])]
        self.worst_mw[branch[worst]], self.worst_state[branch[worst]] = mw[worst], state[worst]


def overloads(flows: Flows, stages: Sequence[WorstLoading]) -> tuple[Floats, Floats]:
    """Each branch's MW over its limit: in the intact grid, and at most in any state."""
    problem, intact = flows.problem, np.zeros(flows.problem.branch_count)
    side, branch = np.repeat([0, 1], len(problem.rated)), np.tile(problem.rated, 2)
    flows.tighten(side, branch)
    np.maximum.at(intact, branch, flows.peak[side, branch] - problem.rating(flows.intact_pairs(side, branch)))
    worst = intact.copy()
    if problem.has_uniform_limits:
        for stage in (stage for stage in stages if len(stage.states)):
            worst = np.maximum(worst, stage.worst_mw - problem.least_ratings(stage.states)[0])
    else:
        for worst_only in (True, False):
            rows = violations(flows, worst, problem.rated, np.arange(1, len(problem.states)), worst_only)
            np.maximum.at(worst, rows.branch, worst[rows.branch] + rows.excess)
    return intact * (intact > VIOLATION_TOLERANCE), worst * (worst > VIOLATION_TOLERANCE)


def overloaded_states(flows: Flows, overload: Floats) -> Bools:
    """The states in which any branch with an `overload` is over its limit."""
    overloaded = np.zeros(len(flows.problem.states), dtype=bool)
    allowance = np.full(len(overload), VIOLATION_TOLERANCE / 2)
    # A few badly overloaded branches usually settle most states.
    branches = np.argsort(-overload)[: np.count_nonzero(overload)]
    for some in np.split(branches, [1, 4, 16, 64]):
        if len(some) and not overloaded.all():
            overloaded[violations(flows, allowance, some, np.flatnonzero(~overloaded)).state] = True
    return overloaded
