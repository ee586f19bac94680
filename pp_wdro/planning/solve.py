"""From the inputs of each step to a solved plan."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

from pp_wdro.base.advice import Message
from pp_wdro.errors import InfeasibleDispatch, listing, warn
from pp_wdro.grid.tables import Findings, Net
from pp_wdro.lp.highs_process import own_scheduler
from pp_wdro.options.checked import Options
from pp_wdro.results.result import DispatchResult
from pp_wdro.results.snapshot import NetSnapshot
from pp_wdro.run import start_clock, write_entries
from pp_wdro.run_steps import StepInput, StepResult, StepsRun
from pp_wdro.runtime.machine import single_threaded
from pp_wdro.solving.context import Context

_MOST_WARNINGS = 4


class SolvedPlan(NamedTuple):
    nets: list[Net]  # for each step a shallow copy with its inputs and all result tables
    results: list[DispatchResult]  # for each step; cost and cost_breakdown are for one hour and without starts
    start_costs: list[float]  # for each step
    gap: float  # proven relative gap; 0.0 without whole numbers
    assumptions: list[str]
    timings: dict[str, float]


def solve_plan(steps: Sequence[StepInput], options: Options) -> SolvedPlan:
    findings = Findings()
    with findings.added_to_errors(), closing(start_clock(options)) as clock, single_threaded(), own_scheduler():
        try:
            solved = StepsRun(steps, options, clock, Context(), findings, is_plan=True).results()
        except InfeasibleDispatch as error:
            failing = next((step for step in steps if step.label == error.step), steps[0])
            error._snapshot = NetSnapshot(failing.net)
            raise
    for message in _step_warnings([step.label for step in steps], solved):
        warn(message)
    for step in solved:
        write_entries(step.net, step.entries)
    return SolvedPlan(
        nets=[step.net for step in solved],
        results=[step.result for step in solved],
        start_costs=[step.start_cost for step in solved],
        gap=solved[0].result.gap,
        assumptions=list(dict.fromkeys(findings.assumptions)),
        timings=clock.timings,
    )


def _step_warnings(labels: Sequence[Hashable], solved: Sequence[StepResult]) -> Iterator[str]:
    """Each is given once, with its steps. The summary and the table of steps have what a long list would repeat."""
    steps_of: dict[str, list[Hashable]] = {}
    for label, step in zip(labels, solved, strict=True):
        for message in step.warnings:
            steps_of.setdefault(message, []).append(label)
    messages = list(steps_of)
    for message in messages[:_MOST_WARNINGS]:
        own = steps_of[message]
        yield Message("In every step: " if len(own) == len(labels) else f"In step {listing(own, 3)}: ", message)
    others = dict.fromkeys(label for message in messages[_MOST_WARNINGS:] for label in steps_of[message])
    if others:
        yield f"There are further warnings for step {listing(others, 3)}. See each step's overloads, shedding and risk."
