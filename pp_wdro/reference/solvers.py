"""Hand a CVXPY program to a solver, within the time that is left."""

from __future__ import annotations

from contextlib import nullcontext
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from pp_wdro.errors import SolverError, option_error
from pp_wdro.lp.gurobi import gurobi_env, gurobi_errors
from pp_wdro.lp.highs_process import interruptible
from pp_wdro.runtime.clock import Clock

_TIME_LIMIT_OPTIONS = {"HIGHS": "time_limit", "CLARABEL": "time_limit", "GUROBI": "TimeLimit"}


def check_solver(solver: str) -> None:
    if solver != "gurobi" and solver.upper() not in cp.installed_solvers():
        raise option_error("solver", f"CVXPY has no solver {solver!r} here; it has {', '.join(cp.installed_solvers())}")


def _try_gurobi_licence(program: Any) -> None:
    """CVXPY hides why Gurobi failed. A trivial program of the same size brings out a licence that is too small."""
    sizes = program.size_metrics
    size = max(sizes.num_scalar_variables, sizes.num_scalar_eq_constr + sizes.num_scalar_leq_constr)
    with gurobi_errors() as gurobipy:
        model = gurobipy.Model(env=gurobi_env())
        first = model.addMVar(int(size))[0]
        model.setObjective(first if program.is_lp() else first * first)
        model.optimize()


def solve_program(program: Any, solver: str, clock: Clock) -> bool:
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
                options["env"] = gurobi_env()
            solve = partial(chain.solve_via_data, program, data, solver_opts=options)
            solution = interruptible(solve) if name == "HIGHS" else solve()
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
