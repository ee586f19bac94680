"""The fast solver: a small master program, tightened by cuts until every state has a policy that holds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_wdro.dispatch.cuts import cover_cuts
from pp_wdro.dispatch.exposure import Exposure
from pp_wdro.dispatch.leeway import Leeway
from pp_wdro.dispatch.master import Master
from pp_wdro.dispatch.objective import MISSING_POWER_WEIGHT
from pp_wdro.dispatch.policies import Policies, Proposal
from pp_wdro.dispatch.problem import CUT_TOLERANCE, Problem
from pp_wdro.dispatch.separation import Separator
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.errors import SolverError
from pp_wdro.runtime.clock import Clock

_MOST_ROUNDS = 2000
_LEAST_PAIRS_FOR_ROUGH = 500_000
_LEVEL_SHARE, _LEVEL_ROUNDS = 3e-4, 3


class DecomposedSolver:
    """Solves one zone again and again, for other sets or bounds. Each solve starts from the last one's cuts.

    Taps may stand between their steps here, and δ may have both signs where the dispatch decides which is right.
    """

    def __init__(self, problem: Problem, solver: str, clock: Clock) -> None:
        self.solver, self.clock = solver, clock
        self._master: Master | None = None
        self._proposal: Proposal | None = None
        self._policies: Policies | None = None
        self._separator = Separator(problem, solver, clock)

    def solve(self, exposure: Exposure, elastic: bool = True, to_beat: float | None = None) -> ZoneDispatch | None:
        """The optimum. If there is none: with `elastic` the dispatch that misses least, and otherwise None.

        With a cost `to_beat` it may stop early with a rough dispatch; see `_Level`.
        """
        is_large = exposure.problem.branch_count * len(exposure.problem.states) > _LEAST_PAIRS_FOR_ROUGH
        level = None if to_beat is None else _Level(self._separator, to_beat, is_large)
        master = self._new_master(exposure)
        leeway, exact, after_cuts = Leeway(master), False, False
        for _ in range(_MOST_ROUNDS):
            if (proposal := master.solve(exact)) is None:
                if master.elastic:
                    raise SolverError("The master program failed numerically.")
                if not elastic:
                    return None
                master.open_slacks()
                continue
            if exposure.is_own.any() and len(uncovered := cover_cuts(exposure, proposal)):
                master.add(uncovered)
                continue
            self._proposal = wide = leeway.widened(proposal)
            self._policies = policies = Policies.within(exposure, wide, self._policies)
            if level and level.is_reached(master.cost(proposal)):
                return replace(
                    _dispatch(master, proposal, wide, policies), reserves=master.reserves(proposal), is_rough=True
                )
            cuts = self._separator.cuts(exposure, leeway.with_rounding(wide, after_cuts), policies)
            self.clock.tick(f"{len(cuts)} limits to add")
            if len(cuts):
                master.purge()
                master.add(cuts)
            elif master.settled:
                return _dispatch(master, proposal, wide, policies)
            exact, after_cuts = not len(cuts), bool(len(cuts))
        raise SolverError(f"The dispatch did not converge in {_MOST_ROUNDS} rounds.")

    def _new_master(self, exposure: Exposure) -> Master:
        master = Master(exposure, self.solver, self.clock, None if self._proposal is None else self._proposal.p)
        if (last := self._master) is not None:
            if is_new_set := last.exposure.outcomes is not exposure.outcomes:
                self._separator.move_to(exposure.outcomes)
            master.add(last.cuts.moved_to(exposure.outcomes) if is_new_set else last.cuts)
            if master.size == last.size:
                master.program.start_from(last.program)
        self._master = master
        return master


class _Level:
    """Tells when a search's step can stop: its cost only rises, so at once when that has lost.

    A large zone stops even if it wins, once its cost hardly rises after a look at every limit.
    """

    def __init__(self, separator: Separator, to_beat: float, is_large: bool) -> None:
        self._separator, self._to_beat, self._is_large = separator, to_beat, is_large
        self._costs: list[float] = []
        self._looks, self._last_look = separator.full_looks, -1

    def is_reached(self, cost: float) -> bool:
        if cost > self._to_beat + 1e-7 * abs(cost):
            return True
        if self._separator.full_looks > self._looks:
            self._looks, self._last_look = self._separator.full_looks, len(self._costs) - 1
        self._costs.append(cost)
        level = (1 - _LEVEL_SHARE * np.sign(cost)) * cost
        if not self._is_large or len(self._costs) <= _LEVEL_ROUNDS or self._costs[-1 - _LEVEL_ROUNDS] < level:
            return False
        if self._last_look >= 0 and self._costs[self._last_look] >= level:
            return len(self._costs) > self._last_look + _LEVEL_ROUNDS
        self._separator.look_everywhere_next()
        return False


def _dispatch(master: Master, proposal: Proposal, wide: Proposal, policies: Policies) -> ZoneDispatch:
    overload = np.where(wide.overload > CUT_TOLERANCE, wide.overload, 0.0)
    missing, missing_power = master.missing_reserve(), master.missing_power()
    penalty = master.scales.reserve_penalty * (missing.sum() + MISSING_POWER_WEIGHT * np.abs(missing_power).sum())
    if master.problem.overload_cost is None:
        penalty += master.scales.overload_penalty * overload.sum()
    return ZoneDispatch(
        exposure=master.exposure,
        proposal=wide,
        policies=policies,
        reserves=policies.reserves(master.exposure),
        overload=overload,
        missing_reserve=missing,
        missing_power=missing_power,
        penalty=penalty,
        prices=master.prices(proposal),
        size=master.size,
    )
