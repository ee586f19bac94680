"""Policies that a proposal allows, found by arithmetic alone. They balance, but may break branch limits."""

from __future__ import annotations

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.base.tolerances import CUT_MW
from pp_wdro.problem.exposure import Exposure
from pp_wdro.problem.policies import INTACT_ROW, Policies, spread
from pp_wdro.problem.problem import Problem
from pp_wdro.problem.proposal import Proposal

# A sum that is this near its total is left alone, so that equal policies stay equal to the last digit.
_EXACT_SUM = 1e-14


def first_guess(exposure: Exposure, proposal: Proposal, previous: Policies | None) -> Policies:
    """The `previous` policies where they were tailored, and elsewhere shares that follow the reserves."""
    problem, states = exposure.problem, exposure.problem.states
    tailored = np.zeros(len(states), dtype=bool) if previous is None else previous.tailored
    own = tailored | ((states.lost.counts > 0) & ~states.acted)
    for state, _ in problem.bounds_after:
        own[[states.at_once[state], state]] = True
    policies = Policies.blank(states, proposal.responsive(exposure), own)
    policies.tailored = tailored.copy()

    if previous is None:
        policies.alpha[INTACT_ROW] = proposal.max_alpha[policies.units]
    else:
        kept = np.flatnonzero((tailored | states.is_intact)[policies.owner])
        previous_rows = previous.row[policies.owner[kept]]
        policies.alpha[kept] = spread(previous.units, previous.alpha[previous_rows], policies.units)
        policies.delta[kept] = spread(previous.units, previous.delta[previous_rows], policies.units)
    _fit_all_alphas(exposure, proposal, policies, is_first=previous is None)
    if len(policies.owner) > 1:
        _fit_all_deltas(exposure, proposal, policies)
    return policies


def _fit_all_alphas(exposure: Exposure, proposal: Proposal, policies: Policies, is_first: bool) -> None:
    alpha, owner = policies.alpha, policies.owner
    limits = proposal.alpha_limits(exposure, owner, policies.units)
    island = exposure.problem.units.island[policies.units]
    is_free = exposure.is_free[exposure.kind[owner]]
    intact, outages = slice(INTACT_ROW + 1), slice(INTACT_ROW + 1, None)
    alpha[intact] = fit_alpha(alpha[intact], limits[intact], island, is_free[intact] | is_first)
    wanted = np.where(policies.tailored[owner[outages], None], alpha[outages], alpha[intact])
    alpha[outages] = fit_alpha(wanted, limits[outages], island, is_free[outages])


def _fit_all_deltas(exposure: Exposure, proposal: Proposal, policies: Policies) -> None:
    problem, owner = exposure.problem, policies.owner
    lower, upper = proposal.delta_limits(exposure, owner, policies.units)
    lost = exposure.lost_injection(proposal.p)[owner]
    # Where both signs are still allowed, start from the one that will be asked for.
    at_once = ~problem.states.acted[owner, None]
    must_rise = (lost >= 0)[:, problem.units.island[policies.units]]
    lower[at_once & must_rise] = 0.0
    upper[at_once & ~must_rise] = 0.0
    policies.delta = fit_delta(problem, policies.units, policies.delta, lower, upper, lost)


def fit_alpha(alpha: Floats, limits: Floats, island: Ints, rescale: Bools) -> Floats:
    """Rows by units, within `limits`, such that each island's α sums to 1.

    Where `rescale` says so, by row and island, α first grows in its own proportions.
    """
    alpha = np.minimum(alpha, limits)
    island_count = rescale.shape[1]
    for number in range(island_count):
        own = slice(None) if island_count == 1 else island == number
        shares = alpha[:, own]
        totals = shares.sum(axis=1)
        scaled = rescale[:, number] & (totals > 0)
        shares[scaled] /= totals[scaled, None]
        alpha[:, own] = _fit(shares, 0.0, limits[:, own], np.ones(len(alpha)))
    return alpha


def fit_delta(problem: Problem, units: Ints, delta: Floats, lower: Floats, upper: Floats, lost: Floats) -> Floats:
    """Rows by `units`, within the bounds, such that each island's δ replaces what it has `lost`.

    Levers stay as they are, unless the other units cannot make up for them.
    """
    is_lever = problem.units.is_lever[units]
    island = problem.units.island[units]
    balance = problem.network.balance[:, units]
    delta = np.clip(delta, lower, upper)

    def fit_other_units() -> None:
        needed = lost - delta[:, is_lever] @ balance[:, is_lever].T
        for number, totals in enumerate(needed.T):
            own = (island == number) & ~is_lever
            delta[:, own] = _fit(delta[:, own], lower[:, own], upper[:, own], totals)

    fit_other_units()
    unbalanced = np.abs(delta @ balance.T - lost).max(axis=1) > CUT_MW
    upsetting = np.ix_(unbalanced, is_lever & balance.any(axis=0))
    if delta[upsetting].any():
        delta[upsetting] = 0.0
        fit_other_units()
    return delta


def _fit(values: Floats, lower: Floats | float, upper: Floats, totals: Floats) -> Floats:
    """Clip each row to its bounds, then spread what it lacks of its total in proportion to the room left."""
    values = np.minimum(np.maximum(values, lower), upper)
    gaps = totals - values.sum(axis=1)
    room = np.where(gaps[:, None] > 0, upper - values, values - lower)
    total_room = room.sum(axis=1)
    is_open = (total_room > 0) & (np.abs(gaps) > _EXACT_SUM)
    shares = np.divide(gaps, total_room, out=np.zeros_like(gaps), where=is_open)
    return values + room * np.minimum(np.maximum(shares, -1), 1)[:, None]
