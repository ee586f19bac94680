"""A linear program that is changed and solved again, on HiGHS or Gurobi."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple, Protocol

import highspy
import numpy as np
from scipy.sparse import csr_array

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.errors import SolverError
from pp_wdro.lp.highs_process import interruptible, own_scheduler
from pp_wdro.runtime.clock import Clock

# Rows × entries. Below this, a solve from scratch ends within about a second.
_LONG_SOLVE = 5e7
# Of the call under way in this thread. Gurobi's environments must not be shared between threads.
_GUROBI_SESSION = threading.local()


class Optimum(NamedTuple):
    """`prices` is what one more unit on each row's right-hand side would save."""

    values: Floats
    prices: Floats


class SparseRows(NamedTuple):
    """The arrays of a `csr_array`, which takes longer to check them than a small program takes to solve."""

    data: Floats
    indices: Ints
    indptr: Ints

    @classmethod
    def of(cls, factors: Floats, columns: Ints, lengths: Ints) -> SparseRows:
        return cls(factors, columns, np.concatenate([[0], lengths.cumsum()]))


class LinearProgram(Protocol):
    """min costᵀx over bounded columns and rows A x ≤ rhs or A x = rhs."""

    def add_rows(self, matrix: csr_array | SparseRows, rhs: Floats, equal: bool = False) -> None: ...
    def delete_rows(self, rows: Ints) -> None: ...
    def set_equalities(self, rows: Ints, rhs: Floats) -> None: ...
    def set_costs(self, columns: Ints, costs: Floats) -> None: ...
    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None: ...
    def start_from(self, other: Any) -> None:
        """Take the basis of a solved program with the same shape."""

    def solve(self) -> Optimum | None:
        """The optimum, or None if the program is infeasible."""


def new_program(
    cost: Floats, lower: Floats, upper: Floats, solver: str = "highs", clock: Clock | None = None
) -> LinearProgram:
    return (_Gurobi if solver == "gurobi" else _Highs)(cost, lower, upper, clock or Clock())


class _Highs:
    def __init__(self, cost: Floats, lower: Floats, upper: Floats, clock: Clock) -> None:
        self._clock, self._is_warm = clock, False
        self._highs = highspy.Highs()
        # The default drops coefficients below 1e-9, which adds up to more than our tolerance on flows.
        for option, value in {"output_flag": False, "presolve": "off", "small_matrix_value": 1e-12}.items():
            self._highs.setOptionValue(option, value)
        # Devex. The default finds its weights afresh after every change, which costs more than a warm solve.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._check(self._highs.addVars(len(cost), lower, upper))
        self.set_costs(np.arange(len(cost)), cost)

    def _check(self, status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS rejected the problem. Look for extreme values among limits and costs.")

    def add_rows(self, matrix: csr_array | SparseRows, rhs: Floats, equal: bool = False) -> None:
        lower = rhs if equal else np.full(len(rhs), -np.inf)
        starts, entries = matrix.indptr[:-1], len(matrix.data)
        self._check(self._highs.addRows(len(rhs), lower, rhs, entries, starts, matrix.indices, matrix.data))

    def delete_rows(self, rows: Ints) -> None:
        self._check(self._highs.deleteRows(len(rows), rows))

    def set_equalities(self, rows: Ints, rhs: Floats) -> None:
        for row, value in zip(rows.tolist(), rhs.tolist(), strict=True):
            self._highs.changeRowBounds(row, value, value)

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self._check(self._highs.changeColsCost(len(columns), columns, costs))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._check(self._highs.changeColsBounds(len(columns), columns, lower, upper))

    def start_from(self, other: _Highs) -> None:
        basis = other._highs.getBasis()
        if basis.valid:
            self._highs.setBasis(basis)

    def solve(self) -> Optimum | None:
        status, self._is_warm = self._run(self._is_warm), True
        for method in ("simplex", "ipm"):
            if status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible):
                break
            # A warm basis can be too ill-conditioned to finish from.
            self._highs.clearSolver()
            self._highs.setOptionValue("solver", method)
            status = self._run(is_warm=False)
            self._highs.setOptionValue("solver", "simplex")
        if status == highspy.HighsModelStatus.kInfeasible:
            return None
        if status != highspy.HighsModelStatus.kOptimal:
            raise SolverError(f"HiGHS failed numerically: {self._highs.modelStatusToString(status)}.")
        solution = self._highs.getSolution()
        return Optimum(np.array(solution.col_value), -np.array(solution.row_dual))

    def _run(self, is_warm: bool) -> Any:
        if np.isfinite(remaining := self._clock.remaining):
            # HiGHS counts its limit over all runs of one model.
            self._highs.setOptionValue("time_limit", self._highs.getRunTime() + remaining)
        if self._highs.getNumRow() * self._highs.getNumNz() <= _LONG_SOLVE:
            with own_scheduler():
                self._highs.run()
        elif not (is_warm and self._ends_soon()):
            interruptible(self._highs.run, self._highs)
        status = self._highs.getModelStatus()
        if status == highspy.HighsModelStatus.kMemoryLimit:
            raise MemoryError("in HiGHS")
        if status == highspy.HighsModelStatus.kTimeLimit:
            raise self._clock.timeout()
        return status

    def _ends_soon(self) -> bool:
        """Most warm solves take a few iterations. A thread for each would scatter HiGHS's memory over many heaps."""
        self._highs.setOptionValue("simplex_iteration_limit", int(2 * _LONG_SOLVE / self._highs.getNumNz()))
        with own_scheduler():
            self._highs.run()
        self._highs.setOptionValue("simplex_iteration_limit", highspy.kHighsIInf)
        return self._highs.getModelStatus() != highspy.HighsModelStatus.kIterationLimit


