"""The least that the operator must do after each outage, with taps on whole steps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.dispatch.flows import Flows
from pp_wdro.dispatch.policies import Proposal
from pp_wdro.dispatch.policy_program import PolicyProgram, batches
from pp_wdro.dispatch.problem import SCREEN_TOLERANCE, BoundsAfter, Problem
from pp_wdro.dispatch.screening import Rows, Screen

_MOST_STEPS = 100
_MOST_TAP_TRIALS = 40
_ROWS_PER_STATE = 8
_ON_TAP = 1e-6
# The policies at hand hold only within the screening's tolerance, so the new ones get as much, at a steep price.
_ROUNDING_MW = 5e-6
_ROUNDING_COST = 1e6


class BetweenTaps(NamedTuple):
    """A lever that stands between two of its values, after an outage or, for state 0, before any."""

    state: int
    lever: int
    below: float
    above: float
    is_nearer_below: bool

    def bounds(self, problem: Problem, known: BoundsAfter, below: bool) -> BoundsAfter:
        units, key = problem.units, (self.state, self.lever)
        least, most = known.get(key, (units.p_min[self.lever], units.p_max[self.lever]))
        return {**known, key: (least, self.below) if below else (self.above, most)}


def between_taps(problem: Problem, state: int, values: Floats) -> list[BetweenTaps]:
    """For a value of each unit."""
    found = []
    for lever, taps in problem.taps.items():
        if np.abs(taps - values[lever]).min() > _ON_TAP and taps[0] < values[lever] < taps[-1]:
            above = int(np.searchsorted(taps, values[lever]))
            low, high = float(taps[above - 1]), float(taps[above])
            found.append(BetweenTaps(state, lever, low, high, 2 * values[lever] < low + high))
    return found


class LeastActions:
    """Changes the policies of `flows`, which hold already. Each move counts as a share of its unit's range."""

    def __init__(self, flows: Flows, proposal: Proposal, solver: str) -> None:
        self._flows, self._proposal, self._solver = flows, proposal, solver
        self._problem, self._policies = flows.problem, flows.policies
        units = flows.problem.units[flows.policies.units]
        spans = np.clip(units.p_max - units.p_min, 1e-3, 1e6)
        self._costs = np.clip(100 * np.median(spans) / spans, 1e-2, 1e5)
        self._rows = Rows.none(flows.problem)

    def settle(self) -> list[BetweenTaps]:
        """Returns a tap for each outage that no whole taps were found to cure."""
        policies, states = self._policies, self._problem.states
        firsts = np.flatnonzero(states.acted) - 1
        firsts = firsts[policies.row[firsts] != policies.row[firsts + 1]]
        before = self._snapshot(firsts)
        self._restore(firsts, (before[0], np.repeat(before[1][::2], 2, axis=0)))
        self._rows = self._broken(firsts)
        failed = self._minimise(np.unique(states.first[self._rows.state]), None)
        stuck = []
        for number, first in enumerate(firsts.tolist()):
            if first in failed or (self._between_taps(first) and not self._round(first)):
                self._restore(firsts[[number]], (before[0][2 * number :][:2], before[1][2 * number :][:2]))
                stuck += self._between_taps(first)[:1]
        delta, (once, after) = policies.delta, (policies.row[firsts], policies.row[firsts + 1])
        delta[after] = np.where(np.abs(delta[after] - delta[once]) < 1e-8, delta[once], delta[after])
        return stuck

    def _minimise(self, firsts: Ints, bounds: BoundsAfter | None) -> list[int]:
        """Alternate between the least actions for the rows so far and the rows that they break. Returns failures."""
        failed: list[int] = []
        first_of = self._problem.states.first
        for _ in range(_MOST_STEPS):
            if not len(firsts):
                break
            rows = self._rows[np.isin(first_of[self._rows.state], firsts)]
            rows = rows[np.argsort(rows.state, kind="stable")]
            for span in batches(self._problem, rows):
                program = PolicyProgram(self._flows, self._proposal, rows[span], bounds)
                if program.solve(self._solver, _ROUNDING_COST, 0.0, _ROUNDING_MW, self._costs) is None:
                    failed += program.firsts.tolist()
            broken = self._broken(np.setdiff1d(firsts, failed))
            self._rows, firsts = Rows.join([self._rows, broken]), np.unique(first_of[broken.state])
        return failed + firsts.tolist()

    def _round(self, first: int) -> bool:
        """Branch and bound over one outage's taps."""
        own, least, best = np.array([first]), np.inf, None
        trials: list[BoundsAfter] = [{}]
        for _ in range(_MOST_TAP_TRIALS):
            if not trials:
                break
            failed = self._minimise(own, bounds := trials.pop())
            policy = self._snapshot(own)
            if failed or (effort := np.abs(policy[1][1] - policy[1][0]) @ self._costs) >= least:
                continue
            if between := self._between_taps(first):
                tap = between[0]
                trials += [tap.bounds(self._problem, bounds, side == tap.is_nearer_below) for side in (False, True)]
            else:
                least, best = effort, policy
        if best is not None:
            self._restore(own, best)
        return best is not None

    def _between_taps(self, first: int) -> list[BetweenTaps]:
        if not self._problem.taps:
            return []
        values = self._proposal.p.copy()
        values[self._policies.units] += self._policies.delta[self._policies.row[first + 1]]
        return between_taps(self._problem, first + 1, values)

    def _broken(self, firsts: Ints) -> Rows:
        states = self._problem.states.stages(firsts).ravel()
        allowance = self._proposal.overload + _ROUNDING_MW - SCREEN_TOLERANCE / 2
        return Screen(self._flows, allowance, self._problem.rated, states).violations().worst(_ROWS_PER_STATE)

    def _snapshot(self, firsts: Ints) -> tuple[Floats, Floats]:
        rows = self._policies.row[self._problem.states.stages(firsts).ravel()]
        return self._policies.alpha[rows], self._policies.delta[rows]

    def _restore(self, firsts: Ints, policy: tuple[Floats, Floats]) -> None:
        self._policies.assign(self._problem.states.stages(firsts).ravel(), *policy)
