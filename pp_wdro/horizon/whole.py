"""Solve joined steps, with their whole-number decisions: which units are on, and which way each store runs.

Cuts do not depend on those decisions. So the search goes round two programs that share them:

    1. The *relaxation* lets every decision lie between 0 and 1. It gathers most of the cuts, and gives a first bound.
    2. The master with whole numbers, and with the cuts so far, proposes decisions. Its bound is a true one, since it
       only lacks cuts. The first proposal comes from a quick dive.
    3. With those decisions fixed, the ordinary solver finds a secure plan, or the cuts that show why there is none.

Steps 2 and 3 repeat until the best secure plan is within the gap of the bound. Most plans without commitment end at
step 1, since their stores never charge and discharge at once.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.base.tolerances import CUT_MW, LOST_COST
from pp_wdro.dispatch.branching import Branching
from pp_wdro.dispatch.loop import Loop, Step
from pp_wdro.dispatch.master.master import Master
from pp_wdro.dispatch.zone_dispatch import WarmStart, ZoneDispatch
from pp_wdro.horizon.commitment import ON
from pp_wdro.horizon.data import Horizon
from pp_wdro.horizon.joins import Joins
from pp_wdro.horizon.soundness import storage_misses
from pp_wdro.horizon.storage import CHARGE, DISCHARGE, DISCHARGES, EITHER, ONLY_CHARGES, ONLY_DISCHARGES, burns
from pp_wdro.horizon.tangents import first_points, with_tangents
from pp_wdro.lp.diving import dive
from pp_wdro.runtime.clock import Clock, TimeLimitReached

# With no more whole-number columns than this, and no more units × steps, the very best is sought, whatever the gap.
_FEW_DECISIONS, _SMALL_PLAN = 48, 1000
# The first proposals mostly serve to find cuts. The first is sought within this gap, and each next within this share
# of the gap that is left.
_FIRST_GAP, _GAP_SHARE = 0.02, 0.3
# The whole-number program aims a little inside the gap, since the secure plan may cost a little more.
_INSIDE = 0.95
# It gets this share of the time that is left, so that its proposal can still be made secure.
_TIME_SHARE = 0.7
# Whole taps can keep a gap open. Then only so many proposals are ruled out one by one.
_MOST_EXCLUDED = 20
_MOST_PROPOSALS = 200


@dataclass(frozen=True, eq=False)
class Joined:
    """A secure plan, or with `elastic` or soft joins the one that misses least."""

    parts: list[ZoneDispatch]
    on: Bools  # steps by the horizon's running units
    direction: Ints
    hours: Floats
    merit: float  # for all steps, with the starts and any penalties
    bound: float = -math.inf  # no plan for these sets has a lower merit
    is_cut_short: bool = False  # by the time limit

    @property
    def feasible(self) -> bool:
        return not any(part.missing_mw for part in self.parts)


@dataclass(frozen=True, eq=False)
class _Proposal:
    on: Bools
    direction: Ints

    @property
    def key(self) -> bytes:
        return self.on.tobytes() + self.direction.tobytes()


class JoinedSolver:
    """`steps` are the plan's parts. `elastic` lets each of them miss its limits, and `is_soft` the rows between them.

    `other_cost` is what the plan costs beside its parts and starts; the gap is a share of the total.
    """

    def __init__(
        self,
        steps: Sequence[Step],
        horizon: Horizon,
        solver: str,
        clock: Clock,
        elastic: bool = False,
        is_soft: bool = False,
        other_cost: float = 0.0,
    ) -> None:
        self._problems = [step.problem for step in steps]
        self._steps = list(steps)  # with the latest warm starts
        self._horizon = horizon
        self._solver = solver
        self._clock = clock
        self._elastic = elastic
        self._is_soft = is_soft
        self._other_cost = other_cost
        self._is_open = horizon.running.is_open
        self._either = np.full(horizon.stores.part.shape, EITHER)
        # The steps in which a store has been seen to burn energy.
        self._contested = np.zeros(horizon.stores.part.shape, dtype=bool)
        self._points: list[Floats] = []  # by part: where its quadratic costs have tangents
        self._excluded: list[_Proposal] = []
        self._best: Joined | None = None
        self._bound = -math.inf

    def relaxation(self) -> list[ZoneDispatch] | None:
        joins = self._joins(None if self._is_open.any() else self._horizon.running.is_present, self._either)
        loop = Loop(self._steps_for(joins), self._solver, self._clock, [joins])
        parts = loop.solve(self._elastic)
        self._learn(loop.warm_starts())
        return parts

    def solve(self, gap: float, known: Joined | None = None) -> Joined | None:
        """None if there is no plan. The decisions of a `known` plan are tried first."""
        try:
            self._search(gap, known)
        except TimeLimitReached:
            if self._best is None:
                raise
            self._best = replace(self._best, is_cut_short=True)
        finally:
            self._clock.status = ""
        return None if self._best is None else replace(self._best, bound=min(self._bound, self._best.merit))

    def with_commitment(self, on: Bools) -> Joined | None:
        """Without a search, and so without a bound."""
        self._try(_Proposal(on, self._either))
        return self._best

    def _search(self, gap: float, known: Joined | None) -> None:
        if self._is_open.any():
            relaxed = self.relaxation()
            if relaxed is None:
                return
            self._note_setpoints(relaxed)
            if known is not None:
                self._try(_Proposal(known.on, self._either))
        else:
            first = self._try(_Proposal(self._horizon.running.is_present, self._either))
            if first is None:
                return
            self._bound = first.merit - sum(part.tap_gap for part in first.parts)
            if first is self._best:
                return

        tried: set[bytes] = set()
        size = sum(len(problem.units) for problem in self._problems)
        for number in range(_MOST_PROPOSALS):
            decisions = np.count_nonzero(self._is_open) + np.count_nonzero(self._contested)
            is_few = decisions <= _FEW_DECISIONS and size <= _SMALL_PLAN and not self._elastic
            target = LOST_COST if is_few else max(gap, LOST_COST)
            if self._elastic and self._best is not None:
                return
            if self._gap() <= target or len(self._excluded) > _MOST_EXCLUDED:
                return
            loose = 0.0 if is_few else min(_FIRST_GAP, _GAP_SHARE * self._gap())
            whole_gap = max(_INSIDE * target, loose)
            proposal = self._propose(whole_gap, dives=number == 0 and self._best is None and not is_few)
            if proposal is None:
                return
            if proposal.key not in tried:
                tried.add(proposal.key)
                self._try(proposal)
            elif whole_gap <= target:
                self._excluded.append(proposal)

    def _gap(self) -> float:
        if self._best is None or self._bound == -math.inf:
            return math.inf
        gap = max(self._best.merit - self._bound, 0.0) / max(abs(self._best.merit + self._other_cost), CUT_MW)
        self._clock.status = f"gap {gap:.2%}"
        self._clock.tick("")
        return gap

    # --- With the decisions fixed ---

    def _try(self, proposal: _Proposal) -> Joined | None:
        """Make it a secure plan if it can be, and keep that if it is the best.

        Where a store burns energy, it is held to the direction that it had on balance, and the plan is solved again.
        Returns the first of those solves.
        """
        first = found = self._fixed(proposal.on, proposal.direction)
        while found is not None:
            burning = self._burning(found)
            if not burning.any():
                if self._best is None or found.merit < self._best.merit:
                    self._best = found
                break
            self._contested |= burning
            p = self._horizon.stores.of([part.p for part in found.parts])
            on_balance = np.where(p > CUT_MW, ONLY_DISCHARGES, ONLY_CHARGES)
            found = self._fixed(proposal.on, np.where(burning, on_balance, found.direction))
        return first

    def _burning(self, found: Joined) -> Bools:
        """Burning does no harm where the store would keep its limits without it."""
        if not self._horizon.stores.count:
            return self._contested
        across = found.parts[0].across_steps
        burning = burns(self._horizon, across[CHARGE], across[DISCHARGE]) & (found.direction == EITHER)
        overflows = storage_misses(self._horizon, found.parts).too_full.max(axis=0) > CUT_MW
        return burning & overflows

    def _fixed(self, on: Bools, direction: Ints) -> Joined | None:
        joins = self._joins(on, direction)
        # Cuts that one proposal no longer needs may be all that rules out another.
        keeps_cuts = bool(self._is_open.any() or self._contested.any())
        branching = Branching(self._steps_for(joins), self._solver, self._clock, [joins], keeps_cuts)
        parts = branching.search(self._elastic)
        self._learn([step.start for step in branching.steps])
        if parts is None:
            return None
        self._note_setpoints(parts)
        starts, _ = self._horizon.running.changes(on)
        merit = float(self._horizon.running.start_cost[starts].sum()) + parts[0].across_steps_cost
        merit += sum(part.problem.hours * (sum(part.costs.values()) + part.penalty) for part in parts)
        return Joined(parts, on, direction, self._horizon.hours, merit)

    def _joins(self, on: Bools | None, direction: Ints, has_whole_directions: bool = False) -> Joins:
        return Joins(self._horizon, on, direction, self._contested & has_whole_directions, self._is_soft, self._elastic)

    def _steps_for(self, joins: Joins) -> list[Step]:
        problems = joins.problems(self._problems)
        return [replace(step, problem=problem) for step, problem in zip(self._steps, problems, strict=True)]

    def _learn(self, starts: Sequence[WarmStart | None]) -> None:
        self._steps = [replace(step, start=start) for step, start in zip(self._steps, starts, strict=True)]

    def _note_setpoints(self, parts: Sequence[ZoneDispatch]) -> None:
        if not self._points:
            self._points = [first_points(part.problem.units, part.p) for part in parts]
        elif any(problem.units.quadratic.any() for problem in self._problems):
            self._points = [np.vstack([points, part.p]) for points, part in zip(self._points, parts, strict=True)]

    # --- With whole numbers ---

    def _propose(self, gap: float, dives: bool = False) -> _Proposal | None:
        """It raises the bound too. None if no decisions are left. If it `dives`, it may miss the `gap`."""
        running = self._horizon.running
        joins = self._joins(
            None if self._is_open.any() else running.is_present, self._either, has_whole_directions=True
        )
        steps = [
            replace(step, problem=with_tangents(step.problem, points))
            for step, points in zip(self._steps_for(joins), self._points, strict=True)
        ]
        master = Loop(steps, self._solver, self._clock, [joins]).master
        if self._elastic:
            master.open_slacks()
        decisions = self._decision_columns(master)
        for proposal in self._excluded:
            _exclude(master, decisions, self._decided(master, proposal.on, proposal.direction == ONLY_DISCHARGES))
        start = None
        if self._best is not None:
            discharges = self._horizon.stores.of([part.p for part in self._best.parts]) > 0
            start = decisions, self._decided(master, self._best.on, discharges)

        seconds = _TIME_SHARE * self._clock.remaining
        solve = dive if dives else lambda program: program.solve_whole(gap, start, seconds)
        found = master.solve_whole(self._constant(steps), solve)
        if found is None and dives:
            return self._propose(gap)
        least_known = math.inf if self._best is None else self._best.merit
        bound = math.inf if found is None else found.bound - self._other_cost
        self._bound = max(self._bound, min(bound, least_known))
        if found is None:
            return None
        across = master.named_values(found.values)
        on = np.where(self._is_open, across.get(ON, 0.0) > 0.5, running.is_present)
        direction = self._either.copy()
        if DISCHARGES in across:
            is_whole = master.named_columns[DISCHARGES] >= 0
            direction[is_whole] = np.where(across[DISCHARGES] > 0.5, ONLY_DISCHARGES, ONLY_CHARGES)[is_whole]
        return _Proposal(on, direction)

    def _constant(self, steps: Sequence[Step]) -> float:
        """What the plan costs beside the program's columns."""
        running = self._horizon.running
        constant = sum(step.problem.hours * step.problem.units.constant.sum() for step in steps)
        earned_back = (self._horizon.hours[:, None] * running.no_load)[self._is_open].sum()
        forced_starts = running.changes(running.is_present)[0] & ~self._is_open.any(axis=0)
        return float(constant - earned_back + running.start_cost[forced_starts].sum() + self._other_cost)

    def _decision_columns(self, master: Master) -> Ints:
        tables = [master.named_columns[name] for name in (ON, DISCHARGES) if name in master.named_columns]
        return np.concatenate([table[table >= 0] for table in tables])

    def _decided(self, master: Master, on: Bools, discharges: Bools) -> Floats:
        """The values of the decisions' columns."""
        named = master.named_columns
        tables = [values[named[name] >= 0] for name, values in ((ON, on), (DISCHARGES, discharges)) if name in named]
        return np.concatenate(tables).astype(float)


def _exclude(master: Master, columns: Ints, values: Floats) -> None:
    """At least one of these columns must take its other value."""
    row = np.zeros(len(columns), dtype=int)
    master.program.add_sparse_rows([(row, columns, 2 * values - 1)], np.array([values.sum() - 1]))
