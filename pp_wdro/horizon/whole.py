"""Solve joined steps, with their whole-number decisions: which units are on, and which way each store runs.

Cuts do not depend on those decisions. So the search goes round two programs that share them:

    1. The *relaxation* lets every decision lie between 0 and 1. It gathers most of the cuts.
    2. The master with whole numbers, and with the cuts so far, proposes decisions: by a quick dive at first, and then
       by a branch and bound. Either gives a true bound, since that master only lacks cuts.
    3. With those decisions fixed, the ordinary solver finds a secure plan, or the cuts that show why there is none.

Steps 2 and 3 repeat until the best secure plan is within the gap of the bound. Decisions that come up twice have been
solved already, and are ruled out. The bound is then the lesser of theirs, from step 3, and that on all others.

A plan without commitment begins at step 3. It mostly ends there, since its stores never charge and discharge at once.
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
# No bound can lie above a known plan's cost. Up to this share, that is the solver's rounding.
_IMPLAUSIBLE = 1e-4


@dataclass(frozen=True, eq=False)
class Joined:
    """A secure plan, or with `elastic` or soft joins the one that misses least."""

    parts: list[ZoneDispatch]
    on: Bools  # steps by the horizon's running units
    direction: Ints
    hours: Floats
    merit: float  # for all steps, with the starts and any penalties
    bound: float  # no plan for these sets has a lower merit
    is_cut_short: bool = False  # by the time limit

    @property
    def feasible(self) -> bool:
        return not any(part.missing_mw for part in self.parts)


@dataclass(frozen=True, eq=False)
class _Decisions:
    on: Bools
    direction: Ints

    @property
    def key(self) -> bytes:
        return self.on.tobytes() + self.direction.tobytes()


def gap_between(cost: float, bound: float) -> float:
    """The share by which the cost exceeds the bound. It is taken of the smaller, so it is true of either."""
    return max(cost - bound, 0.0) / max(min(abs(cost), abs(bound)), CUT_MW)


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
        self._excluded: list[_Decisions] = []
        self._best: Joined | None = None
        self._bound = -math.inf  # on the merit of any decisions but those excluded
        self._bound_of_excluded = math.inf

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
        if self._best is None:
            return None
        return replace(self._best, bound=min(self._bound, self._bound_of_excluded, self._best.bound))

    def with_commitment(self, on: Bools) -> Joined | None:
        """Without a search, so its bound is for this commitment alone."""
        self._try(_Decisions(on, self._either))
        return self._best

    def _search(self, gap: float, known: Joined | None) -> None:
        if self._is_open.any():
            relaxed = self.relaxation()
            if relaxed is None:
                return
            self._note_setpoints(relaxed)
            if known is not None:
                self._try(_Decisions(known.on, self._either))
        else:
            first = self._try(_Decisions(self._horizon.running.is_present, self._either))
            if first is None:
                return
            self._bound = first.bound
            no_store_burns = first is self._best
            if no_store_burns:
                return
        self._propose_and_try(gap)

    def _propose_and_try(self, gap: float) -> None:
        bounds_of_tried: dict[bytes, float] = {}
        for number in range(_MOST_PROPOSALS):
            is_exact = self._is_small() and not self._elastic
            target = LOST_COST if is_exact else max(gap, LOST_COST)
            open_gap = self._open_gap()
            has_a_diagnosis = self._elastic and self._best is not None
            if has_a_diagnosis or open_gap <= target or len(self._excluded) > _MOST_EXCLUDED:
                return
            self._show(open_gap)
            loose = 0.0 if is_exact else min(_FIRST_GAP, _GAP_SHARE * open_gap)
            # A solver's gap is a share of the cost, and ours is one of the bound.
            whole_gap = max(_INSIDE * target / (1 + target), loose)
            decisions = self._propose(whole_gap, dives=number == 0 and self._best is None and not is_exact)
            if decisions is None:
                return
            if decisions.key not in bounds_of_tried:
                first = self._try(decisions)
                bounds_of_tried[decisions.key] = math.inf if first is None else first.bound
            elif whole_gap <= target:
                self._excluded.append(decisions)
                self._bound_of_excluded = min(self._bound_of_excluded, bounds_of_tried[decisions.key])

    def _is_small(self) -> bool:
        decision_count = np.count_nonzero(self._is_open) + np.count_nonzero(self._contested)
        size = sum(len(problem.units) for problem in self._problems)
        return bool(decision_count <= _FEW_DECISIONS and size <= _SMALL_PLAN)

    def _open_gap(self) -> float:
        """To the decisions that have not been ruled out."""
        if self._best is None:
            return math.inf
        return gap_between(self._best.merit + self._other_cost, self._bound + self._other_cost)

    def _show(self, gap: float) -> None:
        """It also looks at the time limit."""
        if math.isfinite(gap):
            self._clock.status = f"gap {gap:.2%}"
            self._clock.tick("")

    # --- With the decisions fixed ---

    def _try(self, decisions: _Decisions) -> Joined | None:
        """Make it a secure plan if it can be, and keep that if it is the best.

        Where a store burns energy, it is held to the direction that it had on balance, and the plan is solved again.
        Returns the first of those solves, whose bound holds for all of them.
        """
        first = found = self._fixed(decisions.on, decisions.direction)
        while found is not None:
            burning = self._burning(found)
            if not burning.any():
                if self._best is None or found.merit < self._best.merit:
                    self._best = found
                break
            self._contested |= burning
            p = self._horizon.stores.injections(found.parts)
            on_balance = np.where(p > CUT_MW, ONLY_DISCHARGES, ONLY_CHARGES)
            found = self._fixed(decisions.on, np.where(burning, on_balance, found.direction))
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
        return Joined(parts, on, direction, self._horizon.hours, merit, bound=merit - parts[0].unproved)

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

    def _propose(self, gap: float, dives: bool = False) -> _Decisions | None:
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
        columns = self._decision_columns(master)
        for old in self._excluded:
            _exclude(master, columns, self._decided(master, old.on, old.direction == ONLY_DISCHARGES))
        start = None
        if self._best is not None:
            discharges = self._horizon.stores.injections(self._best.parts) > 0
            start = columns, self._decided(master, self._best.on, discharges)

        seconds = _TIME_SHARE * self._clock.remaining
        solve = dive if dives else lambda program: program.solve_whole(gap, start, seconds)
        found = master.solve_whole(self._constant(steps), solve)
        if found is None and dives:
            return self._propose(gap)
        least_known = math.inf if self._best is None else self._best.merit
        bound = math.inf if found is None else found.bound - self._other_cost
        if not self._excluded and bound > least_known + _IMPLAUSIBLE * max(abs(least_known), 1.0):
            return None  # The solver has ruled out a plan that we hold, so its bound proves nothing.
        self._bound = max(self._bound, min(bound, least_known))
        if found is None:
            return None
        across = master.named_values(found.values)
        on = np.where(self._is_open, across.get(ON, 0.0) > 0.5, running.is_present)
        direction = self._either.copy()
        if DISCHARGES in across:
            is_whole = master.named_columns[DISCHARGES] >= 0
            direction[is_whole] = np.where(across[DISCHARGES] > 0.5, ONLY_DISCHARGES, ONLY_CHARGES)[is_whole]
        return _Decisions(on, direction)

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
