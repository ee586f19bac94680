"""The master linear program: setpoints, reserves, and the largest participation that each unit's reserves allow."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, hstack

from pp_wdro.arrays import Floats, Ints
from pp_wdro.clock import Clock
from pp_wdro.dispatch.cuts import Cuts, inequalities
from pp_wdro.dispatch.objective import MISSING_POWER_WEIGHT, EnergyCosts, Scales
from pp_wdro.dispatch.policies import Proposal
from pp_wdro.dispatch.problem import CON, CON_DOWN, CUT_TOLERANCE, DOWN, UP, Outcomes, Problem, participation_mw
from pp_wdro.dispatch.program_builder import ProgramBuilder, Term
from pp_wdro.dispatch.screening import Limits
from pp_wdro.dispatch.zone_dispatch import Prices
from pp_wdro.errors import SolverError

_IDLE_ROUNDS = 3


class Master:
    """Overloads, missing reserve and missing power have columns too, closed until the program proves infeasible."""

    def __init__(self, problem: Problem, outcomes: Outcomes, solver: str, clock: Clock, centre: Floats | None) -> None:
        self.problem, self.outcomes = problem, outcomes
        self.scales = Scales.of(problem, outcomes)
        self.imbalances = outcomes.imbalances(problem.plant_sign)
        self.alpha_mw = participation_mw(self.imbalances)
        self.elastic = False
        self.cuts = Cuts.none(len(problem.plant_sign))
        self._idle = np.zeros(0, dtype=int)
        self._purges = 0

        builder = ProgramBuilder()
        self._add_proposal_columns(builder)
        self._energy = EnergyCosts(builder, problem.units, self._p, self.scales, centre)
        penalty = MISSING_POWER_WEIGHT * self.scales.reserve_penalty * self.scales.money
        self._unbalanced = builder.columns(2, penalty, 0.0, 0.0)
        supply, demand = np.append(self._p, self._unbalanced[0]), problem.demand(outcomes.forecast)
        self._balance = builder.total(supply, demand, less=self._unbalanced[1:])
        self._add_unit_limits(builder)
        self._add_cover(builder)
        self._static_rows, self._column_count = builder.row_count, builder.column_count
        self.program = builder.program(solver, clock)

    def _add_proposal_columns(self, builder: ProgramBuilder) -> None:
        """The columns that cuts touch."""
        problem, scales, units = self.problem, self.scales, self.problem.units
        count = len(units)
        price = np.maximum(units.reserve_price, scales.tie) * scales.money
        shares = np.array(self.imbalances) / self.alpha_mw
        self._p = builder.columns(count, 0.0, *scales.bounded(units))
        if shares.any():
            self._alpha = builder.columns(count, price[:, [UP, DOWN]] @ shares, 0.0, self.alpha_mw)
        else:
            idle = _idle_participation(units.reserve_max, scales.huge_mw) * self.alpha_mw
            self._alpha = builder.columns(count, 0.0, idle, idle)
        self._con = builder.columns(count, price[:, CON], 0.0, np.inf if problem.states.loses_units.any() else 0.0)
        self._con_down = builder.columns(
            count, price[:, CON_DOWN], 0.0, np.inf if problem.loses_consumer.any() else 0.0
        )
        soft = problem.overload_cost is not None
        overload_price = scales.overload_penalty if problem.overload_cost is None else problem.overload_cost
        self._overload = builder.columns(
            problem.branch_count, max(overload_price, scales.tie) * scales.money, 0.0, np.inf if soft else 0.0
        )

    def _add_unit_limits(self, builder: ProgramBuilder) -> None:
        """Paper (1d) to (1f). A unit's reserve is what its policies use, less what is missing."""
        units, count = self.problem.units, len(self.problem.units)
        up, down = np.array(self.imbalances) / self.alpha_mw
        penalty = self.scales.reserve_penalty * self.scales.money
        self._missing = np.array([builder.columns(count, penalty, 0.0, 0.0) for _ in range(4)])
        used = [(self._alpha, up), (self._alpha, down), (self._con, 1.0), (self._con_down, 1.0)]
        held = [[used[product], (self._missing[product], -1.0)] for product in range(4)]
        largest = np.minimum(units.reserve_max, self.scales.huge_mw)
        caps = [builder.rows(terms, largest) for terms in held]
        for terms in held:
            builder.rows([(columns, -factor) for columns, factor in terms], np.zeros(count))
        p_min, p_max = self.scales.bounded(units, slack=3.0)
        headroom = builder.rows([(self._p, 1.0), *held[UP], *held[CON]], p_max)
        footroom = builder.rows([(self._p, -1.0), *held[DOWN], *held[CON_DOWN]], -p_min)
        self._imbalance_rows = np.array([[caps[UP], headroom], [caps[DOWN], footroom]])

    def _add_cover(self, builder: ProgramBuilder) -> None:
        """The survivors of each state can take the whole imbalance and replace the lost unit: paper (1g) to (1m)."""
        problem = self.problem
        self._unit_states = np.flatnonzero(problem.states.loses_units)
        lost = problem.states.lost[self._unit_states]

        def of_lost(columns: Ints, factor: float) -> list[Term]:
            return [(columns[units], factor * (units >= 0)) for units in lost.T]

        def survivors(columns: Ints) -> list[Term]:
            total = builder.columns(1, 0.0, -np.inf, np.inf)
            builder.total(columns, 0.0, less=total)
            return [(np.repeat(total, len(lost)), -1.0), *of_lost(columns, 1.0)]

        self._whole_alpha = builder.total(self._alpha, self.alpha_mw, at_least=True)
        self._alpha_cover = builder.rows(survivors(self._alpha), np.full(len(lost), -self.alpha_mw))
        self._con_cover = builder.rows([*survivors(self._con), *of_lost(self._p, 1.0)], np.zeros(len(lost)))
        self._con_down_cover = builder.rows([*survivors(self._con_down), *of_lost(self._p, -1.0)], np.zeros(len(lost)))

    def add(self, cuts: Cuts) -> None:
        if not len(cuts):
            return
        cut = inequalities(self.problem, cuts, self.outcomes.forecast)
        by_family = [
            (self._p, cut.p),
            (self._alpha, cut.alpha_max / self.alpha_mw),
            (self._con, cut.delta_max),
            (self._con_down, -cut.delta_min),
        ]
        dense = np.hstack([factors for _, factors in by_family])
        dense[np.abs(dense) < 1e-12] = 0.0
        packed = hstack([csr_array(dense), -cut.overload], format="csr")
        columns = np.concatenate([*(columns for columns, _ in by_family), self._overload])
        matrix = csr_array((packed.data, columns[packed.indices], packed.indptr), (len(cuts), self._column_count))
        matrix.sum_duplicates()
        self.program.add_rows(matrix, cut.rhs)
        self.cuts = self.cuts.extended(cuts)
        self._idle = np.append(self._idle, np.zeros(len(cuts), dtype=int))

    def open_slacks(self) -> None:
        self.elastic = True
        columns = np.concatenate([self._overload, self._missing.ravel(), self._unbalanced])
        self.program.set_bounds(columns, np.zeros(len(columns)), np.full(len(columns), np.inf))

    def solve(self, exact: bool) -> Proposal | None:
        """The cheapest proposal that keeps the cuts so far. Without `exact`, quadratic costs stay approximate."""
        for _ in range(200):
            if (optimum := self.program.solve()) is None:
                return None
            self._optimum = optimum
            self.settled = self._energy.recentre(self.program, optimum.values[self._p], refine=exact)
            if self.settled or not exact:
                break
        else:
            raise SolverError("The quadratic costs did not converge.")
        values = np.where(np.abs(optimum.values) > 1e-11, optimum.values, 0.0)
        self._idle = np.where(np.abs(self._cut_prices) > 0, 0, self._idle + 1)
        alpha, con, con_down, overload = (
            np.maximum(values[columns], 0.0) for columns in (self._alpha, self._con, self._con_down, self._overload)
        )
        return Proposal(values[self._p], alpha / self.alpha_mw, con, -con_down, overload)

    @property
    def _cut_prices(self) -> Floats:
        return self._optimum.prices[self._static_rows :]

    def purge(self) -> None:
        """Drop cuts that have long been idle. Each purge makes the next more patient, so rounds cannot cycle."""
        idle = self._idle >= _IDLE_ROUNDS + self._purges // 2
        if idle.sum() >= max(20, len(idle) // 5):
            self._purges += 1
            self.program.delete_rows(self._static_rows + np.flatnonzero(idle))
            self.cuts, self._idle = self.cuts.select(~idle), self._idle[~idle]

    @property
    def size(self) -> tuple[int, int]:
        return self._column_count, self._static_rows + len(self.cuts)

    def missing_reserve(self) -> Floats:
        missing = self._optimum.values[self._missing].sum(axis=1)
        return np.where(missing > CUT_TOLERANCE, missing, 0.0)

    def missing_power(self) -> float:
        short, surplus = self._optimum.values[self._unbalanced]
        return float(short - surplus) if max(short, surplus) > CUT_TOLERANCE else 0.0

    def prices(self, proposal: Proposal) -> Prices:
        problem, duals = self.problem, self._optimum.prices / self.scales.money
        by_cut = duals[self._static_rows :]
        rows = self.cuts.rows
        limits = Limits(rows.branch, rows.state, rows.sign)
        limits, limit_prices = Prices.merged(limits, by_cut @ self.cuts.weights, 100 * self.scales.tie)

        reserve, cover = np.zeros(4), np.zeros((len(problem.states), 4))
        for product in (UP, DOWN):
            per_unit = problem.units.reserve_price[:, product] + duals[self._imbalance_rows[product]].sum(axis=0)
            reserve[product] = per_unit @ proposal.alpha_max if max(self.imbalances) > 0 else 0.0
            cover[0, product], cover[self._unit_states, product] = duals[self._whole_alpha], duals[self._alpha_cover]
        cover[self._unit_states, CON] = duals[self._con_cover]
        cover[self._unit_states, CON_DOWN] = duals[self._con_down_cover]
        reserve[[CON, CON_DOWN]] = cover[:, [CON, CON_DOWN]].sum(axis=0)
        return Prices(-float(duals[self._balance]), reserve, limits, limit_prices, cover)


def _idle_participation(reserve_max: Floats, huge_mw: float) -> Floats:
    """With no imbalance to share, α is free: follow the units' ranges, and leave enough for any one loss."""
    weights = np.minimum(reserve_max, huge_mw)
    if np.count_nonzero(weights) < 2:
        weights = np.where(weights > 0, 1.0, 1e-9) if weights.any() else np.ones(len(weights))
    return np.minimum(weights / max(weights.sum() - weights.max(), weights.min()), 1.0)
