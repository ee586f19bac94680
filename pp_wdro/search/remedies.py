"""What is to blame for an infeasible dispatch, and what would cure it. Each remedy is tried before it is named."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pp_wdro.base.arrays import Ints
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.search.grid_solver import Dispatch, GridSolver
from pp_wdro.search.method_search import MethodSearch, SearchResult
from pp_wdro.search.radius import choose_radius, radius_if_ratings_gave, risk_without_radius
from pp_wdro.uncertainty.calibration import Calibration
from pp_wdro.uncertainty.sets import ScenarioSet

_MOST_DROP_ROUNDS = 8
_CLOSE_ENOUGH = 0.8
_LARGER_EPSILONS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5)


def cause_of(search: MethodSearch, failed: Dispatch) -> tuple[str, Dispatch]:
    """The first of "intact", "n-1" and "uncertainty" that cannot be met, and the dispatch that shows what is missing.

    Where even the intact grid fails, that is its own: the outages' shortfalls would only bury it.
    """
    # Caps that the search chose are no part of the grid, so it may hold at either forecast.
    forecasts = [failed.uncertainty, *([search.uncertainty] if search.chooses_caps else [])]
    cases = [(uncertainty, ScenarioSet(uncertainty.forecast[None])) for uncertainty in forecasts]
    intact_grids = _intact_alone(search).problems
    intact, whole = (GridSolver(p, search.options.search_solver, search.clock) for p in (intact_grids, search.problems))
    if not (best := min((intact.solve(*case) for case in cases), key=lambda d: (not d.feasible, d.merit))).feasible:
        return "intact", best
    secure_at_forecast = bool(search.uncertainty.labels) and any(whole.is_feasible(*case) for case in cases)
    return "uncertainty" if secure_at_forecast else "n-1", failed


def _intact_alone(search: MethodSearch) -> MethodSearch:
    return replace(search, problems=[problem.with_states(problem.states.label < 0) for problem in search.problems])


def caps_could_cure(search: MethodSearch, cause: str) -> bool:
    """They cannot if they do not even cure the intact grid at the forecast, which is far quicker to find."""
    if cause != "intact":
        return True
    at_forecast = replace(search.uncertainty, samples=search.uncertainty.forecast[None])
    simplest = replace(_intact_alone(search), uncertainty=at_forecast).changed(method="scenario")
    return simplest.first_feasible_caps(simplest.best(0.0)).feasible


def at_radius_that_would_pass(search: MethodSearch, failed: SearchResult) -> SearchResult:
    """theta="auto" stops at the first infeasible θ. Shortfalls at that one would be too small to cure the call."""
    theta = radius_if_ratings_gave(search, failed)
    if failed.theta < theta < math.inf and not (wider := search.best(theta, failed)).dispatch.feasible:
        return wider
    return failed


def blamed_states(zone: ZoneDispatch, reserve: list[int] | None = None, branch: int | None = None) -> Ints:
    """The states whose prices blame them for a missing reserve (island, product) or an overload, the dearest first."""
    prices = zone.prices
    if reserve is not None:
        states, weights = np.arange(len(prices.cover)), prices.cover[:, reserve[0], reserve[1]]
    else:
        on_branch = prices.limits.branch == branch
        states, weights = prices.limits.state[on_branch], prices.limit[on_branch]
    order = np.argsort(-weights, kind="stable")
    # Ordinary prices are a thousandth of the penalties or less.
    order = order[weights[order] > 5e-3 * weights.max(initial=0.0)]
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
        solver = GridSolver(problems, search.options.search_solver, search.clock)
        if (failed := solver.solve(failed.uncertainty, failed.set)).feasible:
            return dropped
    return None


def _blamed_outages(zone: ZoneDispatch) -> list[int]:
    states = [blamed_states(zone, branch=branch) for branch in np.flatnonzero(zone.missing_rating).tolist()]
    states += [blamed_states(zone, reserve=cell) for cell in np.argwhere(zone.missing_reserve).tolist()]
    labels = zone.problem.states.label[np.unique(np.concatenate([[0], *states]))]
    return [label for label in labels.tolist() if label >= 0]


def _is_feasible_at(search: MethodSearch, failed: SearchResult, theta: float) -> bool:
    """As a new call with this θ would find it."""
    return search.best(theta, None if search.is_local else failed).dispatch.feasible


def smaller_radius(search: MethodSearch, failed: SearchResult) -> float | None:
    """A feasible θ of two digits, near the largest."""
    if failed.theta == 0 or not _is_feasible_at(search, failed, 0.0):
        return None
    low, high, shrink = 0.0, failed.theta, 4.0
    while low < _CLOSE_ENOUGH * high and high > 1e-6:
        middle = float(f"{math.sqrt(low * high) if low else high / shrink:.2g}")
        low, high = (middle, high) if _is_feasible_at(search, failed, middle) else (low, middle)
        shrink *= 2
    return low


def safest_trial(search: MethodSearch, failed: SearchResult, calibration: Calibration) -> tuple[float, float] | None:
    """(upper bound on the risk, θ). The trials solved only their folds, so each is now tried on all the samples."""
    return next((trial for trial in calibration.by_risk if _is_feasible_at(search, failed, trial[1])), None)


def is_feasible_as_called(search: MethodSearch) -> bool:
    theta, _, start = choose_radius(search)
    return search.best(theta, start).dispatch.feasible


def larger_epsilon(search: MethodSearch) -> tuple[float, float] | None:
    """The first of a few larger ε that is feasible at θ = 0, and the bound on its held-out risk."""
    for epsilon in _LARGER_EPSILONS:
        relaxed = search.changed(epsilon=epsilon)
        if epsilon > search.recipe.epsilon and (found := relaxed.best(0.0)).dispatch.feasible:
            return epsilon, risk_without_radius(relaxed, found)
    return None
