"""Whether a dispatch balances, and keeps its units' limits and reserves. No solver's word is taken for it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pp_wdro.base.arrays import Floats
from pp_wdro.dispatch.exposure import Exposure
from pp_wdro.dispatch.policies import Policies, movable
from pp_wdro.dispatch.problem import CON, CON_DOWN, DOWN, UP
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch


def flaws(dispatch: ZoneDispatch) -> Iterator[tuple[str, float]]:
    """Each condition beside the branch limits, with the MW by which it is missed at worst."""
    exposure, problem, policies, p = dispatch.exposure, dispatch.problem, dispatch.policies, dispatch.p
    units, held = problem.units, policies.reserves(exposure)
    unbalanced = problem.balance[:, : len(p)] @ p - problem.demand(exposure.outcomes.forecast)
    yield "the balance of power", _worst(np.abs(unbalanced))
    highest, lowest = p + held[:, UP] + held[:, CON], p - held[:, DOWN] - held[:, CON_DOWN]
    beyond = [highest - units.p_max, units.p_min - lowest, p - units.setpoint_max, units.setpoint_min - p]
    yield "a unit's limit", _worst(np.array(beyond))
    yield "a unit's reserve", _worst(held - np.minimum(units.reserve_max[:, None], dispatch.reserves))
    yield "the balance after an outage or a forecast error", _worst(policy_imbalances(exposure, p, policies))

    owner, delta = policies.owner, policies.delta
    rises, falls = movable(exposure, owner, policies.units)
    up, down = np.maximum(delta, 0.0), np.maximum(-delta, 0.0)
    members = np.eye(len(problem.balance))[units.island[policies.units]]
    both_ways = np.minimum(up @ members, down @ members)[~problem.states.acted[owner]]
    yield "the direction of a response", _worst(np.concatenate([up[~rises], down[~falls], both_ways.ravel()]))
    for lever in np.flatnonzero(units.is_lever).tolist():
        values = p[lever] + np.append(0.0, delta[:, policies.units == lever])
        yield "a control's range", _worst(np.maximum(values - units.p_max[lever], units.p_min[lever] - values))
        if lever in problem.taps:
            yield "a whole tap", _worst(np.abs(values[:, None] - problem.taps[lever]).min(axis=1))


def policy_imbalances(exposure: Exposure, p: Floats, policies: Policies, shortfall_mw: float = np.inf) -> Floats:
    """For each state, the MW by which its policy fails to balance an island, at a shortfall from 1 MW to this."""
    problem, row = exposure.problem, policies.row
    balance, is_lever = problem.balance[:, policies.units], problem.units.is_lever[policies.units]
    lost = problem.lost_injection(problem.port_values(p, exposure.outcomes.forecast))
    scale = np.clip(exposure.ranges.max(axis=2), 1.0, shortfall_mw)[exposure.kind]
    shares = np.abs((policies.alpha * ~is_lever) @ balance.T - 1)[row]
    imbalance = np.maximum(shares * scale, np.abs((policies.delta @ balance.T)[row] - lost)).max(axis=1)
    state, column = problem.states.lost.among(np.arange(len(row)), policies.units)
    from_lost = np.abs(policies.alpha[row[state], column]) * scale[state].max(axis=1)
    np.maximum.at(imbalance, state, from_lost + np.abs(policies.delta[row[state], column]))
    return np.maximum(imbalance, -policies.alpha.min(axis=1, initial=0.0)[row] * scale.max(axis=1))


def _worst(misses: Floats) -> float:
    return float(np.nan_to_num(misses, nan=np.inf, neginf=0.0).max(initial=0.0))
