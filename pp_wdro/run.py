"""`run_scdispatch`: from a net and samples to result tables."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from typing import Any, Literal

from pandapower.auxiliary import OPFNotConverged

from pp_wdro.ac.loop import correct
from pp_wdro.ac.preparation import ready_for_ac
from pp_wdro.diagnosis.in_ac import diagnose_in_ac, refuse_hanging_overloads
from pp_wdro.diagnosis.report import diagnose, require_bounded
from pp_wdro.errors import Faults, InfeasibleDispatch, InputError
from pp_wdro.grid.checks import require_net
from pp_wdro.grid.tables import Findings, Net
from pp_wdro.lp.call import one_call
from pp_wdro.lp.highs_process import own_scheduler
from pp_wdro.options.checked import Options, is_number
from pp_wdro.results.assembly import checked_results, result_warnings
from pp_wdro.results.net_tables import OCCASIONAL_TABLES
from pp_wdro.results.result import DispatchResult
from pp_wdro.results.snapshot import NetSnapshot
from pp_wdro.run_steps import StepInput, StepsRun
from pp_wdro.runtime.clock import Clock, Progress
from pp_wdro.runtime.machine import single_threaded
from pp_wdro.solving.context import Context
from pp_wdro.solving.inputs import read_inputs
from pp_wdro.solving.solve import solve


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
    islanding: str = "skip",
    step_minutes: float = 60,
    curative: bool = False,
    controls: Any = None,
    objective: str = "cost",
    commitment: bool = False,
    gap: float = 0.001,
    ac: bool = False,
    overload_cost: float | None = None,
    shedding_cost: float | None = None,
    armed_shedding_cost: float | None = None,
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
        Such as `{"line": {"index": [0, 1]}}`. The tables are those of branches and injections, "dcline", "bus" and
        "group". `{}` is the intact grid; None is every branch and conventional unit; "extended" adds every uncertain
        generator and DC line.
    islanding
        For an outage that splits an island: "skip" it and list it, or "secure" the main part.
    step_minutes
        How long a storage unit must sustain its setpoint and reserves.
    curative
        Lets the operator act after an outage. Until then, `max_loading_percent_temporary` holds.
    controls
        Phase shifters and DC links to free, such as `{"trafo": {"index": [0]}, "dcline": {"index": [0]}}`, or "all".
    objective
        "cost", or "redispatch" to pay for changes to the schedule that `rundcpp` gives for the net as it stands.
    commitment, gap
        Lets units be off, with their start costs, minimum times and ramps from the state before. The cost is then
        within the share `gap` of a proven bound.
    ac
        Schedules the losses, and corrects the limits until `runpp` holds them at the forecast, in every secured state.
    overload_cost
        A price for each MW of a branch's or flowgate's worst overload, which makes the ratings soft.
    shedding_cost, armed_shedding_cost
        A price for each MW of load that is shed in advance, which allows shedding; and one for each MW that is armed to
        go on a shortfall or after an outage, by default a tenth of that.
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
        After any of them the tables are as they were, and `net.OPF_converged` is False. Their `assumptions` hold
        the notes on the input.
    """
    keywords = {name: value for name, value in locals().items() if name not in ("net", "samples")}
    return reportable_dispatch(net, samples, Options(**keywords))


def reportable_dispatch(net: Net, samples: Any, options: Options) -> DispatchResult:
    """A user's own call. Unlike a study's many, its result or error keeps what a report needs of the net."""
    try:
        result = dispatch_net(net, samples, options, Context())
    except InfeasibleDispatch as error:
        error._snapshot = NetSnapshot(net)
        raise
    return replace(result, _snapshot=NetSnapshot(net, with_results=True))


def dispatch_net(net: Net, samples: Any, options: Options, context: Context) -> DispatchResult:
    """`run_scdispatch`, as studies call it."""
    require_net(net)
    findings = Findings()
    try:
        with findings.added_to_errors(), closing(start_clock(options)) as clock, single_threaded(), own_scheduler():
            result, entries = _dispatch(net, samples, options, clock, context, findings)
    except (InputError, OPFNotConverged):
        net.update(OPF_converged=False, converged=False)
        raise
    write_entries(net, entries)
    return result


def write_entries(net: Net, entries: dict[str, Any]) -> None:
    for name in OCCASIONAL_TABLES:
        net.pop(name, None)
    net.update(entries)


@one_call
def _dispatch(
    net: Net, samples: Any, options: Options, clock: Clock, context: Context, findings: Findings
) -> tuple[DispatchResult, dict[str, Any]]:
    if options.commitment:
        return _committed(net, samples, options, clock, context, findings)
    with clock.stage("grid"):
        inputs = read_inputs(net, samples, options, clock, context.cache, findings)
        ac_net = ready_for_ac(net, inputs.model.plant_keys, findings) if options.ac else None
        findings.raise_any()
    for message in findings.warnings:
        context.warn(message)

    with clock.stage("dispatch"):
        solved = solve(net, inputs, clock, context.cache)
        if not solved.dispatch.feasible:
            raise diagnose(net, solved, context.seeks_remedies)
        require_bounded(net, solved.inputs.model, solved.dispatch)
        correction = correct(ac_net, solved, clock) if options.ac else None
        if correction:
            solved = correction.solved
            if not solved.dispatch.feasible:
                raise diagnose_in_ac(net, correction)
            refuse_hanging_overloads(net, correction)

    result, entries = checked_results(net, ac_net, solved, correction, clock)
    for message in result_warnings(net, result, solved, correction):
        context.warn(message)
    result.timings.update({"uncertainty_set": 0.0, **clock.timings, "total": clock.elapsed})
    return result, entries


def _committed(
    net: Net, samples: Any, options: Options, clock: Clock, context: Context, findings: Findings
) -> tuple[DispatchResult, dict[str, Any]]:
    """As a plan of one step."""
    minutes = options.step_minutes if is_number(options.step_minutes, lambda value: value > 0) else Options.step_minutes
    steps = [StepInput(0, minutes / 60, net, samples)]
    (step,) = StepsRun(steps, options, clock, context, findings, is_plan=False).results()
    for message in step.warnings:
        context.warn(message)
    step.result.timings.update({"uncertainty_set": 0.0, **clock.timings, "total": clock.elapsed})
    return step.result, step.entries


def start_clock(options: Options) -> Clock:
    """Faulty options are raised later, together with the faults of the net and the samples."""
    faults = Faults()
    options.check(faults)
    if faults.found:
        return Clock()
    if options.formulation == "full":
        from pp_wdro.reference.solvers import check_solver  # CVXPY is slow to import.

        check_solver(options.solver.lower())
    return Clock(options.time_limit, options.progress)
