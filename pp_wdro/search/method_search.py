"""From samples and a radius to a dispatch, by any method, with or without caps.

Most methods build one set and solve for it. The joint set and the caps are found by local searches, so their answer is
then held against the simpler answers that it must beat: the polyset dispatch, and the one without caps. `_Search` does
that, from `answer` downward. `MethodSearch`, last in this file, is the question that callers hold.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.options.checked import Options
from pp_wdro.problem.problem import Problem
from pp_wdro.runtime.clock import Clock
from pp_wdro.search.cap_search import CapSearch
from pp_wdro.search.dispatch import Dispatch
from pp_wdro.search.grid_solver import GridSolver, Trials, generates
from pp_wdro.search.joint_search import JointSearch
from pp_wdro.uncertainty.observed import Uncertainty
from pp_wdro.uncertainty.recipe import Recipe
from pp_wdro.uncertainty.sets import UncertaintySet

# Steps of the joint search: alone; and where caps are chosen too, before and after those.
_JOINT_STEPS = 6
_STEPS_BEFORE_CAPS, _STEPS_AFTER_CAPS = 2, 3
# If lifting all caps adds this share to the cost, no joint search is made without them.
_HOPELESS = 0.01


class _Search:
    """For one θ. It begins with the caps and the faces of `start`.

    A local search solves only drafts, whose cost is a lower bound. Just those that could win are `settled`.
    """

    def __init__(self, question: MethodSearch, theta: float, solver: GridSolver, start: Dispatch | None) -> None:
        self.solver = solver
        self._question = question
        self._theta = theta
        caps = question.first_caps if start is None else start.uncertainty.caps
        self._uncertainty = question.uncertainty.capped(caps)
        self._faces = None if start is None else start.faces

    def answer(self, own: Dispatch | None = None) -> Dispatch:
        """`own` is the method's own draft, if that is known already."""
        return self.best_of(self.drafts(own))

    def drafts(self, own: Dispatch | None = None) -> list[Dispatch]:
        """The method's own; and for "joint" the polyset dispatch, which has its guarantee too."""
        if not self._question.is_joint:
            return [own or self.own_draft()]
        if own is None and self._question.chooses_caps:
            joint, polyset = self._polyset_first()
        else:
            joint, polyset = self._joint_first(own)
        if joint.beats(polyset):
            return [joint, polyset]
        search = self._joint_search(Trials(self.solver, exact=False))
        from_polyset = search.improved(replace(polyset, faces=joint.faces), _JOINT_STEPS)
        return [from_polyset, polyset]

    def own_draft(self) -> Dispatch:
        trials = Trials(self.solver, exact=not self._question.is_local)
        return self._jointly(trials) if self._question.is_joint else self._by_recipe(trials)

    def _polyset_first(self) -> tuple[Dispatch, Dispatch]:
        """Its caps are a far better start for the joint search than none."""
        polyset = self._by_recipe(Trials(self.solver, exact=False))
        return self._starting_from(polyset).own_draft(), polyset

    def _joint_first(self, known: Dispatch | None) -> tuple[Dispatch, Dispatch]:
        joint = known or self.own_draft()
        # A search for caps needs true slopes from its first trials, even while those lose.
        trials = Trials(self.solver, exact=False) if self._question.chooses_caps else self._trials_against(joint)
        return joint, self._by_recipe(trials, rival=joint)

    def _starting_from(self, start: Dispatch) -> _Search:
        """The same search, from the caps and the faces of this dispatch."""
        return _Search(self._question, self._theta, self.solver, start)

    def best_of(self, drafts: list[Dispatch]) -> Dispatch:
        """The best of the method's own answer, the simpler ones, and those without caps. On a tie, the simpler."""
        own, *simpler = drafts
        own = best = self.settled(own)
        for draft in simpler:
            best = self._better(best, draft)
        has_caps = any(np.isfinite(each.uncertainty.caps).any() for each in (own, *simpler))
        if self._question.chooses_caps and has_caps:
            best = self._better_without_caps(best, own)
        return replace(best, faces=own.faces)

    def settled(self, draft: Dispatch) -> Dispatch:
        dispatch = self.solver.settled(draft)
        if dispatch.feasible or not draft.feasible:
            return dispatch
        # The drafts have misled the search. It goes on from here, with exact trials.
        again = self._starting_from(draft)
        trials = Trials(self.solver, exact=True)
        return again._by_recipe(trials) if draft.ball_margins is None else again._jointly(trials)

    # --- The simpler answers ---

    def _better(self, best: Dispatch, simpler_draft: Dispatch) -> Dispatch:
        # A draft costs no more than its dispatch, so one that is beaten already needs no settling.
        return best if best.clearly_beats(simpler_draft) else best.or_else(self.settled(simpler_draft))

    def _better_without_caps(self, best: Dispatch, own: Dispatch) -> Dispatch:
        question = self._question.without_caps()
        if not question.is_joint:
            search = _Search(question, self._theta, self.solver, None)
            drafts = [search._by_recipe(self._trials_against(own))]
        elif self._is_hopeless_without_caps(own):
            return best
        else:
            # It must start as a call without caps would, to find what that finds.
            search = _Search(question, self._theta, question.solver(), None)
            drafts = search.drafts()
        for draft in drafts:
            best = search._better(best, draft)
        return best

    def _is_hopeless_without_caps(self, own: Dispatch) -> bool:
        """Whether the same balls cost much more once the caps are lifted."""
        if not own.feasible or own.ball_margins is None:
            return False
        hopeless = own.merit + _HOPELESS * abs(own.merit)
        joint = self._joint_search(Trials(self.solver, exact=False, to_beat=hopeless))
        return joint.with_margins(self._question.uncertainty, own.ball_margins).merit > hopeless

    def _trials_against(self, rival: Dispatch) -> Trials:
        return Trials(self.solver, exact=False, to_beat=rival.merit if rival.feasible else math.inf)

    # --- The two ways to a set ---

    def _by_recipe(self, trials: Trials, rival: Dispatch | None = None) -> Dispatch:
        dispatch = self._for_recipe(trials, self._uncertainty)
        if self._question.chooses_caps:
            dispatch = self.cap_search(dispatch, trials).search(dispatch, rival=rival)
        return replace(dispatch, faces=self._faces)

    def _for_recipe(self, trials: Trials, uncertainty: Uncertainty) -> Dispatch:
        dispatch = trials.solve(uncertainty, self._question.build_set(uncertainty, self._theta))
        return replace(dispatch, theta=self._theta)

    def _jointly(self, trials: Trials) -> Dispatch:
        joint = self._joint_search(trials)
        dispatch = joint.first(self._uncertainty, self._faces)
        if not self._question.chooses_caps:
            return joint.improved(dispatch, _JOINT_STEPS)
        # Caps and balls depend on each other, so each gets its turn with the other held.
        if dispatch.feasible:
            dispatch = joint.improved(dispatch, _STEPS_BEFORE_CAPS)
        capped = self.cap_search(dispatch, trials).search(dispatch)
        return joint.improved(replace(capped, faces=dispatch.faces), _STEPS_AFTER_CAPS)

    def _joint_search(self, trials: Trials) -> JointSearch:
        return JointSearch(trials, self._question.recipe.epsilon, self._theta)

    def cap_search(self, like: Dispatch, trials: Trials) -> CapSearch:
        """On sets like that of this dispatch: its balls, or else the recipe's."""
        uncapped, margins = self._question.uncertainty, like.ball_margins
        joint = self._joint_search(trials)

        def solve(uncertainty: Uncertainty) -> Dispatch:
            if margins is None:
                return self._for_recipe(trials, uncertainty)
            return joint.with_margins(uncertainty, margins)

        widest = self._question.build_set(uncapped, self._theta) if margins is None else joint.balls(uncapped, margins)
        return CapSearch(self.solver, uncapped, solve, top=widest.bound(np.eye(len(uncapped.caps))))


