"""The exact worst loading of every branch and of every state, and what stays overloaded."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints, largest_per_group
from pp_wdro.dispatch.changes import PlainOutages
from pp_wdro.dispatch.flows import Flows, Pairs
from pp_wdro.dispatch.problem import VIOLATION_TOLERANCE
from pp_wdro.dispatch.screening import Screen
from pp_wdro.dispatch.solved_changes import Changes, solved_changes

_PRECISION_MW = 1e-7
_HOTTEST = 4
_MOST_PENDING = 250_000


class WorstLoading:
    """Over the intact grid and the outage `states` of one stage. The set is asked only where bounds leave it open."""

    def __init__(self, flows: Flows, nominal_mw: Floats, states: Ints) -> None:
        self._flows, self._nominal, self.states = flows, nominal_mw, states
        problem, rated = flows.problem, flows.problem.rated
        flows.tighten_rated()
        self.intact_mw = flows.peak.max(axis=0)
        self.worst_mw, self.worst_state = self.intact_mw.copy(), np.zeros(len(nominal_mw), dtype=int)
        # Loading as a share of the nominal rating; it stays negative where no rated branch is left.
        self.by_state = np.full(len(problem.states), -1.0)
        self.by_state[0] = (shares := self.intact_mw[rated] / nominal_mw[rated]).max(initial=-1.0)

        # What the worst is known to reach at least, from bounds alone.
        self._branch_floor, self._state_floor = self.worst_mw.copy(), self.by_state.copy()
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
        pending: list[tuple[Pairs, Floats]] = []
        for block in blocks:
            pending.append(self._candidates(block))
            if sum(len(bounds) for _, bounds in pending) > _MOST_PENDING:
                self._settle(pending)
        self._settle(pending)

    def _candidates(self, block: Changes) -> tuple[Pairs, Floats]:
        """The pairs that could be the worst of their branch or state, with upper bounds."""
        branches, peak, nominal = block.branches, self._flows.peak[:, block.branches], self._nominal[block.branches]
        entry = np.broadcast_to(block.entry, block.rise.shape[1:])
        # A state without a floor would let every branch through, so the hottest branches give it one first.
        hottest = np.argsort(-peak.max(axis=0) / nominal, kind="stable")[:_HOTTEST]
        side, row, column = np.nonzero(np.isfinite(block.rise[:, hottest]))
        self._raise_floors(block, block.states[entry[hottest[row], column]], side, hottest[row], column)

        floor = nominal[:, None] * self._state_floor[block.states][block.entry]
        branch_floor = np.maximum(self._branch_floor[branches], self.worst_mw[branches] + _PRECISION_MW)
        np.minimum(floor, branch_floor[:, None], out=floor)
        side, row, column = np.unravel_index(np.flatnonzero(block.rise > floor - peak[:, :, None]), block.rise.shape)
        state, branch = block.states[entry[row, column]], branches[row]
        self._raise_floors(block, state, side, row, column)
        upper = peak[side, row] + block.rise[side, row, column]
        kept = self._matter(branch, state, upper)
        return block.pairs(side[kept], row[kept], column[kept]), upper[kept]

    def _raise_floors(self, block: Changes, state: Ints, side: Ints, row: Ints, column: Ints) -> None:
        """At the error that is worst in the intact grid, a flow falls by at most what it can rise the other way."""
        branch = block.branches[row]
        lower = self._flows.peak[side, branch] - block.rise[1 - side, row, column] - _PRECISION_MW
        np.maximum.at(self._branch_floor, branch, lower)
        np.maximum.at(self._state_floor, state, lower / self._nominal[branch])

    def _matter(self, branch: Ints, state: Ints, upper: Floats) -> Bools:
        nominal, clear = self._nominal[branch], upper - _PRECISION_MW
        for_branch = (upper > self._branch_floor[branch]) & (clear > self.worst_mw[branch])
        return for_branch | ((upper > nominal * self._state_floor[state]) & (clear > nominal * self.by_state[state]))

    def _settle(self, pending: list[tuple[Pairs, Floats]]) -> None:
        """Evaluate the likeliest pair of each branch and state, then those whose bound could beat them."""
        if not pending:
            return
        pairs, upper = Pairs.join([each for each, _ in pending]), np.concatenate([each for _, each in pending])
        pending.clear()
        kept = np.flatnonzero(self._matter(pairs.branch, pairs.state, upper))
        branch, share = pairs.branch[kept], upper[kept] / self._nominal[pairs.branch[kept]]
        likeliest = kept[np.union1d(largest_per_group(branch, share), largest_per_group(pairs.state[kept], share))]
        self._evaluate(pairs[likeliest])
        upper[likeliest] = -np.inf
        self._evaluate(pairs[self._matter(pairs.branch, pairs.state, upper)])
        self._branch_floor = np.maximum(self._branch_floor, self.worst_mw)
        self._state_floor = np.maximum(self._state_floor, self.by_state)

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
    side, branch = flows.tighten_rated()
    np.maximum.at(intact, branch, flows.peak[side, branch] - problem.rating(flows.intact_pairs(side, branch)))
    worst = intact.copy()
    if problem.has_uniform_limits:
        for stage in (stage for stage in stages if len(stage.states)):
            worst = np.maximum(worst, stage.worst_mw - problem.least_ratings(stage.states)[0])
    else:
        for worst_only in (True, False):
            rows = Screen(flows, worst, problem.rated, np.arange(1, len(problem.states))).violations(worst_only)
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
            overloaded[Screen(flows, allowance, some, np.flatnonzero(~overloaded)).violations().state] = True
    return overloaded
