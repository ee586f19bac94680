"""The paper's problem as one program in CVXPY, to be read beside it. Numbers in brackets are its equations.

    p, r_up, r_down, r_con   setpoints and reserves
    alpha[c], delta[c]       the policy of state c: unit g delivers p + alpha m + delta
    e, m = -sᵀe              the forecast error, and the shortfall of the surviving plants
    M                        the PTDF of a state

Beyond the paper: `overload` makes ratings soft, `r_con_down` covers lost consumption, a state may lose many ports,
levers are units that only set flows, and an outage may have a second stage with the same alpha and another delta.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.base.tolerances import CUT_MW, NO_FACTOR
from pp_wdro.dispatch.choices import needs_least_actions, with_least_actions
from pp_wdro.dispatch.master.scales import Scales
from pp_wdro.dispatch.prices import Prices, priced_limits
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.problem.exposure import Exposure, Outcomes, with_shedding_limits
from pp_wdro.problem.network import SIGNS, Limits
from pp_wdro.problem.policies import Policies
from pp_wdro.problem.problem import Problem
from pp_wdro.problem.proposal import Proposal
from pp_wdro.problem.units import CON, CON_DOWN, DOWN, PRODUCTS, UP
from pp_wdro.reference.robust import for_all_errors
from pp_wdro.reference.solvers import solve_program
from pp_wdro.runtime.clock import Clock


def solve_full(problem: Problem, outcomes: Outcomes, solver: str, clock: Clock) -> ZoneDispatch | None:
    """The optimum, or None if there is none. Taps and open signs count as continuous, so settle them first."""
    exposure = Exposure(with_shedding_limits(problem, outcomes), outcomes)
    model = FullModel(exposure, Scales.of(exposure), clock)
    program = cp.Problem(cp.Minimize(model.cost()), model.constraints)
    if not solve_program(program, solver, clock):
        return None
    dispatch = model.dispatch(program)
    if needs_least_actions(dispatch):
        dispatch, _ = with_least_actions(dispatch, "highs", clock)
    return dispatch


class _StateRows(NamedTuple):
    """The constraints of one state that carry prices."""

    replacement: Any
    limits: Limits
    robust: list[Any]  # each has a row for every unit's up reserve, for every unit's down reserve, and for every limit


class FullModel:
    """The variables and constraints of one step."""

    def __init__(self, exposure: Exposure, scales: Scales, clock: Clock) -> None:
        self.exposure = exposure
        self.scales = scales
        self.problem = problem = exposure.problem
        self.network = problem.network
        self.units = problem.units
        self.money = scales.money * problem.hours
        self.is_soft = problem.overload_cost is not None and problem.branch_count > 0
        # Islands by units: those that share the island's shortfall.
        self.sharing = np.where(self.units.balances, self.network.unit_balance, 0.0)

        self.p = cp.Variable(len(self.units))
        self.reserves = cp.Variable((len(PRODUCTS), len(self.units)), nonneg=True)
        self.r_up, self.r_down, self.r_con, self.r_con_down = self.reserves
        self.overload: Any = np.zeros(problem.branch_count)
        if self.is_soft:
            self.overload = cp.Variable(problem.branch_count, nonneg=True)
        self.alpha = cp.Variable((len(problem.states), len(self.units)), nonneg=True)  # (1h)
        self.delta = cp.Variable((len(problem.states), len(self.units)))

        self.constraints: list[Any] = []
        self._add_first_stage()
        self._state_rows = []
        for state in range(len(problem.states)):
            self._state_rows.append(self._add_state(state))
            clock.tick()

    def cost(self) -> Any:
        """(1a), with convex energy costs. Ties are broken as in the decomposed solver."""
        units, tie = self.units, self.scales.tie
        prices = self.scales.reserve_prices(units)
        cost = self.scales.setpoint_prices(units) @ self.p + cp.sum(cp.multiply(prices.T, self.reserves))
        if units.quadratic.any():
            cost += units.quadratic @ cp.square(self.p)
        for at, slope in zip(units.kink_at.T, units.kink_slope.T, strict=True):
            cost += slope @ cp.pos(self.p - at)
        reluctance = self.scales.reluctance(units)
        some = np.flatnonzero(reluctance)
        if len(some):
            cost += reluctance[some] @ cp.abs(self.p[some] - units.home[some])
        if self.is_soft:
            cost += max(self.problem.overload_cost or 0.0, tie) * cp.sum(self.overload)
        return self.money * cost

    def _add_first_stage(self) -> None:
        p_min, p_max = self.scales.limits(self.units)
        least, most = self.scales.setpoints(self.units)
        self._balance = self.network.unit_balance @ self.p == self.problem.demand(self.exposure.outcomes.forecast)
        self.constraints += [
            self._balance,  # (1c)
            self.p >= least,
            self.p <= most,
            self.p + self.r_up + self.r_con <= p_max,  # (1d)
            self.p - self.r_down - self.r_con_down >= p_min,  # (1e)
            self.reserves <= np.tile(self.scales.reserve_max(self.units), (len(PRODUCTS), 1)),  # (1f)
        ]
        for (state, lever), (low, high) in self.problem.bounds_after.items():
            value = self.p[lever] + self.delta[state, lever]
            self.constraints += [value >= low, value <= high]

    def _add_state(self, c: int) -> _StateRows:
        network, states, alpha, delta = self.network, self.problem.states, self.alpha[c], self.delta[c]
        is_lost = states.lost.mask(np.array([c]), np.arange(network.port_count))[0]
        is_lost_unit = is_lost[: network.unit_count]
        lost_values = np.where(is_lost, self.exposure.port_values(np.zeros(network.unit_count)), 0.0)
        lost_injection = (network.unit_balance * is_lost_unit) @ self.p + network.balance @ lost_values
        replacement = network.unit_balance @ delta == lost_injection
        (may_rise,), (may_fall,) = self.exposure.movable(np.array([c]), np.arange(network.unit_count))
        self.constraints += [
            self.sharing @ alpha == 1,  # (1g)
            alpha <= self._takes_share(c, is_lost_unit).astype(float),  # (1i)
            replacement,  # (1j), (1k)
            delta <= cp.multiply(may_rise, self.r_con),  # (1l), (1n)
            delta >= -cp.multiply(may_fall, self.r_con_down),  # (1m)
        ]
        if states.acted[c]:
            self.constraints.append(alpha == self.alpha[states.at_once[c]])
        limits, robust = self._add_chance_constraint(c, is_lost, lost_values)
        return _StateRows(replacement, limits, robust)

    def _takes_share(self, c: int, is_lost: Bools) -> Bools:
        """Where α is free, it goes to running units, if any are left."""
        units = self.units
        runs = units.runs & ~is_lost
        has_running = np.bincount(units.island, runs, self.network.island_count) > 0
        only_running = (self.exposure.is_free[self.exposure.kind[c]] & has_running)[units.island]
        return np.where(only_running, runs, units.balances & ~is_lost)

    def _add_chance_constraint(self, c: int, is_lost: Bools, lost_values: Floats) -> tuple[Limits, list[Any]]:
        """The rows of (1o), each written as slope·e ≤ room."""
        problem, network, outcomes = self.problem, self.network, self.exposure.outcomes
        is_alive = ~is_lost[network.plant_ports]
        # Units by plants: each unit's MW for each MW of error.
        response: Any = np.zeros((network.unit_count, 0))
        if network.plant_count:
            response = cp.diag(self.alpha[c]) @ (-self.sharing.T @ network.plant_signs * is_alive)
        slopes = [response, -response]
        rooms = [self.r_up, self.r_down]

        branches = np.setdiff1d(problem.rated, problem.states.dead.row(c))
        limits = network.limits(np.tile(branches, 2), np.full(2 * len(branches), c), np.repeat(SIGNS, len(branches)))
        limits = limits[np.isfinite(problem.rating(limits))]
        if len(limits):
            m = limits.sign[:, None] * network.port_flows(limits)
            m_units, m_plants = m[:, : network.unit_count], m[:, network.plant_ports]
            of_units = (m_units * ~is_lost[: network.unit_count]) @ self.p + m_units @ self.delta[c]
            fixed = limits.sign * network.in_state(problem.fixed_flow, limits)
            flow = of_units + (fixed + m_plants @ outcomes.forecast - m @ lost_values)
            slopes.append(m_plants * is_alive + m_units @ response)
            rooms.append(problem.rating(limits) + self.overload[limits.branch] - flow)
        slope = cp.vstack(slopes) if network.plant_count else None
        robust = for_all_errors(outcomes, slope, cp.hstack(rooms))
        self.constraints += [*robust.dual_equalities, *robust.priced]
        return limits, robust.priced

    # --- Reading the solution ---

    def dispatch(self, program: Any) -> ZoneDispatch:
        policies = self._policies()
        reserves = policies.reserves(self.exposure)
        overload = np.maximum(self.overload.value if self.is_soft else self.overload, 0.0)
        sizes = program.size_metrics
        return ZoneDispatch(
            exposure=self.exposure,
            proposal=self._proposal(policies, reserves, overload),
            policies=policies,
            reserves=reserves,
            overload=np.where(overload > CUT_MW, overload, 0.0),
            missing_reserve=np.zeros((self.network.island_count, len(PRODUCTS))),
            missing_power=np.zeros(self.network.island_count),
            penalty=0.0,
            prices=self._prices(policies.alpha),
            size=(int(sizes.num_scalar_variables), int(sizes.num_scalar_eq_constr + sizes.num_scalar_leq_constr)),
        )

    def _policies(self) -> Policies:
        """Without the solver's rounding where they must be zero."""
        states, units = np.arange(len(self.problem.states)), np.arange(len(self.units))
        takes_share = ~self.problem.states.lost.mask(states, units) & self.units.balances
        alpha = self.alpha.value[self.problem.states.at_once]
        alpha = np.where(takes_share & (alpha > NO_FACTOR), alpha, 0.0)
        may_rise, may_fall = self.exposure.movable(states, units)
        delta = np.where((may_rise | may_fall) & (np.abs(self.delta.value) > NO_FACTOR), self.delta.value, 0.0)
        return Policies(units, states, states, alpha, delta, tailored=np.ones(len(states), dtype=bool))

    def _proposal(self, policies: Policies, used: Floats, overload: Floats) -> Proposal:
        exposure, units, p = self.exposure, self.units, self.p.value
        reserves = used.copy()
        units.give_levers_their_room(reserves, p)
        # The largest α that the reserves allow for the intact range; where that is empty, the largest used.
        ranges = exposure.intact_ranges[units.island]
        allowed = np.divide(used[:, [UP, DOWN]], ranges, out=np.ones(ranges.shape), where=ranges > 0).min(axis=1)
        largest_used = np.where(exposure.is_own[exposure.kind][:, units.island], 0.0, policies.alpha).max(axis=0)
        return Proposal(p, reserves, np.where(ranges.any(axis=1), allowed, largest_used), overload)

    def _prices(self, alpha: Floats) -> Prices:
        exposure, reserve_rows = self.exposure, 2 * len(self.units)
        cover = np.zeros((len(alpha), self.network.island_count, len(PRODUCTS)))
        limit_prices = []
        for c, rows in enumerate(self._state_rows):
            count = reserve_rows + len(rows.limits)
            by_row = np.hstack([np.reshape(each.dual_value, (count, -1)) for each in rows.robust])
            duals = by_row.sum(axis=1) / self.money
            cover[c][:, [UP, DOWN]] = self.sharing @ (duals[:reserve_rows].reshape(2, -1) * alpha[c]).T
            limit_prices.append(duals[reserve_rows:])
        all_limits = Limits.join([rows.limits for rows in self._state_rows])
        limits, prices = priced_limits(all_limits, np.concatenate(limit_prices), self.scales.tie)

        duals = np.array([rows.replacement.dual_value for rows in self._state_rows])
        replacement = -duals.reshape(len(alpha), -1) / self.money
        for product, sign, may_lose in zip((CON, CON_DOWN), SIGNS, exposure.may_lose, strict=True):
            cover[:, :, product] = np.where(may_lose, np.maximum(sign * replacement, 0.0), 0.0)
        ranges = np.zeros(exposure.ranges.shape)
        np.add.at(ranges, exposure.kind, cover[:, :, [UP, DOWN]])
        balance = -np.ravel(self._balance.dual_value) / self.money
        return Prices(balance=balance, ranges=ranges, limits=limits, limit=prices, cover=cover, replacement=replacement)
