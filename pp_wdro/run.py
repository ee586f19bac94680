"""`run_scdispatch`: from a net and samples to result tables."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandapower.auxiliary import OPFNotConverged

from pp_wdro.clock import Clock, Progress
from pp_wdro.context import Context
from pp_wdro.dispatch.margins import Margins
from pp_wdro.dispatch.objective import Scales
from pp_wdro.dispatch.problem import Outcomes
from pp_wdro.errors import Faults, InputError, SolverError, listing
from pp_wdro.grid.checks import require_net
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.tables import Net, describe
from pp_wdro.inputs import Inputs, read_inputs
from pp_wdro.machine import single_threaded
from pp_wdro.options import Options
from pp_wdro.planning.dispatcher import Dispatch
from pp_wdro.planning.planner import Planner
from pp_wdro.planning.radius import calibrate
from pp_wdro.results import frames
from pp_wdro.results.diagnosis import diagnose
from pp_wdro.results.net_tables import net_entries
from pp_wdro.results.result import DispatchResult
from pp_wdro.results.security import check_security
from pp_wdro.uncertainty.calibration import Calibration
from pp_wdro.uncertainty.recipe import METHODS_WITH_RADIUS


def run_scdispatch(
    net: Net,
    samples: Any = None,
    *,
    sample_kind: str = "output",
    method: str = "polyset",
    epsilon: float = 0.05,
    theta: float | Literal["auto"] = "auto",
    confidence: float = 0.9,
    norm: float = 2,
    partitions: Any = "auto",
    kappa: Any = None,
    support: Any = None,
    nminus1_cases: Any = None,
    overload_cost: float | None = None,
    curtailment_cost: float | None = None,
    caps: Any = None,
    formulation: str = "decomposed",
    solver: str = "highs",
    time_limit: float | None = None,
    progress: Progress = "auto",
) -> DispatchResult:
    """Find the cheapest setpoints, reserves and participation factors that survive any single outage.

    They hold with probability 1 − `epsilon` for every distribution within the Wasserstein distance `theta` of the
    samples. The dispatch is written into the net's `res_*` tables; its input tables never change.

    Parameters
    ----------
    net
        A pandapower net.
    samples
        A row for each sample, in MW: a DataFrame or file whose columns are `sgen` indices or names; an array with a
        column for each in-service, non-controllable `sgen`; or a dict of these with the keys "sgen", "gen" and
        "load". Each element's forecast is `p_mw * scaling`. None gives the deterministic N-1 dispatch.
    sample_kind
        "output", or "error" for actual minus forecast. Errors are added to the forecast and clipped to the support.
    method
        "polyset", "boxset", "joint", "scenario" or "worst_case".
    epsilon
        The allowed probability that any limit fails in any state.
    theta
        The Wasserstein radius in MW. "auto" takes the smallest at which held-out samples show a violation probability
        of at most `epsilon`, at `confidence`.
    norm
        1, 2 or inf: how the distance between two outcomes is measured.
    partitions, kappa
        Lists of correlated columns, and the number of eigenvector slabs in each (default: its size − 1).
    support
        `(low, high)` or a `Polyhedron`. None reads `min_p_mw` and `max_p_mw`.
    nminus1_cases
        Such as `{"line": {"index": [0, 1]}}`. `{}` is the intact grid; None is every branch and conventional unit.
    overload_cost
        A price for each MW of a branch's worst overload, which makes the ratings soft.
    curtailment_cost, caps
        A price for each MW of expected spill, which lets the dispatch cap the uncertain plants. `caps` fixes those
        caps, one for each column, instead of searching for them.
    formulation, solver
        "decomposed" on "highs" or "gurobi"; or "full", the paper's dual program, on any CVXPY solver.
    time_limit, progress
        Seconds until `SolverError`; and whether to show a progress bar ("auto": on long work only).

    Raises
    ------
    InputError, InfeasibleDispatch, SolverError
        After any of them the tables are as they were, and `net.OPF_converged` is False.
    """
    keywords = {name: value for name, value in locals().items() if name not in ("net", "samples")}
    return dispatch_net(net, samples, Options(**keywords), Context())


def dispatch_net(net: Net, samples: Any, options: Options, context: Context) -> DispatchResult:
    """`run_scdispatch`, as studies call it."""
    require_net(net)
    try:
        with closing(_start_clock(options)) as clock, single_threaded():
            result, entries = _dispatch(net, samples, options, clock, context)
    except (InputError, OPFNotConverged):
        net.update(OPF_converged=False, converged=False)
        raise
    net.update(entries)
    return result


def _dispatch(
    net: Net, samples: Any, options: Options, clock: Clock, context: Context
) -> tuple[DispatchResult, dict[str, Any]]:
    with clock.stage("grid"):
        inputs = read_inputs(net, samples, options, clock, context.cache)
    model, has_samples = inputs.model, bool(inputs.uncertainty.labels)
    for message in inputs.findings.warnings:
        context.warn(message)

    with clock.stage("dispatch"):
        planner = Planner(model.problems, inputs.uncertainty, inputs.recipe, options, clock, inputs.fixed_caps)
        theta, calibration = 0.0 if options.theta == "auto" or not has_samples else float(options.theta), None
        if options.theta == "auto" and inputs.recipe.method in METHODS_WITH_RADIUS:
            calibration = calibrate(planner)
            theta = calibration.theta
        dispatch = _solve_in_full(planner, theta) if options.formulation == "full" else planner.best(theta)
        if not dispatch.feasible:
            raise diagnose(net, model, planner, dispatch, theta, calibration, context.seeks_remedies)
        _require_bounded(net, model, dispatch)

    with clock.stage("certificate"):
        branches, outages = check_security(model, dispatch, clock)
        risk = float(branches["overload_mw"].any())
        if has_samples:
            capped = dispatch.uncertainty
            risk = Margins(dispatch.islands, capped.samples, capped.support, clock).certified_risk(theta)

    with clock.stage("results"):
        result = _result(inputs, dispatch, theta, calibration, risk, branches, outages)
        entries = net_entries(net, model, dispatch, result, branches)
    for message in _warnings(net, result, calibration):
        context.warn(message)
    result.timings.update({"uncertainty_set": 0.0, **clock.timings, "total": clock.elapsed})
    return result, entries


def _start_clock(options: Options) -> Clock:
    """Faulty options are raised later, together with the faults of the net and the samples."""
    faults = Faults()
    options.check(faults)
    if faults.found:
        return Clock()
    if options.formulation == "full":
        from pp_wdro.dispatch.full import check_solver  # CVXPY is slow to import.

        check_solver(options.solver.lower())
    return Clock(options.time_limit, options.progress)


def _solve_in_full(planner: Planner, theta: float) -> Dispatch:
    """The joint set and the caps come from the decomposed solver's searches, and so does any diagnosis."""
    from pp_wdro.dispatch.full import solve_full

    if planner.recipe.method == "joint" or planner.chooses_caps:
        if not (searched := planner.best(theta)).feasible:
            return searched
        uncertainty, chosen = searched.uncertainty, searched.set
    else:
        uncertainty, chosen = planner.capped, planner.build_set(planner.capped, theta)
    outcomes, islands = Outcomes(chosen, uncertainty.forecast), []
    for problem in planner.problems:
        if (solution := solve_full(problem, outcomes, planner.options.solver.lower(), planner.clock)) is None:
            if (failed := planner.best(theta)).feasible:
                raise SolverError("The full formulation was found infeasible, but the decomposed one is not.")
            return failed
        islands.append(solution)
    return Dispatch(islands, uncertainty, chosen, planner.dispatcher.spill_price * float(uncertainty.spill.sum()))


