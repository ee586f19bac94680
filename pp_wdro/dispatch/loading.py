"""The exact worst loading of every branch and of every state."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pp_wdro.arrays import Bools, Floats, Ints, largest_per_group
from pp_wdro.dispatch.flows import SIGNS, Flows
from pp_wdro.dispatch.problem import VIOLATION_TOLERANCE
from pp_wdro.dispatch.screening import violations

_PRECISION_MW = 1e-7


class WorstLoading:
    """Evaluates the likeliest pair for each branch and each state, then every pair whose bound could beat those."""

    def __init__(self, flows: Flows, nominal_mw: Floats) -> None:
        self._flows, self._nominal = flows, nominal_mw
        problem, rated = flows.problem, flows.problem.rated
        flows.tighten(np.repeat([0, 1], len(rated)), np.tile(rated, 2))
        self.intact_mw = flows.peak.max(axis=0)
        self.outage_mw = np.zeros(len(nominal_mw))
        self.outage_state = np.zeros(len(nominal_mw), dtype=int)
        # Loading as a share of the nominal rating; it stays negative where no rated branch is left.
        self.by_state = np.full(len(problem.states), -1.0)
        self.by_state[0] = (self.intact_mw[rated] / nominal_mw[rated]).max(initial=-1.0)
        self._evaluate(self._likeliest())
        self._evaluate(self._rivals())

    def _bounds(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        problem = self._flows.problem
        for branches, states, rise in self._flows.changes(problem.rated, np.arange(1, len(problem.states))):
            rise += self._flows.peak[:, branches, None]
            yield branches, states, rise

    def _likeliest(self) -> list[tuple[Ints, Ints, Ints]]:
        found = []
        best_share = np.full(len(self.by_state), -np.inf)
        best_branch, best_side = np.zeros((2, len(self.by_state)), dtype=int)
        for branches, states, bounds in self._bounds():
            either = np.maximum(bounds[0], bounds[1])
            row, column = np.arange(len(branches)), either.argmax(axis=1)
            alive = np.isfinite(either[row, column])
            found.append((branches[alive], states[column[alive]], bounds[:, row, column].argmax(axis=0)[alive]))
            either /= self._nominal[branches, None]
            column = np.flatnonzero(either.max(axis=0) > best_share[states])
            row = either[:, column].argmax(axis=0)
            best_share[states[column]], best_branch[states[column]] = either[row, column], branches[row]
            best_side[states[column]] = bounds[:, row, column].argmax(axis=0)
        state = np.flatnonzero(np.isfinite(best_share))
        return [*found, (best_branch[state], state, best_side[state])]

    def _rivals(self) -> list[tuple[Ints, Ints, Ints]]:
        found = []
        for branches, states, bounds in self._bounds():
            known = np.minimum(self._nominal[branches, None] * self.by_state[states], self.outage_mw[branches, None])
            side, row, column = np.unravel_index(np.flatnonzero(bounds > known + _PRECISION_MW), bounds.shape)
            found.append((branches[row], states[column], side))
        return found

    def _evaluate(self, pairs: list[tuple[Ints, Ints, Ints]]) -> None:
        if not pairs:
            return
        branch, state, side = (np.concatenate(parts) for parts in zip(*pairs, strict=True))
        mw = self._flows.maximum(branch, state, SIGNS[side])
        np.maximum.at(self.by_state, state, mw / self._nominal[branch])
        worst = largest_per_group(branch, mw)
        worst = worst[mw[worst] > self.outage_mw[branch[worst]]]
        self.outage_mw[branch[worst]], self.outage_state[branch[worst]] = mw[worst], state[worst]

    @property
    def worst_mw(self) -> Floats:
        return np.maximum(self.intact_mw, self.outage_mw)

    @property
    def worst_state(self) -> Ints:
        return np.where(self.outage_mw > self.intact_mw + _PRECISION_MW, self.outage_state, 0)

    @property
    def overload_mw(self) -> Floats:
        problem = self._flows.problem
        excess = np.maximum(self.intact_mw - problem.normal_rating, self.outage_mw - problem.emergency_rating)
        return np.where(excess > VIOLATION_TOLERANCE, excess, 0.0)

    def overloaded_states(self) -> Bools:
        problem, overload = self._flows.problem, self.overload_mw
        overloaded = np.zeros(len(problem.states), dtype=bool)
        allowance = np.full(len(overload), VIOLATION_TOLERANCE / 2)
        # A few badly overloaded branches usually settle most states.
        branches = np.argsort(-overload)[: np.count_nonzero(overload)]
        for some in np.split(branches, [1, 4, 16, 64]):
            if len(some):
                overloaded[violations(self._flows, allowance, some, np.flatnonzero(~overloaded)).state] = True
        return overloaded
