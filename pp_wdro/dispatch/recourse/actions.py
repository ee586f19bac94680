"""The least load to drop after each outage, and then the least that the operator must do, with whole taps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.base.tolerances import ACTION_MW, NO_MW, SCREENING_MW
from pp_wdro.dispatch.recourse.fitting import fit_delta
from pp_wdro.dispatch.recourse.policy_program import Aim, PolicyProgram, batches
from pp_wdro.problem.problem import BoundsAfter
from pp_wdro.problem.proposal import Proposal
from pp_wdro.problem.taps import BetweenTaps, between_taps
from pp_wdro.screening.flows import Flows
from pp_wdro.screening.screen import Rows, Screen

_MOST_ALTERNATIONS = 100
_MOST_TAP_TRIALS = 40
_ROWS_PER_STATE = 8
# The policies at hand hold only within the screening's tolerance. The new ones get `ACTION_MW`, at this steep price.
_EXCESS_COST = 1e6
# A move costs this much for each MW of a unit of median range. Ranges and costs stay within what the solver resolves.
_USUAL_COST = 100
_SPANS_MW, _COSTS = (1e-3, 1e6), (1e-2, 1e5)
# A MW of load costs as much as the dearest move.
_SHEDDING_COST = _COSTS[1]
_NO_ACTION_MW = 10 * NO_MW


class _Policy(NamedTuple):
    """Of one outage. Each is stages by responsive units."""

    alpha: Floats
    delta: Floats


class LeastActions:
    """Changes the policies of `flows`, which hold already. Each move counts as a share of its unit's range.

    An outage is named by its state at once.
    """

    def __init__(self, flows: Flows, proposal: Proposal, solver: str) -> None:
        self._flows = flows
        self._proposal = proposal
        self._solver = solver
        self._problem = flows.problem
        self._states = flows.problem.states
        self._policies = flows.policies
        units = flows.problem.units[flows.policies.units]
        spans = np.clip(units.p_max - units.p_min, *_SPANS_MW)
        self._costs = np.clip(_USUAL_COST * np.median(spans) / spans, *_COSTS)
        self._sheds = units.is_shedding
        self._rows = Rows.none(flows.network)  # all that were ever found broken

    def settle(self) -> list[BetweenTaps]:
        """Returns a tap for each outage that no whole taps were found to cure."""
        policies, states = self._policies, self._states
        acts = policies.row != policies.row[states.at_once]
        drops_load = policies.delta[:, self._sheds].max(axis=1, initial=0.0)[policies.row] > 0
        outages = np.unique(states.at_once[acts | drops_load])
        before = {outage: self._policy(outage) for outage in outages.tolist()}
        once, after = policies.row[outages], policies.row[states.final[outages]]

        # Most outages need neither any action nor any load that the units could replace.
        if drops_load.any():
            policies.delta[once] = self._with_units_first(outages)
        policies.delta[after] = policies.delta[once]
        self._rows = self._broken(outages)
        failed = self._minimise(np.unique(states.at_once[self._rows.state]), None)
        stuck = []
        for outage in outages.tolist():
            if outage in failed or (self._between_taps(outage) and not self._round(outage)):
                self._assign(outage, before[outage])
                stuck += self._between_taps(outage)[:1]

        once, after = policies.row[outages], policies.row[states.final[outages]]
        is_rounding = np.abs(policies.delta[after] - policies.delta[once]) < _NO_ACTION_MW
        policies.delta[after] = np.where(is_rounding, policies.delta[once], policies.delta[after])
        return stuck

    def _with_units_first(self, outages: Ints) -> Floats:
        """Their δ at once, with load dropped only where the units' reserves cannot replace what is lost."""
        exposure, units = self._flows.exposure, self._policies.units
        lower, upper = self._proposal.delta_limits(exposure, outages, units)
        lost = exposure.lost_injection(self._proposal.p)[outages]
        delta = self._policies.delta[self._policies.row[outages]]
        without_load = np.where(self._sheds, 0.0, upper)
        delta = fit_delta(self._problem, units, delta, lower, without_load, lost)
        return fit_delta(self._problem, units, delta, lower, upper, lost)

    def _minimise(self, outages: Ints, bounds: BoundsAfter | None) -> list[int]:
        """Alternate between the least actions for the rows so far and the rows that they break. Returns failures."""
        aim = Aim(
            _EXCESS_COST,
            least_excess=0.0,
            most_excess=ACTION_MW,
            action_costs=self._costs if self._states.is_curative else None,
            shedding_cost=_SHEDDING_COST if self._sheds.any() else 0.0,
        )
        failed: list[int] = []
        for _ in range(_MOST_ALTERNATIONS):
            if not len(outages):
                break
            rows = self._rows[np.isin(self._states.at_once[self._rows.state], outages)]
            rows = rows[np.argsort(rows.state, kind="stable")]
            for batch in batches(self._states, rows):
                program = PolicyProgram(self._flows, self._proposal, rows[batch], bounds)
                if program.solve(self._solver, aim) is None:
                    failed += program.outages.tolist()
            broken = self._broken(np.setdiff1d(outages, failed))
            self._rows = Rows.join([self._rows, broken])
            outages = np.unique(self._states.at_once[broken.state])
        return failed + outages.tolist()

    def _round(self, outage: int) -> bool:
        """Branch and bound over one outage's taps. Returns whether whole ones were found."""
        best, least_effort = None, np.inf
        trials: list[BoundsAfter] = [{}]
        for _ in range(_MOST_TAP_TRIALS):
            if not trials:
                break
            bounds = trials.pop()
            if self._minimise(np.array([outage]), bounds):
                continue
            policy = self._policy(outage)
            at_once, after_actions = policy.delta
            effort = np.abs(after_actions - at_once) @ self._costs
            effort += _SHEDDING_COST * np.maximum(policy.delta[:, self._sheds], 0.0).sum()
            if effort >= least_effort:
                continue
            between = self._between_taps(outage)
            if between:
                # The nearer tap is tried first.
                trials += [between[0].bounds(self._problem, bounds, nearer) for nearer in (False, True)]
            else:
                best, least_effort = policy, effort
        if best is not None:
            self._assign(outage, best)
        return best is not None

    def _between_taps(self, outage: int) -> list[BetweenTaps]:
        if not self._problem.taps or not self._states.is_curative:
            return []
        state = int(self._states.final[outage])
        values = self._proposal.p.copy()
        values[self._policies.units] += self._policies.delta[self._policies.row[state]]
        return between_taps(self._problem, state, values)

    def _broken(self, outages: Ints) -> Rows:
        allowance = self._proposal.overload + ACTION_MW - SCREENING_MW / 2
        screen = Screen(self._flows, allowance, self._problem.rated, self._states.stages(outages).ravel())
        return screen.violations().worst(_ROWS_PER_STATE)

    def _stages(self, outage: int) -> Ints:
        return self._states.stages(np.array([outage]))[0]

    def _policy(self, outage: int) -> _Policy:
        rows = self._policies.row[self._stages(outage)]
        return _Policy(self._policies.alpha[rows], self._policies.delta[rows])

    def _assign(self, outage: int, policy: _Policy) -> None:
        self._policies.assign(self._stages(outage), policy.alpha, policy.delta)