@contextmanager
def gurobi_errors() -> Iterator[Any]:
    """Give the gurobipy module, and turn its absence and its errors into plain messages."""
    try:
        import gurobipy
    except ImportError:
        missing = " needs the gurobipy package: pip install gurobipy, or use "
        raise SolverError(Message(Setting("solver", "gurobi"), missing, Setting("solver", "highs"), ".")) from None
    try:
        yield gurobipy
    except gurobipy.GurobiError as error:
        if error.errno == gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
            too_small = (
                "The Gurobi licence is too small for this problem (the one that pip installs stops at 2000 "
                "variables or constraints). Install a full licence, or use "
            )
            raise SolverError(Message(too_small, Setting("solver", "highs"), ".")) from None
        if error.errno == gurobipy.GRB.Error.OUT_OF_MEMORY:
            raise MemoryError("in Gurobi") from None
        raise SolverError(f"Gurobi failed: {error}") from None


@contextmanager
def gurobi_session() -> Iterator[None]:
    """One environment serves all programs made inside, since each may take a licence token or a trip to its server.

    It starts on first use, and is given back at the end of the outermost session.
    """
    if vars(_GUROBI_SESSION):
        yield
        return
    with ExitStack() as ending:
        ending.callback(vars(_GUROBI_SESSION).clear)
        vars(_GUROBI_SESSION).update(ending=ending, env=None, programs=weakref.WeakSet())
        yield


def gurobi_env() -> Any:
    """The session's silent environment, or outside one a new one. Use it within `gurobi_errors`."""
    session = vars(_GUROBI_SESSION)
    if session.get("env") is not None:
        return session["env"]
    with gurobi_errors() as gurobipy:
        env = gurobipy.Env(params={"OutputFlag": 0, "DualReductions": 0})
    if session:
        session["env"] = env
        session["ending"].callback(env.dispose)
        # A traceback can keep a model alive, and with it the licence.
        session["ending"].callback(lambda: [program.dispose() for program in session["programs"]])
    return env


class _Gurobi:
    def __init__(self, cost: Floats, lower: Floats, upper: Floats, clock: Clock) -> None:
        self._clock = clock
        with gurobi_errors() as gurobipy:
            self._model = gurobipy.Model(env=gurobi_env())
            self._model.Params.FeasibilityTol = self._model.Params.OptimalityTol = 1e-8
            self._columns = self._model.addMVar(len(cost), lb=lower, ub=upper, obj=cost)
        self._rows: list[Any] = []
        vars(_GUROBI_SESSION).get("programs", set()).add(self)

    def dispose(self) -> None:
        self._model.dispose()

    def add_rows(self, matrix: csr_array | SparseRows, rhs: Floats, equal: bool = False) -> None:
        if len(rhs):
            matrix = csr_array((matrix.data, matrix.indices, matrix.indptr), (len(rhs), self._columns.size))
            self._rows += self._model.addMConstr(matrix, self._columns, "=" if equal else "<", rhs).tolist()

    def delete_rows(self, rows: Ints) -> None:
        for row in sorted(rows.tolist(), reverse=True):
            self._model.remove(self._rows.pop(row))

    def set_equalities(self, rows: Ints, rhs: Floats) -> None:
        for row, value in zip(rows.tolist(), rhs.tolist(), strict=True):
            self._rows[row].RHS = value

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self._columns[columns].Obj = costs

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._columns[columns].LB, self._columns[columns].UB = lower, upper

    def start_from(self, other: _Gurobi) -> None:
        """Gurobi's presolve makes a cold start about as quick."""

    def solve(self) -> Optimum | None:
        with gurobi_errors() as gurobipy:
            self._model.Params.TimeLimit = self._clock.remaining
            self._model.optimize()
            status, codes = self._model.Status, gurobipy.GRB
            if status == codes.INFEASIBLE:
                return None
            if status == codes.TIME_LIMIT:
                raise self._clock.timeout()
            if status == codes.INTERRUPTED:
                raise KeyboardInterrupt
            if status != codes.OPTIMAL:
                raise SolverError(f"Gurobi failed numerically, with status {status}.")
            return Optimum(np.array(self._columns.X), -np.array(self._model.getAttr("Pi", self._rows)))
