"""What is to blame for an infeasible dispatch, and what would cure it. Each remedy is tried before it is named."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.search.dispatch import Dispatch
from pp_wdro.search.method_search import MethodSearch
from pp_wdro.search.radius import dispatch_as_called, radius_if_ratings_gave, risk_without_radius
from pp_wdro.uncertainty.calibration import Calibration
from pp_wdro.uncertainty.sets import ScenarioSet

_MOST_DROP_ROUNDS = 8
# A feasible θ is near enough the largest once it is this share of an infeasible one.
_CLOSE_ENOUGH = 0.8
_LEAST_RADIUS = 1e-6
_LARGER_EPSILONS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5)
# Ordinary prices are a thousandth of the penalties or less. A state below this share of the dearest is not to blame.
_BLAMED_SHARE = 5e-3


def cause_of(search: MethodSearch, failed: Dispatch) -> tuple[str, Dispatch]:
    """The first of "intact", "n-1" and "uncertainty" that cannot be met, and the dispatch that shows what is missing.

    Where even the intact grid fails, that is its own: what the outages lack would only bury it.
    """
    forecasts = [failed.uncertainty]
    if search.chooses_caps:
        # Caps that the search chose are no part of the grid, so it may hold at either forecast.
        forecasts.append(search.uncertainty)
    cases = [(uncertainty, ScenarioSet(uncertainty.forecast[None])) for uncertainty in forecasts]
    # No price is put on spill, so that the dispatch which misses least is taken.
    intact_solver = _intact_alone(search).without_caps().solver()
    intact = min((intact_solver.solve(*case) for case in cases), key=lambda own: (not own.feasible, own.merit))
    if not intact.feasible:
        return "intact", intact
    if search.uncertainty.labels and any(search.solver().is_feasible(*case) for case in cases):
        return "uncertainty", failed
    return "n-1", failed


def _intact_alone(search: MethodSearch) -> MethodSearch:
    problems = [problem.with_states(problem.states.is_intact) for problem in search.problems]
    return replace(search, problems=problems, like=None)


def caps_could_cure(search: MethodSearch, cause: str) -> bool:
    """They cannot if they do not even cure the intact grid at the forecast, which is far quicker to find."""
    if cause != "intact":
        return True
    at_forecast = replace(search.uncertainty, samples=search.uncertainty.forecast[None])
    simplest = replace(_intact_alone(search), uncertainty=at_forecast).changed(method="scenario")
    return simplest.first_feasible_caps(simplest.best(0.0)).feasible


def at_radius_that_would_pass(search: MethodSearch, failed: Dispatch) -> Dispatch:
    """theta="auto" stops at the first infeasible θ. What is missing there would be too little to cure the call."""
    theta = radius_if_ratings_gave(search, failed)
    if not failed.theta < theta < math.inf:
        return failed
    wider = search.best(theta, failed)
    return failed if wider.feasible else wider


def blamed_for_reserve(zone: ZoneDispatch, island: int, product: int) -> Ints:
    """The states whose prices blame them for a missing reserve, the dearest first."""
    prices = zone.prices.cover[:, island, product]
    return _dearest(np.arange(len(prices)), prices)


def blamed_for_rating(zone: ZoneDispatch, branch: int) -> Ints:
    on_branch = zone.prices.limits.branch == branch
    return _dearest(zone.prices.limits.state[on_branch], zone.prices.limit[on_branch])


def _dearest(states: Ints, prices: Floats) -> Ints:
    order = np.argsort(-prices, kind="stable")
    order = order[prices[order] > _BLAMED_SHARE * prices.max(initial=0.0)]
    return np.array(list(dict.fromkeys(states[order].tolist())), dtype=int)


def outages_to_drop(search: MethodSearch, failed: Dispatch) -> list[int] | None:
    """Numbers of outages without which the same set is feasible, or None if no short search finds any."""
    dropped: list[int] = []
    for _ in range(_MOST_DROP_ROUNDS):
        blamed = [label for zone in failed.zones for label in _blamed_outages(zone)]
        if not blamed:
            return None
        dropped += blamed
        problems = [problem.with_states(~np.isin(problem.states.label, dropped)) for problem in search.problems]
        failed = replace(search, problems=problems, like=None).solver().solve(failed.uncertainty, failed.set)
        if failed.feasible:
            return dropped
    return None


def _blamed_outages(zone: ZoneDispatch) -> list[int]:
    states = zone.problem.states
    is_blamed = np.zeros(len(states), dtype=bool)
    for branch in np.flatnonzero(zone.missing_rating).tolist():
        is_blamed[blamed_for_rating(zone, branch)] = True
    for island, product in np.argwhere(zone.missing_reserve).tolist():
        is_blamed[blamed_for_reserve(zone, island, product)] = True
    return states.label[is_blamed & ~states.is_intact].tolist()


def _is_feasible_at(search: MethodSearch, failed: Dispatch, theta: float) -> bool:
    """As a new call with this θ would find it."""
    return search.best(theta, None if search.is_local else failed).feasible


def smaller_radius(search: MethodSearch, failed: Dispatch) -> float | None:
    """A feasible θ of two digits, near the largest."""
    if failed.theta == 0 or not _is_feasible_at(search, failed, 0.0):
        return None
    feasible, infeasible = 0.0, failed.theta
    shrink = 4.0
    while feasible < _CLOSE_ENOUGH * infeasible and infeasible > _LEAST_RADIUS:
        middle = math.sqrt(feasible * infeasible) if feasible else infeasible / shrink
        middle = float(f"{middle:.2g}")
        if _is_feasible_at(search, failed, middle):
            feasible = middle
        else:
            infeasible = middle
        shrink *= 2
    return feasible


def safest_trial(search: MethodSearch, failed: Dispatch, calibration: Calibration) -> tuple[float, float] | None:
    """(upper bound on the risk, θ). The trials solved only their folds, so each is now tried on all the samples."""
    for risk, theta in calibration.by_risk:
        if _is_feasible_at(search, failed, theta):
            return risk, theta
    return None


def is_feasible_as_called(search: MethodSearch) -> bool:
    dispatch, _ = dispatch_as_called(search)
    return dispatch.feasible


def larger_epsilon(search: MethodSearch) -> tuple[float, float] | None:
    """The first of a few larger ε that is feasible at θ = 0, and the bound on its held-out risk."""
    for epsilon in _LARGER_EPSILONS:
        if epsilon <= search.recipe.epsilon:
            continue
        relaxed = search.changed(epsilon=epsilon)
        found = relaxed.best(0.0)
        if found.feasible:
            return epsilon, risk_without_radius(relaxed, found)
    return None
