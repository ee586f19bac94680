"""The paper's problem as one program in CVXPY, to be read beside it. Numbers in brackets are its equations.

    p, r_up, r_down, r_con   setpoints and reserves
    alpha[c], delta[c]       the policy of state c: unit g delivers p + alpha m + delta
    e, m = -sᵀe              the forecast error, and the shortfall of the surviving plants
    M                        the PTDF of a state

Beyond the paper: `overload` makes ratings soft, `r_con_down` covers lost consumption, a state may lose many ports,
levers are units that only set flows, and an outage may have a second stage with the same alpha and another delta.
"""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from pp_wdro.base.arrays import Floats
from pp_wdro.dispatch.exposure import Exposure, Outcomes
from pp_wdro.dispatch.full_solvers import solve_program
from pp_wdro.dispatch.objective import Scales
from pp_wdro.dispatch.policies import Policies, Proposal, movable
from pp_wdro.dispatch.prices import Prices
from pp_wdro.dispatch.problem import CON, CON_DOWN, CUT_TOLERANCE, Limits, Problem
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.dispatch.zone_solver import with_least_actions
from pp_wdro.runtime.clock import Clock
from pp_wdro.uncertainty.sets import BallSet, SlabSet
from pp_wdro.uncertainty.support import DUAL_NORM


def solve_full(problem: Problem, outcomes: Outcomes, solver: str, clock: Clock) -> ZoneDispatch | None:
    """The optimum, or None if there is none. Taps and open signs count as continuous, so settle them first."""
    model = _Model(Exposure(problem, outcomes))
    for state in range(len(problem.states)):
        model.add_state(state)
        clock.tick()
    program = cp.Problem(cp.Minimize(model.scales.money * model.cost()), model.constraints)
    if not solve_program(program, solver, clock):
        return None
    dispatch = model.dispatch(program)
    return with_least_actions(dispatch, "highs", clock)[0] if problem.states.acted.any() else dispatch