@dataclass(frozen=True, eq=False)
class MethodSearch:
    """A question, but for its θ. It remembers nothing: an answer depends only on that, and on the `start` given."""

    problems: Sequence[Problem]
    uncertainty: Uncertainty
    recipe: Recipe
    options: Options
    clock: Clock
    fixed_caps: Floats | None = None
    like: Dispatch | None = None  # of a question with the same states and units. Its cuts are a first guess.

    def best(self, theta: float, start: Dispatch | None = None) -> Dispatch:
        """The method's answer. It may be infeasible."""
        return _Search(self, theta, self.solver(start), start).answer()

    def first_feasible(self, theta: float, start: Dispatch | None) -> Dispatch:
        """Like `best`, but a feasible answer is spared the comparisons. `against_simpler_answers` adds them."""
        search = _Search(self, theta, self.solver(start), start)
        own = search.settled(search.own_draft())
        return own if own.feasible else search.answer(own)

    def against_simpler_answers(self, own: Dispatch) -> Dispatch:
        return _Search(self, own.theta, self.solver(own), own).answer(own)

    def on_rows(self, rows: Ints, theta: float, start: Dispatch, solver: GridSolver) -> Dispatch:
        """One solve on some of the samples, with the caps and the joint faces of `start`."""
        uncertainty = self.uncertainty.capped(start.uncertainty.caps).rows(rows)
        if self.is_joint:
            return JointSearch(Trials(solver, exact=True), self.recipe.epsilon, theta).first(uncertainty, start.faces)
        return replace(solver.solve(uncertainty, self.build_set(uncertainty, theta)), theta=theta)

    def first_feasible_caps(self, failed: Dispatch) -> Dispatch:
        search = _Search(self, failed.theta, self.solver(failed), failed)
        return search.cap_search(failed, Trials(search.solver, exact=True)).search(failed, until_feasible=True)

    @property
    def is_joint(self) -> bool:
        return self.recipe.method == "joint"

    @property
    def chooses_caps(self) -> bool:
        return self.options.curtailment_cost is not None and self.fixed_caps is None and any(generates(self.problems))

    @property
    def is_local(self) -> bool:
        """Whether the cost that it finds can depend on its start."""
        return self.is_joint or self.chooses_caps

    @property
    def first_caps(self) -> Floats:
        return self.uncertainty.caps if self.fixed_caps is None else self.fixed_caps

    def changed(self, **recipe: Any) -> MethodSearch:
        return replace(self, recipe=replace(self.recipe, **recipe))

    def without_caps(self) -> MethodSearch:
        return replace(self, options=replace(self.options, curtailment_cost=None, caps=None), fixed_caps=None)

    def solver(self, start: Dispatch | None = None) -> GridSolver:
        spill_price = self.options.curtailment_cost or 0.0
        return GridSolver(self.problems, self.options.search_solver, self.clock, spill_price, start or self.like)

    def build_set(self, uncertainty: Uncertainty, theta: float) -> UncertaintySet:
        """The recipe's. For "joint", that is the polyset."""
        with self.clock.stage("uncertainty_set"):
            return self.recipe.build(uncertainty.samples, uncertainty.support, theta)
