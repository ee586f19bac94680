"""The exact worst loading of every branch and of every state.

The set is asked only about pairs that could be the worst of their branch or of their state. `screening/rises.py` gives
each pair's upper bound, peak + rise. It gives a lower bound too: at the error that is worst in the intact grid, the
state's flow is at least that peak, less what it can rise on the other side. Those are the *floors*.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints, largest_per_group
from pp_wdro.base.tolerances import SOLVER_MW
from pp_wdro.problem.states import INTACT_STATE
from pp_wdro.screening.flows import Flows, Pairs
from pp_wdro.screening.plain_outages import PlainOutages
from pp_wdro.screening.rises import Rises
from pp_wdro.screening.solved_states import solved_rises

# A state without a floor would let every branch through. So many of the most loaded branches give it one first.
_HOTTEST = 4
_MOST_PENDING = 250_000
# The loading of a state in which no rated branch is left.
NO_LOADING = -1.0


class WorstLoading:
    """Over the intact grid and the outage `states` of one stage.

    intact_mw, worst_mw, worst_state    by branch
    by_state                            the worst loading, as a share of the nominal rating
    """

    def __init__(self, flows: Flows, nominal_mw: Floats, states: Ints) -> None:
        self.states = states
        self._flows = flows
        self._nominal = nominal_mw
        rated = flows.problem.rated_branches
        flows.tighten_rated()
        self.intact_mw = flows.peak.max(axis=0)
        self.worst_mw = self.intact_mw.copy()
        self.worst_state = np.full(len(nominal_mw), INTACT_STATE)
        intact_shares = self.intact_mw[rated] / nominal_mw[rated]
        self.by_state = np.full(len(flows.network.states), NO_LOADING)
        self.by_state[INTACT_STATE] = intact_shares.max(initial=NO_LOADING)
        self._branch_floor = self.worst_mw.copy()
        self._state_floor = self.by_state.copy()

        plain = PlainOutages(flows, states)
        if len(plain.states) and not flows.network.outages.is_complete:
            self._search(plain.whole_rows(rated[np.argsort(-intact_shares, kind="stable")[:_HOTTEST]]))
        self._search(plain.kept_pairs(rated))
        self._search(solved_rises(flows, rated, plain.others))
        if len(plain.states):
            self._search(plain.whole_rows(plain.near(rated, self._ceiling_of_dropped_pairs(plain))))

    def _ceiling_of_dropped_pairs(self, plain: PlainOutages) -> Floats:
        """Sides by branches: a pair below it is the worst neither of its branch nor of any plain state."""
        least_share = self.by_state[plain.states].min() or NO_LOADING  # An unrated branch times 0 would be NaN.
        known = np.minimum(self.worst_mw, self._nominal * least_share)
        return np.tile(known + SOLVER_MW, (2, 1))

    def _search(self, blocks: Iterable[Rises]) -> None:
        """Candidates wait, since later blocks raise the floors that rule them out."""
        pending: list[tuple[Pairs, Floats]] = []
        for block in blocks:
            pending.append(self._candidates(block))
            if sum(len(pairs) for pairs, _ in pending) > _MOST_PENDING:
                self._settle(pending)
                pending = []
        if pending:
            self._settle(pending)

    def _candidates(self, block: Rises) -> tuple[Pairs, Floats]:
        """The pairs that could be the worst of their branch or state, with upper bounds."""
        branches = block.branches
        peak, nominal = self._flows.peak[:, branches], self._nominal[branches]
        entry = np.broadcast_to(block.entry, block.rise.shape[1:])
        hottest = np.argsort(-peak.max(axis=0) / nominal, kind="stable")[:_HOTTEST]
        side, row, column = np.nonzero(np.isfinite(block.rise[:, hottest]))
        self._raise_floors(block, block.states[entry[hottest[row], column]], side, hottest[row], column)

        floor = nominal[:, None] * self._state_floor[block.states][block.entry]
        branch_floor = np.maximum(self._branch_floor[branches], self.worst_mw[branches] + SOLVER_MW)
        np.minimum(floor, branch_floor[:, None], out=floor)
        above_floor = np.flatnonzero(block.rise > floor - peak[:, :, None])
        side, row, column = np.unravel_index(above_floor, block.rise.shape)
        state = block.states[entry[row, column]]
        self._raise_floors(block, state, side, row, column)
        upper = peak[side, row] + block.rise[side, row, column]
        kept = self._matter(branches[row], state, upper)
        return block.pairs(side[kept], row[kept], column[kept]), upper[kept]

    def _raise_floors(self, block: Rises, state: Ints, side: Ints, row: Ints, column: Ints) -> None:
        branch = block.branches[row]
        lower = self._flows.peak[side, branch] - block.rise[1 - side, row, column] - SOLVER_MW
        np.maximum.at(self._branch_floor, branch, lower)
        np.maximum.at(self._state_floor, state, lower / self._nominal[branch])

    def _matter(self, branch: Ints, state: Ints, upper: Floats) -> Bools:
        nominal = self._nominal[branch]
        clearly = upper - SOLVER_MW
        for_branch = (upper > self._branch_floor[branch]) & (clearly > self.worst_mw[branch])
        for_state = (upper > nominal * self._state_floor[state]) & (clearly > nominal * self.by_state[state])
        return for_branch | for_state

    def _settle(self, pending: list[tuple[Pairs, Floats]]) -> None:
        """Evaluate the likeliest pair of each branch and state, then those whose bound could beat them."""
        pairs = Pairs.join([pairs for pairs, _ in pending])
        upper = np.concatenate([upper for _, upper in pending])
        kept = np.flatnonzero(self._matter(pairs.branch, pairs.state, upper))
        share = upper[kept] / self._nominal[pairs.branch[kept]]
        of_branches = largest_per_group(pairs.branch[kept], share)
        of_states = largest_per_group(pairs.state[kept], share)
        likeliest = kept[np.union1d(of_branches, of_states)]
        self._evaluate(pairs[likeliest])
        upper[likeliest] = -np.inf
        self._evaluate(pairs[self._matter(pairs.branch, pairs.state, upper)])
        self._branch_floor = np.maximum(self._branch_floor, self.worst_mw)
        self._state_floor = np.maximum(self._state_floor, self.by_state)

    def _evaluate(self, pairs: Pairs) -> None:
        if not len(pairs):
            return
        mw = self._flows.maximum(pairs)
        np.maximum.at(self.by_state, pairs.state, mw / self._nominal[pairs.branch])
        worse = np.flatnonzero(mw > self.worst_mw[pairs.branch] + SOLVER_MW)
        worst = worse[largest_per_group(pairs.branch[worse], mw[worse])]
        self.worst_mw[pairs.branch[worst]] = mw[worst]
        self.worst_state[pairs.branch[worst]] = pairs.state[worst]
