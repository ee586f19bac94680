"""From samples and a radius to a dispatch, by any method, with or without caps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pp_wdro.arrays import Floats, Ints
from pp_wdro.clock import Clock
from pp_wdro.dispatch.problem import Problem
from pp_wdro.options import Options
from pp_wdro.search.cap_search import CapSearch
from pp_wdro.search.grid_solver import Dispatch, GridSolver
from pp_wdro.search.joint_search import JointSearch
from pp_wdro.uncertainty.observed import Uncertainty
from pp_wdro.uncertainty.recipe import Recipe
from pp_wdro.uncertainty.sets import UncertaintySet

_JOINT_STEPS = 6


class MethodSearch:
    def __init__(
        self,
        problems: Sequence[Problem],
        uncertainty: Uncertainty,
        recipe: Recipe,
        options: Options,
        clock: Clock,
        fixed_caps: Floats | None = None,
    ) -> None:
        self.problems, self.uncertainty, self.recipe, self.options = problems, uncertainty, recipe, options
        self.clock, self.fixed_caps = clock, fixed_caps
        self.solver = GridSolver(problems, options.search_solver, clock, options.curtailment_cost or 0.0)
        self.chooses_caps = (
            options.curtailment_cost is not None and fixed_caps is None and bool(self.solver.generates.any())
        )
        self._joint = JointSearch(self.solver, recipe.epsilon) if recipe.method == "joint" else None
        self._caps = uncertainty.caps if fixed_caps is None else fixed_caps
        self._drafts: dict[float, Dispatch] = {}
        self._answers: dict[float, Dispatch] = {}

    def changed(self, **recipe: Any) -> MethodSearch:
        changed = replace(self.recipe, **recipe)
        return MethodSearch(self.problems, self.uncertainty, changed, self.options, self.clock, self.fixed_caps)

    def without_caps(self) -> MethodSearch:
        options = replace(self.options, curtailment_cost=None, caps=None)
        return MethodSearch(self.problems, self.uncertainty, self.recipe, options, self.clock)

    @property
    def capped(self) -> Uncertainty:
        """The uncertainty under the latest caps."""
        return self.uncertainty.capped(self._caps)

    def build_set(self, uncertainty: Uncertainty, theta: float) -> UncertaintySet:
        with self.clock.stage("uncertainty_set"):
            return self.recipe.build(uncertainty.samples, uncertainty.support, theta)

    def best(self, theta: float) -> Dispatch:
        """The method's answer. Its searches are local, so it is held against the simpler answers that it must beat."""
        if theta not in self._answers:
            answer = self.draft(theta) if self._joint is None else self._at_least_polyset(self._joint, theta)
            if self.chooses_caps and np.isfinite(answer.uncertainty.caps).any():
                answer = answer.or_else(self.without_caps().best(theta))
            self._answers[theta] = answer
        return self._answers[theta]

    def _at_least_polyset(self, search: JointSearch, theta: float) -> Dispatch:
        """The polyset dispatch meets the joint guarantee too."""
        fallback, joint = self._by_recipe(theta), self.draft(theta)
        return joint if joint.beats(fallback) else search.improve(fallback, theta, _JOINT_STEPS)

    def draft(self, theta: float) -> Dispatch:
        """Like `best`, without its comparisons."""
        if theta not in self._drafts:
            self._drafts[theta] = self._by_recipe(theta) if self._joint is None else self._jointly(theta)
        return self._drafts[theta]

    def is_feasible(self, theta: float) -> bool:
        return self.draft(theta).feasible or self.best(theta).feasible

    def is_feasible_afresh(self, theta: float) -> bool:
        """As a new call with this θ would find it: what a search finds depends on where it starts."""
        searches = self._joint is not None or self.chooses_caps
        return (self.changed() if searches else self).best(theta).feasible

    def on_rows(self, rows: Ints, theta: float) -> Dispatch:
        """One quick solve on some of the samples, with the caps and the joint faces found so far."""
        uncertainty = self.capped.rows(rows)
        return self._solve(theta, uncertainty) if self._joint is None else self._joint.first_step(uncertainty, theta)

    def first_feasible_caps(self, infeasible: Dispatch, theta: float) -> Dispatch:
        if self._joint is not None and infeasible.ball_margins is not None:
            return self._ball_caps(infeasible.ball_margins, theta).search(infeasible, until_feasible=True)
        return self._recipe_caps(theta).search(infeasible, until_feasible=True)

    def _solve(self, theta: float, uncertainty: Uncertainty) -> Dispatch:
        return self.solver.solve(uncertainty, self.build_set(uncertainty, theta))

    def _by_recipe(self, theta: float) -> Dispatch:
        dispatch = self._solve(theta, self.capped)
        if self.chooses_caps:
            dispatch = self._recipe_caps(theta).search(dispatch)
            self._caps = dispatch.uncertainty.caps
        return dispatch

    def _jointly(self, theta: float) -> Dispatch:
        assert self._joint is not None
        dispatch = self._joint.first_step(self.capped, theta)
        if not self.chooses_caps:
            return self._joint.improve(dispatch, theta, _JOINT_STEPS)
        # Caps and balls depend on each other, so each gets its turn with the other held.
        if dispatch.feasible:
            dispatch = self._joint.improve(dispatch, theta, 2)
        assert dispatch.ball_margins is not None
        dispatch = self._ball_caps(dispatch.ball_margins, theta).search(dispatch)
        self._caps = dispatch.uncertainty.caps
        return self._joint.improve(dispatch, theta, _JOINT_STEPS // 2)

    def _recipe_caps(self, theta: float) -> CapSearch:
        top = self.build_set(self.uncertainty, theta).bound(np.eye(len(self._caps)))
        return CapSearch(self.solver, self.uncertainty, partial(self._solve, theta), top)

    def _ball_caps(self, margins: Floats, theta: float) -> CapSearch:
        assert self._joint is not None
        top = self._joint.balls(self.uncertainty, margins, theta).bound(np.eye(len(self._caps)))
        solve = partial(self._joint.with_margins, margins=margins, theta=theta)
        return CapSearch(self.solver, self.uncertainty, solve, top)
