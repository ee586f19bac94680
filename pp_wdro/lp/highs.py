"""A model on HiGHS."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np
from scipy.sparse import csr_array

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.base.tolerances import NO_FACTOR
from pp_wdro.errors import SolverError
from pp_wdro.lp.highs_process import interruptible, own_scheduler
from pp_wdro.lp.model import Optimum, PartialBasis, SparseRows, WholeOptimum
from pp_wdro.runtime.clock import Clock

_STATUS = highspy.HighsModelStatus
# Rows × entries. Below this, a solve from scratch ends within about a second.
_LONG_SOLVE = 5e7
# The default pricing finds its weights afresh after every change, which costs more than a warm solve.
_DEVEX = 1
# A program with so many rows gets this many pivots to show that a patched basis is near its optimum.
_MANY_ROWS, _TRIAL_PIVOTS = 10_000, 1000
# Its warm solve starts afresh once its cost is so many times that of the last. That is looked at after the first few
# pivots or seconds, and then at these intervals.
_RUNAWAY, _FIRST_LOOK_SECONDS, _LOOK_SECONDS = 1000, 5.0, 60.0


class HighsModel:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._is_warm = False
        self._last_cost = np.inf
        self._is_patched = False  # whether its basis was put together from several programs
        self._highs = _silent_highs()
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, transposed: SparseRows | None = None) -> None:
        if transposed is None:
            first = self._highs.getNumCol()
            _check(self._highs.addVars(len(cost), lower, upper))
            self.set_costs(np.arange(first, first + len(cost)), cost)
        else:
            factors, rows, starts = transposed
            _check(self._highs.addCols(len(cost), cost, lower, upper, len(factors), starts[:-1], rows, factors))

    def add_rows(self, matrix: csr_array | SparseRows, rhs: Floats, equal: bool = False) -> None:
        lower = rhs if equal else np.full(len(rhs), -np.inf)
        starts = matrix.indptr[:-1]
        _check(self._highs.addRows(len(rhs), lower, rhs, len(matrix.data), starts, matrix.indices, matrix.data))

    def delete_rows(self, rows: Ints) -> None:
        _check(self._highs.deleteRows(len(rows), rows))

    def set_equalities(self, rows: Ints, rhs: Floats) -> None:
        for row, value in zip(rows.tolist(), rhs.tolist(), strict=True):
            self._highs.changeRowBounds(row, value, value)

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        _check(self._highs.changeColsCost(len(columns), columns, costs))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        _check(self._highs.changeColsBounds(len(columns), columns, lower, upper))

    def basis(self) -> Any:
        basis = self._highs.getBasis()
        return basis if basis.valid else None

    def start_from(self, parts: Sequence[tuple[PartialBasis, Ints, Ints]]) -> None:
        columns = np.full(self._highs.getNumCol(), highspy.HighsBasisStatus.kLower, dtype=object)
        rows = np.full(self._highs.getNumRow(), highspy.HighsBasisStatus.kBasic, dtype=object)
        first, first_columns, first_rows = parts[0]
        is_all = (len(first_columns), len(first_rows)) == (len(columns), len(rows))
        is_in_place = np.array_equal(first.columns, first_columns) and np.array_equal(first.rows, first_rows)
        if is_all and is_in_place and self._highs.setBasis(first.whole) == highspy.HighsStatus.kOk:
            return
        statuses: dict[int, tuple[Any, Any]] = {}  # Reading them from HiGHS is slow, so each basis is read once.
        for part, own_columns, own_rows in parts:
            if id(part.whole) not in statuses:
                statuses[id(part.whole)] = _as_array(part.whole.col_status), _as_array(part.whole.row_status)
            of_columns, of_rows = statuses[id(part.whole)]
            columns[own_columns] = of_columns[part.columns]
            rows[own_rows] = of_rows[part.rows]
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = columns.tolist(), rows.tolist()
        basis.alien = True  # So HiGHS completes it, should the parts not add up to a basis.
        self._highs.setBasis(basis)
        self._is_patched = len(statuses) > 2 and len(rows) > _MANY_ROWS

    def solve(self) -> Optimum | None:
        if self._is_patched:
            status = self._from_afar()
        elif self._is_warm and self._highs.getNumRow() > _MANY_ROWS:
            status = self._watched()
        else:
            status = self._run()
        for method in ("simplex", "ipm"):
            if status in (_STATUS.kOptimal, _STATUS.kInfeasible):
                break
            # A warm basis can be too ill-conditioned to finish from.
            self._highs.clearSolver()
            self._is_warm = False
            self._highs.setOptionValue("solver", method)
            status = self._run()
            self._highs.setOptionValue("solver", "simplex")
        if status == _STATUS.kInfeasible:
            return None
        _require_optimal(self._highs)
        self._last_cost = self._highs.getInfo().objective_function_value
        solution = self._highs.getSolution()
        return Optimum(np.array(solution.col_value), -np.array(solution.row_dual))

    def solve_whole(
        self, whole: Ints, gap: float, start: tuple[Ints, Floats] | None, seconds: float
    ) -> WholeOptimum | None:
        # A copy, since the branch and bound would discard the basis.
        highs = _silent_highs()
        _check(highs.passModel(self._highs.getLp()))
        kinds = np.full(len(whole), highspy.HighsVarType.kInteger.value, dtype=np.uint8)
        _check(highs.changeColsIntegrality(len(whole), whole, kinds))
        highs.setOptionValue("mip_rel_gap", gap)
        highs.setOptionValue("mip_abs_gap", 0.0)
        if start is not None:
            highs.setSolution(len(start[0]), start[0].astype(np.int32), start[1])
        highs.setOptionValue("time_limit", seconds)
        interruptible(highs.run, highs)
        has_solution = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        if highs.getModelStatus() != _STATUS.kTimeLimit or not has_solution:
            if self._status(highs) in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
                return None
            _require_optimal(highs)
        info = highs.getInfo()
        return WholeOptimum(np.array(highs.getSolution().col_value), info.objective_function_value, info.mip_dual_bound)

    def _from_afar(self) -> Any:
        """The parts' optima may be tens of thousands of pivots from the whole's. Interior points are then quicker."""
        self._is_patched = False
        if self._ends_soon(_TRIAL_PIVOTS, _LOOK_SECONDS):
            self._is_warm = True
            return self._status(self._highs)
        return self._afresh()

    def _watched(self) -> Any:
        """If a change makes a large program barely infeasible, the simplex method can run away and never say so.

        It then stops counting pivots and ignores `objective_bound`, so only the time can stop it.
        """
        has_ended = self._ends_soon(self._few_pivots(), _FIRST_LOOK_SECONDS)
        while not has_ended:
            self._clock.tick("")
            if self._highs.getInfo().objective_function_value > _RUNAWAY * max(abs(self._last_cost), 1.0):
                return self._afresh()
            self._limit_time(_LOOK_SECONDS)
            interruptible(self._highs.run, self._highs)
            has_ended = self._highs.getModelStatus() != _STATUS.kTimeLimit
        return self._status(self._highs)

    def _afresh(self) -> Any:
        """By presolve and interior points, which end with a basis for the next solve."""
        self._highs.clearSolver()
        self._is_warm = False
        self._highs.setOptionValue("presolve", "on")
        self._highs.setOptionValue("solver", "ipm")
        status = self._run()
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("solver", "simplex")
        return status

    def _run(self) -> Any:
        if self._highs.getNumRow() * self._highs.getNumNz() <= _LONG_SOLVE:
            self._limit_time()
            with own_scheduler():
                self._highs.run()
        elif not (self._is_warm and self._ends_soon(self._few_pivots())):
            self._limit_time()
            interruptible(self._highs.run, self._highs)
        self._is_warm = True
        return self._status(self._highs)

    def _few_pivots(self) -> int:
        return int(2 * _LONG_SOLVE / max(self._highs.getNumNz(), 1))

    def _ends_soon(self, pivots: int, seconds: float = np.inf) -> bool:
        """Most warm solves take a few iterations. A thread for each would scatter HiGHS's memory over many heaps."""
        self._limit_time(seconds)
        self._highs.setOptionValue("simplex_iteration_limit", pivots)
        with own_scheduler():
            self._highs.run()
        self._highs.setOptionValue("simplex_iteration_limit", highspy.kHighsIInf)
        return self._highs.getModelStatus() not in (_STATUS.kIterationLimit, _STATUS.kTimeLimit)

    def _limit_time(self, seconds: float = np.inf) -> None:
        # HiGHS counts its limit over all runs of one model.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + min(self._clock.remaining, seconds))

    def _status(self, highs: highspy.Highs) -> Any:
        status = highs.getModelStatus()
        if status == _STATUS.kMemoryLimit:
            raise MemoryError("in HiGHS")
        if status == _STATUS.kTimeLimit:
            raise self._clock.timeout()
        return status


def _as_array(statuses: list[Any]) -> Any:
    return np.fromiter(statuses, dtype=object, count=len(statuses))


def _silent_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", NO_FACTOR)
    return highs


def _check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS rejected the problem. Look for extreme values among limits and costs.")


def _require_optimal(highs: highspy.Highs) -> None:
    status = highs.getModelStatus()
    if status != _STATUS.kOptimal:
        raise SolverError(f"HiGHS failed numerically: {highs.modelStatusToString(status)}.")