class _Model:
    def __init__(self, exposure: Exposure) -> None:
        self.exposure, self.problem, self.scales = exposure, exposure.problem, Scales.of(exposure)
        problem, units, count = self.problem, self.problem.units, len(self.problem.units)
        self.p = cp.Variable(count)
        self.reserves = cp.Variable((4, count), nonneg=True)
        self.r_up, self.r_down, self.r_con, self.r_con_down = self.reserves
        self.soft = problem.overload_cost is not None and problem.branch_count > 0
        self.overload: Any = (
            cp.Variable(problem.branch_count, nonneg=True) if self.soft else np.zeros(problem.branch_count)
        )
        self.alpha = cp.Variable((len(problem.states), count), nonneg=True)  # (1h)
        self.delta = cp.Variable((len(problem.states), count))
        self.share = problem.balance[:, :count] * ~units.is_lever  # islands by units
        (p_min, p_max), (least, most) = self.scales.bounded(units), self.scales.setpoints(units)
        self.balance = problem.balance[:, :count] @ self.p == problem.demand(exposure.outcomes.forecast)  # (1c)
        self.constraints = [
            self.balance,
            self.p >= least,
            self.p <= most,
            self.p + self.r_up + self.r_con <= p_max,  # (1d)
            self.p - self.r_down - self.r_con_down >= p_min,  # (1e)
            self.reserves <= np.tile(np.minimum(units.reserve_max, self.scales.huge_mw), (4, 1)),  # (1f)
        ]
        for (state, lever), (low, high) in problem.bounds_after.items():
            self.constraints += [
                self.p[lever] + self.delta[state, lever] >= low,
                self.p[lever] + self.delta[state, lever] <= high,
            ]
        self.replacements: list[Any] = []
        self.robust_rows: list[tuple[Limits, list[Any]]] = []

    def cost(self) -> Any:
        """(1a), with convex energy costs. Ties are broken as in the decomposed solver."""
        units, tie = self.problem.units, self.scales.tie
        prices = np.maximum(units.reserve_price, tie * ~units.is_lever[:, None])
        cost = units.linear @ self.p + cp.sum(cp.multiply(prices.T, self.reserves))
        if units.quadratic.any():
            cost += units.quadratic @ cp.square(self.p)
        for at, slope in zip(units.kink_at.T, units.kink_slope.T, strict=True):
            cost += slope @ cp.pos(self.p - at)
        weights, home = self.scales.reluctance(units)
        if len(some := np.flatnonzero(weights)):
            cost += weights[some] @ cp.abs(self.p[some] - home[some])
        return cost + max(self.problem.overload_cost or 0.0, tie) * cp.sum(self.overload) if self.soft else cost

    def add_state(self, c: int) -> None:
        problem, alpha, delta, count = self.problem, self.alpha[c], self.delta[c], len(self.problem.units)
        lost = problem.states.lost.mask(np.array([c]), np.arange(problem.balance.shape[1]))[0]
        others = problem.port_values(np.zeros(count), self.exposure.outcomes.forecast)
        (rises,), (falls,) = movable(self.exposure, np.array([c]), np.arange(count))
        balance = problem.balance[:, :count]
        self.replacements.append(
            balance @ delta == (balance * lost[:count]) @ self.p + problem.balance @ (others * lost)
        )
        self.constraints += [
            self.share @ alpha == 1,  # (1g)
            alpha <= 1.0 * (~lost[:count] & ~problem.units.is_lever),  # (1i)
            self.replacements[-1],  # (1j), (1k)
            delta <= cp.multiply(rises, self.r_con),  # (1l), (1n)
            delta >= -cp.multiply(falls, self.r_con_down),  # (1m)
        ]
        if problem.states.acted[c]:
            self.constraints.append(alpha == self.alpha[c - 1])

        # The rows of the chance constraint (1o), each written as slope·e ≤ room.
        alive = ~lost[problem.plant_ports]
        response = (
            cp.diag(alpha) @ (-self.share.T @ problem.plant_signs * alive) if len(alive) else np.zeros((count, 0))
        )
        slopes, rooms = [response, -response], [self.r_up, self.r_down]
        lines = np.setdiff1d(problem.rated, problem.states.dead.row(c))
        limits = problem.limits(np.tile(lines, 2), np.full(2 * len(lines), c), np.repeat([1.0, -1.0], len(lines)))
        if len(lines):
            m = limits.sign[:, None] * problem.port_flows(limits)
            m_units, m_plants = m[:, :count], m[:, problem.plant_ports]
            flow = (m_units * ~lost[:count]) @ self.p + m_units @ delta + m_plants @ self.exposure.outcomes.forecast
            flow += limits.sign * problem.in_state(problem.fixed_flow, limits) - m @ (others * lost)
            slopes.append(m_plants * alive + m_units @ response)
            rooms.append(problem.rating(limits) + self.overload[limits.branch] - flow)
        self.robust_rows.append(
            (limits, self._for_all_errors(cp.vstack(slopes) if len(alive) else None, cp.hstack(rooms)))
        )

    def _for_all_errors(self, slope: Any, room: Any) -> list[Any]:
        """Add slope·e ≤ room for every e of the set and for e = 0. Returns the inequalities that carry its prices."""
        uncertainty, forecast = self.exposure.outcomes.set, self.exposure.outcomes.forecast
        priced = [room >= 0]
        if isinstance(uncertainty, SlabSet):
            # Proposition III.4: by duality, max {slope·e : G e ≤ g} = min {g·y : Gᵀy = slope, y ≥ 0}.
            y = cp.Variable((room.size, len(uncertainty.g)), nonneg=True)
            self.constraints.append(y @ uncertainty.G == slope)
            priced.append(y @ (uncertainty.g - uncertainty.G @ forecast) <= room)
        elif isinstance(uncertainty, BallSet) and uncertainty.radii.any():
            rows, limits = uncertainty.support.inequalities()
            for centre, radius in zip(uncertainty.centres, uncertainty.radii, strict=True):
                # The same duality, for a ball within the support.
                reach, free = slope @ (centre - forecast), slope
                if len(rows) and not uncertainty.bound_is_exact:
                    y = cp.Variable((room.size, len(rows)), nonneg=True)
                    reach, free = reach + y @ (limits - rows @ centre), slope - y @ rows
                priced.append(reach + radius * cp.norm(free, DUAL_NORM[uncertainty.support.norm], axis=1) <= room)
        elif isinstance(uncertainty, BallSet) and (errors := uncertainty.centres - forecast).any():
            priced.append(slope @ errors.T <= cp.outer(room, np.ones(len(errors))))
        self.constraints += priced
        return priced

    def dispatch(self, program: Any) -> ZoneDispatch:
        problem, units, count = self.problem, self.problem.units, len(self.problem.units)
        alpha, delta = (np.where(np.abs(v.value) > 1e-12, v.value, 0.0) for v in (self.alpha, self.delta))
        states = np.arange(len(alpha))
        able, (rises, falls) = (
            ~problem.states.lost.mask(states, np.arange(count)),
            movable(self.exposure, states, np.arange(count)),
        )
        alpha, delta = np.maximum(alpha[problem.states.first], 0.0) * (able & ~units.is_lever), delta * (rises | falls)
        policies = Policies(np.arange(count), states, states, alpha, delta, states >= 0)
        reserves, p = policies.reserves(self.exposure), self.p.value
        up, down, con, con_down = reserves.T
        con, con_down = np.where(units.is_lever, np.maximum([units.p_max - p, p - units.p_min], 0.0), [con, con_down])
        overload = np.maximum(self.overload.value if self.soft else self.overload, 0.0)
        largest = np.where(self.exposure.is_own[self.exposure.kind][:, units.island], 0.0, alpha).max(axis=0)
        metrics = program.size_metrics
        return ZoneDispatch(
            exposure=self.exposure,
            proposal=Proposal(p, _allowed(self.exposure, up, down, largest), up, down, con, -con_down, overload),
            policies=policies,
            reserves=reserves,
            overload=np.where(overload > CUT_TOLERANCE, overload, 0.0),
            missing_reserve=np.zeros((len(problem.balance), 4)),
            missing_power=np.zeros(len(problem.balance)),
            penalty=0.0,
            prices=self._prices(alpha),
            size=(int(metrics.num_scalar_variables), int(metrics.num_scalar_eq_constr + metrics.num_scalar_leq_constr)),
        )

    def _prices(self, alpha: Floats) -> Prices:
        count, money, exposure = len(self.problem.units), self.scales.money, self.exposure
        cover, limit_prices = np.zeros((len(alpha), len(self.share), 4)), []
        for c, (limits, constraints) in enumerate(self.robust_rows):
            rows = 2 * count + len(limits)
            duals = np.hstack([np.reshape(each.dual_value, (rows, -1)) for each in constraints]).sum(axis=1) / money
            cover[c, :, :CON] = self.share @ (duals[: 2 * count].reshape(2, count) * alpha[c]).T
            limit_prices.append(duals[2 * count :])
        limits = Limits.join([limits for limits, _ in self.robust_rows])
        limits, prices = Prices.merged(limits, np.concatenate(limit_prices), 100 * self.scales.tie)
        replacement = -np.array([each.dual_value for each in self.replacements]).reshape(len(alpha), -1) / money
        for product, sign, may_lose in zip((CON, CON_DOWN), (1, -1), exposure.may_lose, strict=True):
            cover[:, :, product] = np.maximum(sign * replacement, 0.0) * may_lose
        ranges = np.zeros(exposure.ranges.shape)
        np.add.at(ranges, exposure.kind, cover[:, :, :CON])
        return Prices(-np.ravel(self.balance.dual_value) / money, ranges, limits, prices, cover, replacement)


def _allowed(exposure: Exposure, up: Floats, down: Floats, used: Floats) -> Floats:
    """The largest α that these reserves allow for the intact range; where that is empty, the largest used."""
    ranges = exposure.ranges[0, exposure.problem.units.island].T
    pieces = np.divide([up, down], ranges, out=np.ones(ranges.shape), where=ranges > 0)
    return np.where(ranges.any(axis=0), pieces.min(axis=0), used)
