"""Dispatch steps together: each alone first, then joined, then corrected in AC, and checked.

A plan comes this way, and so does a single dispatch with `commitment=True`, as a plan of one step.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pp_wdro.ac.loop import Correction, correct_steps
from pp_wdro.ac.preparation import ready_for_ac
from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Floats
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.diagnosis.in_ac import diagnose_in_ac, refuse_hanging_overloads
from pp_wdro.diagnosis.report import diagnose, require_bounded
from pp_wdro.diagnosis.steps import diagnose_steps, fails_alone
from pp_wdro.errors import InfeasibleDispatch, InputError
from pp_wdro.grid.horizon import KeyedHorizon, read_horizon
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.power_flow import shallow_copy
from pp_wdro.grid.tables import Findings, Net, numbers
from pp_wdro.grid.voltage_holders import voltage_note
from pp_wdro.grid.zones import Zone
from pp_wdro.horizon.soundness import flaws_across_steps
from pp_wdro.options.checked import Options
from pp_wdro.results.assembly import Commitment, checked_results, result_warnings
from pp_wdro.results.result import DispatchResult
from pp_wdro.runtime.clock import Clock
from pp_wdro.solving.context import Context
from pp_wdro.solving.inputs import Inputs, read_inputs
from pp_wdro.solving.last_check import failed_check
from pp_wdro.solving.size import require_memory_for_steps
from pp_wdro.solving.solve import Solved, has_same_shape, solve
from pp_wdro.solving.together import Plan, Together

_MANY_SETPOINTS = 5000


class StepInput(NamedTuple):
    label: Hashable
    hours: float
    net: Net
    samples: Any  # as `run_scdispatch` takes them


class StepResult(NamedTuple):
    net: Net  # the step's own, with its stores as they stand when it begins
    result: DispatchResult  # for one hour
    entries: dict[str, Any]  # the result tables
    start_cost: float
    warnings: list[str]


class StepsRun:
    """`findings` gathers the notes on the input. Unless it `is_plan`, the stores keep a single dispatch's rules."""

    def __init__(
        self,
        steps: Sequence[StepInput],
        options: Options,
        clock: Clock,
        context: Context,
        findings: Findings,
        is_plan: bool,
    ) -> None:
        self._steps = steps
        self._options = options
        self._clock = clock
        self._context = context
        self._findings = findings
        self._is_plan = is_plan
        self._nets = [step.net for step in steps]
        self._ac_nets: list[Net] = []
        self._labels = [step.label for step in steps]
        self._hours = np.array([step.hours for step in steps])

    def results(self) -> list[StepResult]:
        with self._clock.stage("grid"):
            inputs = self._read()
            models = [own.model for own in inputs]
            horizon = read_horizon(self._nets, models, self._hours, self._is_plan, self._findings)
        for message in dict.fromkeys(self._findings.warnings):
            self._context.warn(message)

        together = Together(horizon.arrays, self._options, self._clock)
        with self._clock.stage("dispatch"):
            plan = self._joined(self._each_alone(inputs, horizon, together), horizon, together)
            corrections: list[Correction | None] = [None] * len(inputs)
            if self._options.ac:
                plan, corrections = self._corrected(plan, together)
        if plan.joined.is_cut_short:
            self._clock.lift_limit()
        self._warn_of_gap(plan)
        return self._checked(plan, horizon, corrections)

    # --- Reading ---

    def _read(self) -> list[Inputs]:
        options = self._options
        inputs = []
        for step in self._steps:
            findings = Findings() if self._is_plan else self._findings
            with self._naming(step, findings):
                own = read_inputs(
                    step.net, step.samples, options, self._clock, self._context.cache, findings, self._is_plan
                )
                if options.ac:
                    self._ac_nets.append(ready_for_ac(step.net, own.model.plant_keys, findings))
                findings.raise_any()
            # The full formulation is only for the last solve.
            searching = replace(own.options, formulation="decomposed", solver=options.search_solver)
            inputs.append(replace(own, options=searching, model=_for_a_long_program(own.model, len(self._steps))))
            if len(inputs) == 1:
                require_memory_for_steps(step.net, own, len(self._steps))
        return inputs

    @contextmanager
    def _naming(self, step: StepInput, findings: Findings) -> Iterator[None]:
        """Passes a step's notes on. A fault that the first step did not have is named with its step."""
        try:
            yield
        except InputError as error:
            if step is self._steps[0]:
                raise
            where = f" (in step {step.label})"
            raise InputError(*(replace(each, message=Message(each.message, where)) for each in error.faults)) from None
        finally:
            if findings is not self._findings:
                self._findings.absorb(findings)

    # --- Solving ---

    def _each_alone(self, inputs: Sequence[Inputs], horizon: KeyedHorizon, together: Together) -> list[Solved]:
        """What binds in one step is the first guess for the next."""
        alone: list[Solved] = []
        for step, own in zip(self._steps, inputs, strict=True):
            self._clock.status = f"step {len(alone) + 1} of {len(inputs)}" if self._is_plan else ""
            like = alone[-1].dispatch if alone and has_same_shape(alone[-1].inputs.model, own.model) else None
            solved = solve(step.net, own, self._clock, self._context.cache, like)
            if not solved.dispatch.feasible:
                if alone and horizon.arrays.joins_anything and together.solver(alone).relaxation() is None:
                    raise diagnose_steps(self._nets, self._labels, alone, horizon, together)
                raise self._in_step(diagnose(step.net, solved, self._context.seeks_remedies), step)
            alone.append(solved._replace(search=replace(solved.search, like=None)))
        self._clock.status = ""
        return alone

    def _in_step(self, error: InfeasibleDispatch, step: StepInput) -> InfeasibleDispatch:
        return fails_alone(error, step.label) if self._is_plan else error

    def _joined(self, alone: list[Solved], horizon: KeyedHorizon, together: Together) -> Plan:
        plan = together.solve(alone)
        if plan is None:
            raise diagnose_steps(self._nets, self._labels, alone, horizon, together)
        for net, step in zip(self._nets, plan.steps, strict=True):
            require_bounded(net, step.inputs.model, step.dispatch)
        return self._as_requested(plan, together)

    def _as_requested(self, plan: Plan, together: Together) -> Plan:
        return together.in_full(plan) if self._options.formulation == "full" and plan.joined.feasible else plan

    def _corrected(self, dc: Plan, together: Together) -> tuple[Plan, list[Correction | None]]:
        plans = [dc]
        self._require_voltages(dc)

        def solve_again(steps: list[Solved], has_seen_outages: bool) -> list[Solved]:
            # Whole numbers are chosen again once the losses and all the offsets are known, and held while they work.
            found = together.solve(steps, plans[-1]) if has_seen_outages else None
            plans.append(self._as_requested(found or together.with_same_commitment(steps, plans[-1]), together))
            self._require_voltages(plans[-1])
            return plans[-1].steps

        corrections = correct_steps(self._ac_nets, dc.steps, solve_again, self._clock)
        for step, correction in zip(self._steps, corrections, strict=True):
            if not correction.solved.dispatch.feasible:
                error = diagnose_in_ac(step.net, correction)
                if self._is_plan:
                    error = InfeasibleDispatch(
                        Message(f"In step {step.label}: ", error.text), error.shortfalls, error.cause
                    )
                    error.step = step.label
                raise error
            refuse_hanging_overloads(step.net, correction)
        return replace(plans[-1], steps=[correction.solved for correction in corrections]), list(corrections)

    def _require_voltages(self, plan: Plan) -> None:
        for step, solved in zip(self._steps, plan.steps, strict=True):
            if note := voltage_note(step.net, solved.inputs.model):
                where = f" (in step {step.label})" if self._is_plan else ""
                raise InputError(Message(note, ", since ", Setting("ac", True), " needs that", where))

    def _warn_of_gap(self, plan: Plan) -> None:
        holds = f"It holds, but another may be up to {plan.gap:.2%} cheaper."
        if plan.joined.is_cut_short:
            self._context.warn(Message("This is the best that was found within ", Setting("time_limit"), ". ", holds))
        elif plan.gap > max(self._options.gap, 1e-6):
            self._context.warn(Message("The search ended before it had proved ", Setting("gap"), ". ", holds))

    # --- Results ---

    def _checked(self, plan: Plan, horizon: KeyedHorizon, corrections: list[Correction | None]) -> list[StepResult]:
        arrays, on = horizon.arrays, plan.joined.on
        parts = [zone for step in plan.steps for zone in step.dispatch.zones]
        for flaw in flaws_across_steps(arrays, parts, on):
            if flaw.missed_mw > VIOLATION_MW:
                raise failed_check(f"it misses {flaw.condition} by {flaw.missed_mw:.3g}")

        starts, _ = arrays.running.changes(on)
        after = arrays.stores.energy(self._hours, arrays.stores.injections(parts))
        before = np.vstack([arrays.stores.initial_mwh, after[:-1]])
        results = []
        for number, (step, solved) in enumerate(zip(self._steps, plan.steps, strict=True)):
            start_cost = float(arrays.running.start_cost[number] @ starts[number])
            started = [key for key, own in zip(horizon.running_keys, starts[number], strict=True) if own]
            hourly_start_cost = None if self._is_plan else start_cost / step.hours
            commitment = Commitment(started, hourly_start_cost, plan.gap) if self._options.commitment else None
            net = _with_energy(step.net, horizon, before[number])
            options = replace(self._options, step_minutes=60 * step.hours)
            solved = solved._replace(inputs=replace(solved.inputs, options=options))
            ac_net = self._ac_nets[number] if self._ac_nets else None
            result, entries = checked_results(net, ac_net, solved, corrections[number], self._clock, commitment)
            if self._is_plan and len(net.storage):
                entries["res_storage"] = _with_end_energy(net, entries["res_storage"], horizon, after[number])
            warnings = list(result_warnings(net, result, solved, corrections[number]))
            if note := voltage_note(net, solved.inputs.model):
                warnings.append(note)
            results.append(StepResult(net, replace(result, gap=plan.gap), entries, start_cost, warnings))
        return results