def _require_bounded(net: Net, model: GridModel, dispatch: Dispatch) -> None:
    runaway = [
        describe(net, island.unit_keys[unit])
        for island, solution in zip(model.islands, dispatch.islands, strict=True)
        for unit in np.flatnonzero(np.abs(solution.p) > 0.99 * Scales.of(solution.problem, solution.outcomes).huge_mw)
    ]
    if runaway:
        raise InputError(
            f"the problem is unbounded: the cost falls without end as {listing(runaway)} trade power. "
            "Give them min_p_mw and max_p_mw"
        )


def _result(
    inputs: Inputs,
    dispatch: Dispatch,
    theta: float,
    calibration: Calibration | None,
    risk: float,
    branches: pd.DataFrame,
    outages: pd.DataFrame,
) -> DispatchResult:
    model, labels, costs = inputs.model, inputs.uncertainty.labels, dispatch.costs
    dispatch.set.columns, dispatch.set.theta = labels, theta
    variables, constraints = np.sum([island.size for island in dispatch.islands], axis=0).tolist()
    overloads = branches[branches["overload_mw"] > 0]
    return DispatchResult(
        cost=sum(costs.values()),
        cost_breakdown=costs,
        method=inputs.recipe.method if labels else "deterministic",
        epsilon=inputs.recipe.epsilon,
        theta=theta,
        confidence=inputs.options.confidence,
        sample_count=len(inputs.uncertainty.samples) if labels else 0,
        theta_curve=None if calibration is None else calibration.curve,
        certified_risk=risk,
        uncertainty_set=dispatch.set if labels else None,
        units=frames.unit_frame(model, dispatch),
        plants=frames.plant_frame(model, dispatch),
        contingencies=outages,
        participation=frames.participation_frame(model, dispatch),
        overloads=overloads.sort_values("overload_mw", ascending=False, ignore_index=True),
        unserved=model.unserved,
        binding=frames.binding_frame(model, dispatch),
        reserve_prices=frames.reserve_price_frame(dispatch),
        assumptions=inputs.findings.assumptions,
        size={"variables": variables, "constraints": constraints},
    )


def _warnings(net: Net, result: DispatchResult, calibration: Calibration | None) -> Iterator[str]:
    if calibration is not None and calibration.warning:
        yield calibration.warning
    if len(result.overloads):
        worst = listing(
            f"{describe(net, (row.element, row.element_index))} by {row.overload_mw:.3g} MW"
            for row in result.overloads.itertuples()
        )
        yield f"The dispatch is not secure. These branches stay overloaded: {worst}"
