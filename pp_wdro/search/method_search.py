"""From samples and a radius to a dispatch, by any method, with or without caps."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.dispatch.problem import Problem
from pp_wdro.options.checked import Options
from pp_wdro.runtime.clock import Clock
from pp_wdro.search.cap_search import CapSearch
from pp_wdro.search.grid_solver import Dispatch, GridSolver, generates
from pp_wdro.search.joint_search import JointSearch
from pp_wdro.uncertainty.joint import Faces
from pp_wdro.uncertainty.observed import Uncertainty
from pp_wdro.uncertainty.recipe import Recipe
from pp_wdro.uncertainty.sets import UncertaintySet

_JOINT_STEPS = 6
# If lifting all caps adds this share to the cost, no joint search is made without them.
_HOPELESS = 0.01


@dataclass(frozen=True, eq=False)
class Start:
    """Where a search begins. The searches for caps and for the joint set are local, so it shapes what they find."""

    solver: GridSolver  # its cuts save rounds, and decide only between equally cheap dispatches
    caps: Floats
    faces: Faces | None = None


@dataclass(frozen=True, eq=False)
class SearchResult(Start):
    """A dispatch for one θ, and the end of its search, from which another can start."""

    _: KW_ONLY
    dispatch: Dispatch  # it may be infeasible
    theta: float
    is_draft: bool = False


class _Candidate(NamedTuple):
    """The end of a search whose steps may have been rough."""

    draft: SearchResult
    solver: GridSolver  # an exact one
    search: Callable[[Start], SearchResult]

    def settled(self) -> SearchResult:
        draft, dispatch = self.draft, self.draft.dispatch
        if dispatch.is_rough:
            dispatch = self.solver.solve(dispatch.uncertainty, dispatch.set, dispatch.ball_margins)
        if draft.dispatch.feasible and not dispatch.feasible:
            return self.search(Start(self.solver, draft.caps, draft.faces))
        return replace(draft, solver=self.solver, dispatch=dispatch)


@dataclass(frozen=True, eq=False)
class MethodSearch:
    """It remembers nothing: an answer depends only on the question and on the start that is passed with it."""

    problems: Sequence[Problem]
    uncertainty: Uncertainty
    recipe: Recipe
    options: Options
    clock: Clock
    fixed_caps: Floats | None = None

    @property
    def chooses_caps(self) -> bool:
        return self.options.curtailment_cost is not None and self.fixed_caps is None and any(generates(self.problems))

    @property
    def is_local(self) -> bool:
        """Whether the cost that it finds can depend on its start."""
        return self.recipe.method == "joint" or self.chooses_caps

    def changed(self, **recipe: Any) -> MethodSearch:
        return replace(self, recipe=replace(self.recipe, **recipe))

    def without_caps(self) -> MethodSearch:
        return replace(self, options=replace(self.options, curtailment_cost=None, caps=None), fixed_caps=None)

    def fresh_start(self) -> Start:
        solver = GridSolver(self.problems, self.options.search_solver, self.clock, self.options.curtailment_cost or 0.0)
        return Start(solver, self.uncertainty.caps if self.fixed_caps is None else self.fixed_caps)

    def build_set(self, uncertainty: Uncertainty, theta: float) -> UncertaintySet:
        with self.clock.stage("uncertainty_set"):
            return self.recipe.build(uncertainty.samples, uncertainty.support, theta)

    def best(self, theta: float, start: Start | None = None) -> SearchResult:
        """The method's answer. Its searches are local, so it is held against the simpler answers that it must beat."""
        start = start or self.fresh_start()
        known = start if isinstance(start, SearchResult) and start.theta == theta else None
        if known and not known.is_draft:
            return known
        found, *simpler = self._candidates(theta, start, known)
        best = found.settled()
        dispatch = best.dispatch
        if self.chooses_caps and any(np.isfinite(each.draft.caps).any() for each in (found, *simpler)):
            simpler += self._without_caps(best)
        for other in simpler:
            # A rough dispatch costs less than the real one, so one that is beaten already needs no settling.
            if dispatch.or_else(other.draft.dispatch) is not dispatch:
                dispatch = dispatch.or_else(other.settled().dispatch)
        return replace(best, dispatch=dispatch, is_draft=False)

    def first_feasible(self, theta: float, start: Start) -> SearchResult:
        """Like `best`, but a feasible draft is spared its comparisons. `best` can finish it."""
        search = self._jointly if self.recipe.method == "joint" else self._by_recipe
        draft = self._candidate(partial(search, theta), start).settled()
        return draft if draft.dispatch.feasible else self.best(theta, draft)

    def _candidates(self, theta: float, start: Start, known: SearchResult | None) -> list[_Candidate]:
        """The method's own, and for "joint" the polyset dispatch, which meets the joint guarantee too."""
        given = None if known is None else _Candidate(known, start.solver, lambda _: known)
        if self.recipe.method != "joint":
            return [given or self._candidate(partial(self._by_recipe, theta), start)]
        by_recipe, jointly = partial(self._by_recipe, theta), partial(self._jointly, theta)
        if self.chooses_caps and not given:
            # The caps of the polyset dispatch are a good start.
            fallback = self._candidate(by_recipe, start)
            found = self._candidate(jointly, replace(fallback.draft, solver=start.solver))
        else:
            found = given or self._candidate(jointly, start)
            rival = found.draft.dispatch
            fallback = self._candidate(partial(by_recipe, rival=rival), start, None if self.chooses_caps else rival)
        if not found.draft.dispatch.beats(fallback.draft.dispatch):
            improve = partial(self._improved_on, fallback, theta)
            found = self._candidate(improve, replace(found.draft, solver=start.solver))
        return [found, fallback]

    def _without_caps(self, capped: SearchResult) -> list[_Candidate]:
        plain, rival, theta = self.without_caps(), capped.dispatch, capped.theta
        warm = Start(capped.solver, self.uncertainty.caps)
        if not plain.is_local:
            return [plain._candidate(partial(plain._by_recipe, theta), warm, rival)]
        if rival.feasible and rival.ball_margins is not None:
            hopeless = rival.merit + _HOPELESS * abs(rival.merit)
            same_balls = JointSearch(capped.solver.rough(hopeless), self.recipe.epsilon)
            if same_balls.with_margins(self.uncertainty, rival.ball_margins, theta).merit > hopeless:
                return []
        # It must start as a call without caps would, to find what that finds.
        return plain._candidates(theta, plain.fresh_start(), None)

    def _candidate(
        self, search: Callable[[Start], SearchResult], start: Start, rival: Dispatch | None = None
    ) -> _Candidate:
        to_beat = rival.merit if rival is not None and rival.feasible else math.inf
        solver = start.solver.rough(to_beat) if self.is_local or rival else start.solver
        return _Candidate(search(Start(solver, start.caps, start.faces)), start.solver, search)

    def _improved_on(self, fallback: _Candidate, theta: float, start: Start) -> SearchResult:
        first = fallback.settled() if start.solver is fallback.solver else fallback.draft
        return self._improved(first.dispatch, theta, start, _JOINT_STEPS)

    def on_rows(self, rows: Ints, theta: float, start: Start) -> Dispatch:
        """One quick solve on some of the samples, with the caps and the joint faces of `start`."""
        uncertainty = self.uncertainty.capped(start.caps).rows(rows)
        if self.recipe.method == "joint":
            return self._joint(start).first_step(uncertainty, theta, start.faces)
        return self._solve(theta, start, uncertainty)

    def first_feasible_caps(self, failed: SearchResult) -> Dispatch:
        return self._caps(failed.dispatch, failed.theta, failed).search(failed.dispatch, until_feasible=True)

    def _joint(self, start: Start) -> JointSearch:
        return JointSearch(start.solver, self.recipe.epsilon)

    def _solve(self, theta: float, start: Start, uncertainty: Uncertainty) -> Dispatch:
        return start.solver.solve(uncertainty, self.build_set(uncertainty, theta))

    def _by_recipe(self, theta: float, start: Start, rival: Dispatch | None = None) -> SearchResult:
        dispatch = self._solve(theta, start, self.uncertainty.capped(start.caps))
        if self.chooses_caps:
            dispatch = self._caps(dispatch, theta, start).search(dispatch, rival=rival)
        return _draft(dispatch, theta, start.solver, start.faces)

    def _jointly(self, theta: float, start: Start) -> SearchResult:
        dispatch = self._joint(start).first_step(self.uncertainty.capped(start.caps), theta, start.faces)
        if not self.chooses_caps:
            return self._improved(dispatch, theta, start, _JOINT_STEPS)
        # Caps and balls depend on each other, so each gets its turn with the other held.
        if dispatch.feasible:
            start = self._improved(dispatch, theta, start, 2)
            dispatch = start.dispatch
        return self._improved(self._caps(dispatch, theta, start).search(dispatch), theta, start, _JOINT_STEPS // 2)

    def _improved(self, dispatch: Dispatch, theta: float, start: Start, steps: int) -> SearchResult:
        best, faces = self._joint(start).improve(dispatch, theta, start.faces, steps)
        return _draft(best, theta, start.solver, faces)

    def _caps(self, like: Dispatch, theta: float, start: Start) -> CapSearch:
        """The search for caps on sets like that of this dispatch: its balls, or else the recipe's."""
        if like.ball_margins is None:
            uncapped, solve = self.build_set(self.uncertainty, theta), partial(self._solve, theta, start)
        else:
            uncapped = self._joint(start).balls(self.uncertainty, like.ball_margins, theta)
            solve = partial(self._joint(start).with_margins, margins=like.ball_margins, theta=theta)
        return CapSearch(start.solver, self.uncertainty, solve, uncapped.bound(np.eye(len(start.caps))))


def _draft(dispatch: Dispatch, theta: float, solver: GridSolver, faces: Faces | None) -> SearchResult:
    return SearchResult(solver, dispatch.uncertainty.caps, faces, dispatch=dispatch, theta=theta, is_draft=True)
