"""The master linear program with its cuts."""

from __future__ import annotations

import numpy as np

from pp_wdro.base.arrays import Floats, Ints, blocks
from pp_wdro.dispatch.cuts import Cuts
from pp_wdro.dispatch.exposure import Exposure
from pp_wdro.dispatch.inequalities import inequalities
from pp_wdro.dispatch.master_model import MasterModel
from pp_wdro.dispatch.policies import Proposal
from pp_wdro.dispatch.prices import Prices, master_prices
from pp_wdro.dispatch.problem import CUT_TOLERANCE, DOWN, UP
from pp_wdro.errors import SolverError
from pp_wdro.lp.solvers import SparseRows
from pp_wdro.runtime.clock import Clock

_IDLE_ROUNDS = 3


class Master:
    def __init__(self, exposure: Exposure, solver: str, clock: Clock, centre: Floats | None) -> None:
        self.exposure, self.problem = exposure, exposure.problem
        self._model = MasterModel(exposure, centre)
        self.scales, self.elastic = self._model.scales, False
        self.cuts = Cuts.none(self.problem)
        self._idle = np.zeros(0, dtype=int)
        self._purges = 0
        self._static_rows, self._column_count = self._model.builder.row_count, self._model.builder.column_count
        self.program = self._model.builder.program(solver, clock)

    def add(self, cuts: Cuts) -> None:
        for block in blocks(len(cuts), len(self.problem.units), numbers=500_000):
            self._add_rows(cuts if block.stop - block.start == len(cuts) else cuts.select(block))
        self.cuts = self.cuts.extended(cuts)
        self._idle = np.append(self._idle, np.zeros(len(cuts), dtype=int))

    def _add_rows(self, cuts: Cuts) -> None:
        columns, (factors, rhs) = self._model.columns, inequalities(self.exposure, cuts)
        if "up" in factors:
            shortfall, surplus = self.exposure.ranges[0, self.problem.units.island].T
            factors["alpha_max"] += factors["up"] * shortfall + factors["down"] * surplus
        for name, scale in (("alpha_max", self._model.alpha_mw), ("delta_min", -1.0)):
            if name in factors:
                factors[name] /= scale
        names = [name for name in columns if name in factors]
        branches, place = np.unique(cuts.rows.branch, return_inverse=True)
        overloads = np.bincount(cuts.owner * len(branches) + place, -cuts.weights, len(cuts) * len(branches))
        dense = np.hstack([*(factors[name] for name in names), overloads.reshape(len(cuts), -1)])
        places = np.concatenate([*(columns[name] for name in names), columns["overload"][branches]])
        used = np.abs(dense) >= 1e-12
        rows = SparseRows.of(dense[used], np.broadcast_to(places, used.shape)[used], used.sum(axis=1))
        self.program.add_rows(rows, rhs)

    def open_slacks(self) -> None:
        self.elastic, model = True, self._model
        missing = [columns[~self.problem.units.is_lever] for columns in model.missing.values()]
        columns = np.concatenate([model.columns["overload"], *missing, model.unbalanced.ravel()])
        self.program.set_bounds(columns, np.zeros(len(columns)), np.full(len(columns), np.inf))

    def solve(self, exact: bool) -> Proposal | None:
        """The cheapest proposal that keeps the cuts so far. Without `exact`, quadratic costs stay approximate."""
        for _ in range(200):
            if (optimum := self.program.solve()) is None:
                return None
            self._optimum = optimum
            p = optimum.values[self._model.columns["p"]]
            self.settled = self._model.energy.recentre(self.program, p, refine=exact)
            if self.settled or not exact:
                break
        else:
            raise SolverError("The quadratic costs did not converge.")
        self._idle = np.where(np.abs(optimum.prices[self._static_rows :]) > 0, 0, self._idle + 1)
        return self._proposal(np.where(np.abs(optimum.values) > 1e-11, optimum.values, 0.0))

    def _proposal(self, values: Floats) -> Proposal:
        units, columns = self.problem.units, self._model.columns
        p, ranges = values[columns["p"]], self.exposure.ranges[0, units.island]
        alpha, up, down, con, con_down, overload = (
            np.maximum(values[columns[name]], 0.0) if name in columns else np.zeros(len(units))
            for name in ("alpha_max", "up", "down", "delta_max", "delta_min", "overload")
        )
        alpha /= self._model.alpha_mw
        up, down = up + alpha * ranges[:, UP], down + alpha * ranges[:, DOWN]
        for island in np.flatnonzero(self.exposure.is_free[0]).tolist():
            own = (units.island == island) & ~units.is_lever
            alpha[own] = _idle_participation(units.reserve_max[own], self.scales.huge_mw)
        if (levers := units.is_lever).any():
            con[levers], con_down[levers] = np.maximum([units.p_max - p, p - units.p_min], 0.0)[:, levers]
        return Proposal(p, alpha, up, down, con, -con_down, overload)

    def reserves(self, proposal: Proposal) -> Floats:
        """Units by products."""
        held = np.column_stack([proposal.up, proposal.down, proposal.delta_max, -proposal.delta_min])
        return held * ~self.problem.units.is_lever[:, None]

    def cost(self, proposal: Proposal) -> float:
        """With a price on overloads, but none on missing reserve."""
        units, price = self.problem.units, self.problem.overload_cost
        overloads = (self.scales.overload_penalty if price is None else price) * proposal.overload.sum()
        return float(units.energy_cost(proposal.p) + (self.reserves(proposal) * units.reserve_price).sum() + overloads)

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
        """Islands by products."""
        missing, island = np.zeros((len(self.problem.balance), 4)), self.problem.units.island
        for product, columns in self._model.missing.items():
            missing[:, product] = np.bincount(island, self._optimum.values[columns], len(missing))
        return np.where(missing > CUT_TOLERANCE, missing, 0.0)

    def missing_power(self) -> Floats:
        short, surplus = self._optimum.values[self._model.unbalanced]
        return np.where(np.maximum(short, surplus) > CUT_TOLERANCE, short - surplus, 0.0)

    def prices(self, proposal: Proposal) -> Prices:
        """The program is of no more use afterwards: the costs that only broke ties would show in the prices."""
        optimum = self._optimum
        if self._model.ties:
            columns: Ints = np.concatenate([each for each, _ in self._model.ties])
            self.program.set_costs(columns, np.concatenate([costs for _, costs in self._model.ties]))
            optimum = self.program.solve() or optimum
        return master_prices(self._model, self.cuts, proposal, optimum.prices / self.scales.money)


def _idle_participation(reserve_max: Floats, huge_mw: float) -> Floats:
    """With no imbalance to share, α is free, and follows the units' ranges."""
    weights = np.minimum(reserve_max, huge_mw)
    weights = weights if weights.any() else np.ones(len(weights))
    return weights / weights.sum()