def _for_a_long_program(model: GridModel, step_count: int) -> GridModel:
    problems = [replace(zone.problem, has_angles=_needs_angles(zone, step_count)) for zone in model.zones]
    return model.with_problems(problems)


def _needs_angles(zone: Zone, step_count: int) -> bool:
    """Angles pay where there are more units than nodes, and many of them in all."""
    units = len(zone.elements)
    return units > len(zone.nodes) > 1 and units * step_count > _MANY_SETPOINTS


def _store_rows(net: Net, horizon: KeyedHorizon) -> np.ndarray:
    return net.storage.index.get_indexer([index for _, index in horizon.store_keys])


def _with_energy(net: Net, horizon: KeyedHorizon, energy: Floats) -> Net:
    changed = shallow_copy(net)
    if horizon.store_keys:
        rows, percent = _store_rows(net, horizon), numbers(net.storage, "soc_percent")
        percent[rows] = np.clip(_percent(energy, numbers(net.storage, "max_e_mwh")[rows]), 0.0, 100.0)
        changed["storage"] = net.storage.assign(soc_percent=percent)
    return changed


def _with_end_energy(net: Net, table: Any, horizon: KeyedHorizon, energy: Floats) -> Any:
    """It is NaN for a store whose energy the plan does not keep."""
    e_mwh = np.full(len(net.storage), np.nan)
    e_mwh[_store_rows(net, horizon)] = energy
    return table.assign(e_mwh=e_mwh, soc_percent=_percent(e_mwh, numbers(net.storage, "max_e_mwh")))


def _percent(energy: Floats, most: Floats) -> Floats:
    return np.divide(100 * energy, most, out=0.0 * energy, where=most > 0)
