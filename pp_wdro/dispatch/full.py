"""The paper's problem as one program in CVXPY, to be read beside it. Numbers in brackets are its equations.

    p, r_up, r_down, r_con   setpoints and reserves
    alpha[c], delta[c]       the policy of state c: unit g delivers p + alpha m + delta
    e, m = -sᵀe              the forecast error, and the shortfall
    M                        the PTDF of a state

Two things go beyond the paper: `overload` makes ratings soft, and `r_con_down` covers the loss of a consuming unit.
"""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any

import cvxpy as cp
import numpy as np

from pp_wdro.arrays import Floats
from pp_wdro.clock import Clock
from pp_wdro.dispatch.objective import Scales
from pp_wdro.dispatch.policies import Policies
from pp_wdro.dispatch.problem import CON, CON_DOWN, CUT_TOLERANCE, DOWN, UP, Outcomes, Problem
from pp_wdro.dispatch.screening import Limits
from pp_wdro.dispatch.zone_dispatch import Prices, ZoneDispatch
from pp_wdro.errors import SolverError, option_error
from pp_wdro.linear_program import gurobi_errors
from pp_wdro.uncertainty.sets import BallSet, SlabSet
from pp_wdro.uncertainty.support import DUAL_NORM

_TIME_LIMIT_OPTIONS = {"HIGHS": "time_limit", "CLARABEL": "time_limit", "GUROBI": "TimeLimit"}


def solve_full(problem: Problem, outcomes: Outcomes, solver: str, clock: Clock) -> ZoneDispatch | None:
    """The optimum, or None if there is none."""
    model = _Model(problem, outcomes)
    for state in range(len(problem.states)):
        model.add_state(state)
        clock.tick()
    program = cp.Problem(cp.Minimize(model.scales.money * model.cost()), model.constraints)
    return model.solution(program) if _solve(program, solver, clock) else None


class _Model:
    def __init__(self, problem: Problem, outcomes: Outcomes) -> None:
        self.problem, self.outcomes, self.scales = problem, outcomes, Scales.of(problem, outcomes)
        units, count = problem.units, len(problem.units)
        self.p = cp.Variable(count)
        self.r_up, self.r_down, self.r_con = (cp.Variable(count, nonneg=True) for _ in range(3))
        self.r_con_down = cp.Variable(count, nonneg=True) if problem.loses_consumer.any() else cp.Constant([0] * count)
        self.reserves = cp.vstack([self.r_up, self.r_down, self.r_con, self.r_con_down])
        self.soft = problem.overload_cost is not None and problem.branch_count > 0
        self.overload: Any = (
            cp.Variable(problem.branch_count, nonneg=True) if self.soft else np.zeros(problem.branch_count)
        )
        self.alpha = cp.Variable((len(problem.states), count), nonneg=True)  # (1h)
        self.delta = cp.Variable((len(problem.states), count))
        p_min, p_max = self.scales.bounded(units)
        self.balance = cp.sum(self.p) == problem.demand(outcomes.forecast)  # (1c)
        self.delta_sums = cp.sum(self.delta, axis=1) == 0  # (1k)
        self.constraints = [
            self.balance,
            self.p + self.r_up + self.r_con <= p_max,  # (1d)
            self.p - self.r_down - self.r_con_down >= p_min,  # (1e)
            self.reserves <= np.tile(np.minimum(units.reserve_max, self.scales.huge_mw), (4, 1)),  # (1f)
            cp.sum(self.alpha, axis=1) == 1,  # (1g)
            self.delta_sums,
        ]
        self.robust_rows: list[tuple[Limits, list[Any]]] = []

    def cost(self) -> Any:
        """(1a), with convex energy costs. Ties are broken as in the decomposed solver."""
        units, tie = self.problem.units, self.scales.tie
        cost = units.linear @ self.p + cp.sum(cp.multiply(np.maximum(units.reserve_price, tie).T, self.reserves))
        if units.quadratic.any():
            cost += units.quadratic @ cp.square(self.p)
        for at, slope in zip(units.kink_at.T, units.kink_slope.T, strict=True):
            cost += slope @ cp.pos(self.p - at)
        if (unlimited := ~np.isfinite(units.p_max - units.p_min)).any():
            cost += tie * cp.norm1(self.p[unlimited])
        return cost + max(self.problem.overload_cost or 0.0, tie) * cp.sum(self.overload) if self.soft else cost

    def add_state(self, c: int) -> None:
        problem, alpha, delta = self.problem, self.alpha[c], self.delta[c]
        lost = problem.states.lost[c][problem.states.lost[c] >= 0]
        if not len(lost):
            self.constraints += [delta == 0]  # (1n)
        else:
            others = ~np.isin(np.arange(len(problem.units)), lost)
            self.constraints += [
                alpha[lost] == 0,  # (1i)
                delta[lost] == -self.p[lost],  # (1j)
                delta[others] <= self.r_con[others],  # (1l)
                delta[others] >= (-self.r_con_down[others] if problem.loses_consumer[c] else 0),  # (1m)
            ]

        # The rows of the chance constraint (1o), each written as slope·e ≤ room.
        response = cp.outer(alpha, -problem.plant_sign)
        slopes, rooms = [response, -response], [self.r_up, self.r_down]
        lines = np.setdiff1d(problem.rated, problem.states.dead[c])
        if len(lines):
            state = np.full(len(lines), c)
            m_units, m_plants, fixed = (
                problem.in_state(intact, lines, state)
                for intact in (problem.unit_ptdf, problem.plant_ptdf, problem.fixed_flow)
            )
            flow = m_units @ (self.p + delta) + m_plants @ self.outcomes.forecast + fixed
            flow_slope = m_plants + m_units @ response
            rating = problem.rating(lines, state) + self.overload[lines]
            slopes += [flow_slope, -flow_slope]
            rooms += [rating - flow, rating + flow]
        limits = Limits(np.tile(lines, 2), np.full(2 * len(lines), c), np.repeat([1.0, -1.0], len(lines)))
        self.robust_rows.append((limits, self._for_all_errors(cp.vstack(slopes), cp.hstack(rooms))))

    def _for_all_errors(self, slope: Any, room: Any) -> list[Any]:
        """Add slope·e ≤ room for every e of the set and for e = 0. Returns the inequalities that carry its prices."""
        uncertainty, forecast = self.outcomes.set, self.outcomes.forecast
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

    def solution(self, program: Any) -> ZoneDispatch:
        problem, count = self.problem, len(self.problem.units)
        alpha, delta = (np.where(np.abs(v.value) > 1e-12, v.value, 0.0) for v in (self.alpha, self.delta))
        delta[problem.states.is_lost(np.arange(len(delta)), np.arange(count))] = 0.0
        policies = Policies(np.arange(count), np.arange(len(alpha)), np.maximum(alpha, 0.0), delta)
        reserves = policies.reserves(count, *self.outcomes.imbalances(problem.plant_sign))
        overload = self.overload.value if self.soft else self.overload
        metrics = program.size_metrics
        size = int(metrics.num_scalar_variables), int(metrics.num_scalar_eq_constr + metrics.num_scalar_leq_constr)
        return ZoneDispatch(
            problem=problem,
            outcomes=self.outcomes,
            p=self.p.value,
            policies=policies,
            reserves=reserves,
            overload=np.where(overload > CUT_TOLERANCE, overload, 0.0),
            missing_reserve=np.zeros(4),
            missing_power=0.0,
            penalty=0.0,
            prices=self._prices(alpha),
            size=size,
        )

    def _prices(self, alpha: Floats) -> Prices:
        count, money = len(self.problem.units), self.scales.money
        cover, limit_prices = np.zeros((len(alpha), 4)), []
        for c, (limits, constraints) in enumerate(self.robust_rows):
            rows = 2 * count + len(limits)
            duals = np.hstack([np.reshape(each.dual_value, (rows, -1)) for each in constraints]).sum(axis=1) / money
            cover[c, [UP, DOWN]] = duals[: 2 * count].reshape(2, count) @ alpha[c]
            limit_prices.append(duals[2 * count :])
        replacement = np.where(self.problem.states.loses_units, -self.delta_sums.dual_value / money, 0.0)
        cover[:, CON], cover[:, CON_DOWN] = np.maximum(replacement, 0.0), np.maximum(-replacement, 0.0)
        limits = Limits.join([limits for limits, _ in self.robust_rows])
        limits, prices = Prices.merged(limits, np.concatenate(limit_prices), 100 * self.scales.tie)
        return Prices(-float(self.balance.dual_value) / money, cover.sum(axis=0), limits, prices, cover)


