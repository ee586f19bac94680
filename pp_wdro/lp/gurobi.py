"""A model on Gurobi, and the one environment that serves a call."""

from __future__ import annotations

import itertools
import threading
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.base.tolerances import SOLVER_MW
from pp_wdro.errors import SolverError
from pp_wdro.lp.model import Optimum, SparseRows, WholeOptimum
from pp_wdro.runtime.clock import Clock

# Of the call under way in this thread. Gurobi's environments must not be shared between threads.
_GUROBI_SESSION = threading.local()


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


class GurobiModel:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        with gurobi_errors() as gurobipy:
            self._model = gurobipy.Model(env=gurobi_env())
            self._model.Params.FeasibilityTol = SOLVER_MW / 10
            self._model.Params.OptimalityTol = SOLVER_MW / 10
        self._columns: list[Any] = []
        self._rows: list[Any] = []
        vars(_GUROBI_SESSION).get("programs", set()).add(self)

    def dispose(self) -> None:
        self._model.dispose()

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, transposed: SparseRows | None = None) -> None:
        if transposed is None:
            self._columns += self._model.addMVar(len(cost), lb=lower, ub=upper, obj=cost).tolist()
        else:
            from gurobipy import Column

            self._model.update()
            for number, (start, stop) in enumerate(itertools.pairwise(transposed.indptr.tolist())):
                rows = [self._rows[row] for row in transposed.indices[start:stop].tolist()]
                column = Column(transposed.data[start:stop].tolist(), rows)
                self._columns.append(self._model.addVar(lower[number], upper[number], cost[number], column=column))
        self._model.update()

    def add_rows(self, matrix: csr_array | SparseRows, rhs: Floats, equal: bool = False) -> None:
        if len(rhs):
            matrix = csr_array((matrix.data, matrix.indices, matrix.indptr), (len(rhs), len(self._columns)))
            self._rows += self._model.addMConstr(matrix, None, "=" if equal else "<", rhs).tolist()

    def delete_rows(self, rows: Ints) -> None:
        for row in sorted(rows.tolist(), reverse=True):
            self._model.remove(self._rows.pop(row))

    def set_equalities(self, rows: Ints, rhs: Floats) -> None:
        for row, value in zip(rows.tolist(), rhs.tolist(), strict=True):
            self._rows[row].RHS = value

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self._set("Obj", columns, costs.tolist())

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._set("LB", columns, lower.tolist())
        self._set("UB", columns, upper.tolist())

    def basis(self) -> None:
        """Its presolve makes a cold start about as quick."""

    def start_from(self, parts: Any) -> None:
        """It is never given one."""

    def solve(self) -> Optimum | None:
        with gurobi_errors():
            if not self._is_solved(self._model):
                return None
            values = self._model.getAttr("X", self._columns)
            return Optimum(np.array(values), -np.array(self._model.getAttr("Pi", self._rows)))

    def solve_whole(
        self, whole: Ints, gap: float, start: tuple[Ints, Floats] | None, seconds: float
    ) -> WholeOptimum | None:
        self._model.update()
        # A copy, since the branch and bound would discard the basis.
        with gurobi_errors(), self._model.copy() as model:
            columns = model.getVars()
            model.setAttr("VType", [columns[column] for column in whole.tolist()], ["I"] * len(whole))
            model.Params.MIPGap = gap
            model.Params.MIPGapAbs = 0.0
            if start is not None:
                model.setAttr("Start", [columns[column] for column in start[0].tolist()], start[1].tolist())
            if not self._is_solved(model, seconds):
                return None
            return WholeOptimum(np.array(model.getAttr("X", columns)), model.ObjVal, model.ObjBound)

    def _set(self, attribute: str, columns: Ints, values: list[Any]) -> None:
        self._model.setAttr(attribute, [self._columns[column] for column in columns.tolist()], values)

    def _is_solved(self, model: Any, seconds: float = np.inf) -> bool:
        """Runs the solver. False means infeasible. With whole numbers, any solution after `seconds` counts."""
        from gurobipy import GRB

        model.Params.TimeLimit = min(seconds, self._clock.remaining)
        model.optimize()
        if model.Status == GRB.TIME_LIMIT and model.IsMIP and model.SolCount:
            return True
        if model.Status == GRB.TIME_LIMIT:
            raise self._clock.timeout()
        if model.Status == GRB.INTERRUPTED:
            raise KeyboardInterrupt
        if model.Status not in (GRB.OPTIMAL, GRB.INFEASIBLE):
            raise SolverError(f"Gurobi failed numerically, with status {model.Status}.")
        return bool(model.Status == GRB.OPTIMAL)
