"""theta="auto": dispatch on some samples, and count the violations among the others."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from pp_wdro.dispatch.margins import Margins
from pp_wdro.search.grid_solver import Dispatch
from pp_wdro.search.method_search import MethodSearch, SearchResult, Start
from pp_wdro.uncertainty.calibration import Calibration, Fold, blocks_held_out, violation_bound
from pp_wdro.uncertainty.recipe import METHODS_WITH_RADIUS, radius_that_widens
from pp_wdro.uncertainty.sets import SlabSet
from pp_wdro.uncertainty.transport import affordable_radius


def choose_radius(search: MethodSearch) -> tuple[float, Calibration | None, Start]:
    """The θ that the options ask for, the trials behind it, if any, and where to start the dispatch for it."""
    if search.options.theta != "auto" and search.uncertainty.labels:
        return float(search.options.theta), None, search.fresh_start()
    if search.recipe.method not in METHODS_WITH_RADIUS:
        return 0.0, None, search.fresh_start()
    calibration, start = _calibrate(search)
    return calibration.theta, calibration, start


def _calibrate(search: MethodSearch) -> tuple[Calibration, Start]:
    """Each solve starts from the latest one on all the samples."""
    calibration, latest = _new_calibration(search), search.fresh_start()
    whole: dict[float, SearchResult] = {}

    def fails(theta: float) -> bool:
        nonlocal latest
        if theta not in whole:
            latest = whole[theta] = search.first_feasible(theta, latest)
        return not whole[theta].dispatch.feasible

    def try_radius(theta: float, check_whole: bool = False) -> list[Fold] | None:
        if check_whole and fails(theta):
            return None
        return _held_out(search, calibration, lambda: latest, theta, fails)

    if fails(0.0):
        calibration.violations[0.0] = None
        return calibration, latest
    calibration.search(try_radius)
    theta = calibration.theta
    if calibration.violations.get(theta) is not None and fails(theta):
        # The folds were feasible and the whole is not, but a smaller θ may still pass.
        calibration.violations[theta] = None
        calibration.search(partial(try_radius, check_whole=True), float(f"{theta / 2:.3g}"))
    return calibration, whole.get(calibration.theta, latest)


def radius_if_ratings_gave(search: MethodSearch, start: Start) -> float:
    """The θ that would pass once the ratings are raised as far as it needs; infinite if none would."""
    calibration = _new_calibration(search)
    calibration.search(partial(_held_out, search, calibration, lambda: start))
    return calibration.smallest_passing


def risk_without_radius(search: MethodSearch, start: Start) -> float:
    """The upper bound on the risk that held-out samples give at θ = 0."""
    calibration = _new_calibration(search)
    if calibration.count < 2 or not (folds := _held_out(search, calibration, lambda: start, 0.0)):
        return 1.0
    violations = sum(int((fold.margins < 0).sum()) for fold in folds)
    return violation_bound(violations, calibration.count, calibration.confidence)


def _new_calibration(search: MethodSearch) -> Calibration:
    return Calibration(len(search.uncertainty.samples), search.recipe.epsilon, search.options.confidence)


def _held_out(
    search: MethodSearch,
    calibration: Calibration,
    start: Callable[[], Start],
    theta: float,
    gives_up: Callable[[float], bool] = lambda _: False,
) -> list[Fold] | None:
    """A fold that is infeasible is allowed its overloads, unless `gives_up` says to return None."""
    folds = []
    for kept, held_out in blocks_held_out(calibration.count):
        dispatch = search.on_rows(kept, theta, start())
        if not dispatch.feasible and gives_up(theta):
            return None
        samples = np.minimum(search.uncertainty.samples[held_out], dispatch.uncertainty.caps)
        margins = Margins(dispatch.zones, samples, dispatch.uncertainty.support, search.clock, paid_overload=True)
        distances = margins.exact_for_nearest(calibration.allowed // 2 + 1)
        folds.append(Fold(distances, partial(_radius_for, dispatch, search.recipe.epsilon)))
    return folds


def _radius_for(dispatch: Dispatch, epsilon: float, distance: float) -> float:
    if dispatch.ball_margins is not None:
        return float(affordable_radius(dispatch.ball_margins + distance, epsilon))
    assert isinstance(dispatch.set, SlabSet)
    # Wider slabs move the corner that sets the reserves by more than they move a face.
    ones = np.ones(len(dispatch.uncertainty.labels))
    gain = len(ones) / float(dispatch.uncertainty.support.dual_norms(ones))
    return radius_that_widens(dispatch.set, dispatch.uncertainty.samples, epsilon, distance / gain)
