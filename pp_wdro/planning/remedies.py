"""What is to blame for an infeasible dispatch, and what would cure it. Each remedy is tried before it is named."""

from __future__ import annotations

import math

import numpy as np

from pp_wdro.arrays import Ints
from pp_wdro.dispatch.solution import Solution
from pp_wdro.planning.dispatcher import Dispatch, Dispatcher
from pp_wdro.planning.planner import Planner
from pp_wdro.planning.radius import calibrate, risk_without_radius
from pp_wdro.uncertainty.calibration import Calibration
from pp_wdro.uncertainty.sets import ScenarioSet

_MOST_DROP_ROUNDS = 8
_BISECTIONS = 6
_LARGER_EPSILONS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5)


def cause_of(planner: Planner, failed: Dispatch) -> tuple[str, Dispatch]:
    """The first of "intact", "n-1" and "uncertainty" that cannot be met, and the dispatch that shows what is missing.

    Where even the intact grid fails, that is its own: the outages' shortfalls would only bury it.
    """
    uncertainty, solver = failed.uncertainty, planner.options.search_solver
    forecast_only = ScenarioSet(uncertainty.forecast[None])
    intact_grids = [problem.with_states(problem.states.label < 0) for problem in planner.problems]
    if not (intact := Dispatcher(intact_grids, solver, planner.clock).solve(uncertainty, forecast_only)).feasible:
        return "intact", intact
    if uncertainty.labels and Dispatcher(planner.problems, solver, planner.clock).is_feasible(
        uncertainty, forecast_only
    ):
        return "uncertainty", failed
    return "n-1", failed


def blamed_states(island: Solution, product: int | None = None, branch: int | None = None) -> Ints:
    """The states whose prices show that they cause a missing reserve or an overload, the dearest first."""
    prices = island.prices
    if product is not None:
        states, weights = np.arange(len(prices.cover)), prices.cover[:, product]
    else:
        on_branch = prices.limits.branch == branch
        states, weights = prices.limits.state[on_branch], prices.limit[on_branch]
    order = np.argsort(-weights, kind="stable")
    order = order[weights[order] > 1e-6 * weights.max(initial=0.0)]
    return np.array(list(dict.fromkeys(states[order].tolist())), dtype=int)


def outages_to_drop(planner: Planner, failed: Dispatch) -> list[int] | None:
    """Numbers of outages without which the same set is feasible, or None if no short search finds any."""
    dropped: list[int] = []
    for _ in range(_MOST_DROP_ROUNDS):
        blamed = [label for island in failed.islands for label in _blamed_outages(island)]
        if not blamed:
            return None
        dropped += blamed
        problems = [problem.with_states(~np.isin(problem.states.label, dropped)) for problem in planner.problems]
        dispatcher = Dispatcher(problems, planner.options.search_solver, planner.clock)
        if (failed := dispatcher.solve(failed.uncertainty, failed.set)).feasible:
            return dropped
    return None


def _blamed_outages(island: Solution) -> list[int]:
    overloaded = np.flatnonzero(island.overload).tolist() if island.problem.overload_cost is None else []
    states = [blamed_states(island, branch=branch) for branch in overloaded]
    states += [blamed_states(island, product=product) for product in np.flatnonzero(island.missing_reserve).tolist()]
    labels = island.problem.states.label[np.unique(np.concatenate([[0], *states]))]
    return [label for label in labels.tolist() if label >= 0]


def smaller_radius(planner: Planner, theta: float) -> float | None:
    """A feasible θ of two digits, near the largest."""
    if theta == 0 or not planner.is_feasible(0.0):
        return None
    low, high = 0.0, theta
    for _ in range(_BISECTIONS):
        middle = float(f"{math.sqrt(low * high) if low else high / 4:.2g}")
        low, high = (middle, high) if planner.is_feasible(middle) else (low, middle)
    return low


def joint_is_feasible(planner: Planner) -> bool:
    joint, theta = planner.changed(method="joint"), planner.options.theta
    return joint.is_feasible(calibrate(joint).theta if theta == "auto" else theta)


def larger_epsilon(planner: Planner) -> Calibration | None:
    """The held-out result at the first of a few larger ε that is feasible at θ = 0."""
    for epsilon in _LARGER_EPSILONS:
        if epsilon > planner.recipe.epsilon and (relaxed := planner.changed(epsilon=epsilon)).is_feasible(0.0):
            return risk_without_radius(relaxed)
    return None