def check_solver(solver: str) -> None:
    if solver != "gurobi" and solver.upper() not in cp.installed_solvers():
        raise option_error("solver", f"CVXPY has no solver {solver!r} here; it has {', '.join(cp.installed_solvers())}")


def _try_gurobi_licence(program: Any) -> None:
    """CVXPY hides why Gurobi failed. A trivial program of the same size brings out a licence that is too small."""
    sizes = program.size_metrics
    size = max(sizes.num_scalar_variables, sizes.num_scalar_eq_constr + sizes.num_scalar_leq_constr)
    with gurobi_errors() as gurobipy:
        model = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0}))
        first = model.addMVar(int(size))[0]
        model.setObjective(first if program.is_lp() else first * first)
        model.optimize()


def _solve(program: Any, solver: str, clock: Clock) -> bool:
    # HiGHS has no cones, and its quadratic solver stalls on programs of this size.
    name = "CLARABEL" if solver == "highs" and not program.is_lp() else solver.upper()
    options: dict[str, Any] = {}
    if name == "CLARABEL":
        options = dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), 1e-10)
    try:
        with gurobi_errors() if name == "GUROBI" else nullcontext() as gurobipy:
            # Compiling can take longer than solving, so the solver gets only the time that is left after it.
            data, chain, inverse = program.get_problem_data(name, solver_opts=options)
            clock.tick()
            if name in _TIME_LIMIT_OPTIONS and np.isfinite(clock.remaining):
                options[_TIME_LIMIT_OPTIONS[name]] = clock.remaining
            if gurobipy:
                options["env"] = gurobipy.Env(params={"OutputFlag": 0, "DualReductions": 0})
            solution = chain.solve_via_data(program, data, solver_opts=options)
            clock.tick()
            program.unpack_results(solution, chain, inverse)
    except cp.SolverError as error:
        if name == "GUROBI":
            _try_gurobi_licence(program)
        raise SolverError(f"{name} failed on the full formulation: {error}") from None
    if program.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE, cp.settings.INFEASIBLE_OR_UNBOUNDED):
        return False
    if program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverError(f"{name} ended the full formulation with the status {program.status}.")
    return True
