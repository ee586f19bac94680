"""The radius θ. For "auto": dispatch on some samples, and count the violations among the others."""

from __future__ import annotations

from functools import partial

import numpy as np

from pp_wdro.certificate.margins import Margins
from pp_wdro.search.dispatch import Dispatch
from pp_wdro.search.method_search import MethodSearch
from pp_wdro.uncertainty.calibration import Calibration, Fold, blocks_held_out, violation_bound
from pp_wdro.uncertainty.recipe import METHODS_WITH_RADIUS, radius_that_widens
from pp_wdro.uncertainty.sets import SlabSet
from pp_wdro.uncertainty.transport import affordable_radius


def given_radius(search: MethodSearch) -> float | None:
    """None if it has to be found."""
    if search.options.theta != "auto" and search.uncertainty.labels:
        return float(search.options.theta)
    return None if search.recipe.method in METHODS_WITH_RADIUS else 0.0


def dispatch_as_called(search: MethodSearch) -> tuple[Dispatch, Calibration | None]:
    """At the θ that the options ask for, with the trials behind that, if any."""
    theta = given_radius(search)
    if theta is not None:
        return search.best(theta), None
    trials = _RadiusTrials(search, search.first_feasible(0.0, None))
    return trials.at_smallest_passing(), trials.calibration


def radius_if_ratings_gave(search: MethodSearch, start: Dispatch) -> float:
    """The θ that would pass once the ratings are raised as far as it needs; infinite if none would."""
    trials = _RadiusTrials(search, start)
    trials.calibration.search(partial(trials.folds, allows_overloads=True))
    return trials.calibration.smallest_passing


def risk_without_radius(search: MethodSearch, start: Dispatch) -> float:
    """The upper bound on the risk that held-out samples give at θ = 0."""
    trials = _RadiusTrials(search, start)
    calibration = trials.calibration
    folds = trials.folds(0.0, allows_overloads=True) if calibration.count > 1 else None
    if not folds:
        return 1.0
    violations = sum(int((fold.margins < 0).sum()) for fold in folds)
    return violation_bound(violations, calibration.count, calibration.confidence)


class _RadiusTrials:
    """Each solve takes its caps and faces from the latest dispatch on all the samples, at first from `start`."""

    def __init__(self, search: MethodSearch, start: Dispatch) -> None:
        self.calibration = Calibration(
            len(search.uncertainty.samples), search.recipe.epsilon, search.options.confidence
        )
        self._search = search
        self._latest = start
        self._on_all_samples = {start.theta: start}
        self._fold_solver = search.solver(start)

    def at_smallest_passing(self) -> Dispatch:
        """`start` is the dispatch at θ = 0."""
        calibration = self.calibration
        if self._fails(0.0):
            calibration.violations[0.0] = None
            return self._latest
        calibration.search(self.folds)
        theta = calibration.theta
        if calibration.violations.get(theta) is not None and self._fails(theta):
            # The folds were feasible and the whole is not, but a smaller θ may still pass.
            calibration.violations[theta] = None
            calibration.search(self._folds_if_feasible, float(f"{theta / 2:.3g}"))
        if self._fails(calibration.theta):
            return self._on_all_samples[calibration.theta]
        return self._search.against_simpler_answers(self._on_all_samples[calibration.theta])

    def folds(self, theta: float, allows_overloads: bool = False) -> list[Fold] | None:
        """A fold that is infeasible is allowed its overloads. If all the samples fail too, the answer is None instead,
        unless it `allows_overloads` even then."""
        search, folds = self._search, []
        for kept, held_out in blocks_held_out(self.calibration.count):
            dispatch = search.on_rows(kept, theta, self._latest, self._fold_solver)
            if not dispatch.feasible and not allows_overloads and self._fails(theta):
                return None
            samples = np.minimum(search.uncertainty.samples[held_out], dispatch.uncertainty.caps)
            margins = Margins(dispatch.zones, samples, dispatch.uncertainty.support, search.clock, paid_overload=True)
            distances = margins.exact_for_nearest(self.calibration.allowed // 2 + 1)
            folds.append(Fold(distances, partial(_radius_for, dispatch, search.recipe.epsilon)))
        return folds

    def _folds_if_feasible(self, theta: float) -> list[Fold] | None:
        return None if self._fails(theta) else self.folds(theta)

    def _fails(self, theta: float) -> bool:
        """On all the samples."""
        if theta not in self._on_all_samples:
            self._latest = self._on_all_samples[theta] = self._search.first_feasible(theta, self._latest)
        return not self._on_all_samples[theta].feasible


def _radius_for(dispatch: Dispatch, epsilon: float, distance: float) -> float:
    """The θ whose set would reach this much farther than the dispatch's."""
    if dispatch.ball_margins is not None:
        return float(affordable_radius(dispatch.ball_margins + distance, epsilon))
    assert isinstance(dispatch.set, SlabSet)
    # Wider slabs move the corner that sets the reserves by more than they move a face.
    ones = np.ones(len(dispatch.uncertainty.labels))
    gain = len(ones) / float(dispatch.uncertainty.support.dual_norms(ones))
    return radius_that_widens(dispatch.set, dispatch.uncertainty.samples, epsilon, distance / gain)
