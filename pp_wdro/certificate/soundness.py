"""Whether a dispatch balances, and keeps its units' limits and reserves. No solver's word is taken for it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Floats
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.problem.exposure import Exposure
from pp_wdro.problem.policies import Policies
from pp_wdro.problem.units import CON, CON_DOWN, DOWN, UP


class Flaw(NamedTuple):
    condition: str
    missed_mw: float  # at worst; 0 if it is met

    @classmethod
    def of(cls, condition: str, *misses: Floats) -> Flaw:
        """NaN counts as an endless miss."""
        joined = np.concatenate([each.ravel() for each in misses])
        return cls(condition, float(np.nan_to_num(joined, nan=np.inf, neginf=0.0).max(initial=0.0)))


def flaws(dispatch: ZoneDispatch) -> Iterator[Flaw]:
    """Each condition beside the branch limits."""
    exposure, problem, p = dispatch.exposure, dispatch.problem, dispatch.p
    units = problem.units
    unbalanced = problem.network.unit_balance @ p - problem.demand(exposure.outcomes.forecast)
    yield Flaw.of("the balance of power", np.abs(unbalanced))

    used = dispatch.policies.reserves(exposure)
    highest = p + used[:, UP] + used[:, CON]
    lowest = p - used[:, DOWN] - used[:, CON_DOWN]
    beyond_setpoints = p - units.setpoint_max, units.setpoint_min - p
    yield Flaw.of("a unit's limit", highest - units.p_max, units.p_min - lowest, *beyond_setpoints)
    yield Flaw.of("a unit's reserve", used - units.reserve_max[:, None], used - dispatch.reserves)

    imbalances = policy_imbalances(exposure, p, dispatch.policies)
    yield Flaw.of("the balance after an outage or a forecast error", imbalances)
    yield _wrong_directions(exposure, dispatch.policies)
    yield from _lever_flaws(dispatch)


def _wrong_directions(exposure: Exposure, policies: Policies) -> Flaw:
    """Until the operator acts, the units of an island all move one way."""
    problem = exposure.problem
    may_rise, may_fall = exposure.movable(policies.owner, policies.units)
    up = np.maximum(policies.delta, 0.0)
    down = np.maximum(-policies.delta, 0.0)
    is_in_island = np.eye(problem.network.island_count)[problem.units.island[policies.units]]
    both_ways = np.minimum(up @ is_in_island, down @ is_in_island)
    at_once = ~problem.states.acted[policies.owner]
    return Flaw.of("the direction of a response", up[~may_rise], down[~may_fall], both_ways[at_once])


def _lever_flaws(dispatch: ZoneDispatch) -> Iterator[Flaw]:
    units, taps = dispatch.problem.units, dispatch.problem.taps
    for lever in np.flatnonzero(units.is_lever).tolist():
        values = dispatch.lever_values(lever)
        yield Flaw.of("a control's range", values - units.p_max[lever], units.p_min[lever] - values)
        if lever in taps:
            yield Flaw.of("a whole tap", np.abs(values[:, None] - taps[lever]).min(axis=1))


def policy_imbalances(exposure: Exposure, p: Floats, policies: Policies, shortfall_mw: float = np.inf) -> Floats:
    """For each state, the MW by which its policy fails to balance an island, at a shortfall from 1 MW to this."""
    problem, row = exposure.problem, policies.row
    balance = problem.network.balance[:, policies.units]
    # These three are states by islands.
    shortfall = np.clip(exposure.ranges.max(axis=2), 1.0, shortfall_mw)[exposure.kind]
    alpha_sums = (np.where(problem.units.balances[policies.units], policies.alpha, 0.0) @ balance.T)[row]
    unreplaced = (policies.delta @ balance.T)[row] - exposure.lost_injection(p)
    imbalance = np.maximum(np.abs(alpha_sums - 1) * shortfall, np.abs(unreplaced)).max(axis=1)

    # Nothing may be asked of a lost unit, and no α may be negative.
    largest_shortfall = shortfall.max(axis=1)
    state, column = problem.states.lost.among(np.arange(len(row)), policies.units)
    cells = row[state], column
    of_lost = np.abs(policies.alpha[cells]) * largest_shortfall[state] + np.abs(policies.delta[cells])
    np.maximum.at(imbalance, state, of_lost)
    negative_alpha = -policies.alpha.min(axis=1, initial=0.0)[row]
    return np.maximum(imbalance, negative_alpha * largest_shortfall)
