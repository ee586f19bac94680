"""From the inputs of each step to a solved plan. Here each step is dispatched alone, one after the other."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from pp_wdro.errors import warn
from pp_wdro.grid.power_flow import shallow_copy
from pp_wdro.grid.tables import Net, numbers
from pp_wdro.options.checked import Options
from pp_wdro.results.result import DispatchResult
from pp_wdro.run import dispatch_net
from pp_wdro.solving.context import Context


class StepInput(NamedTuple):
    label: Hashable  # profiles.index[position]
    hours: float
    net: Net  # profiles.net_at(position)
    samples: Any  # as run_scdispatch takes them, already loaded, or None


class SolvedPlan(NamedTuple):
    nets: list[Net]  # for each step a shallow copy with its inputs and all result tables
    results: list[DispatchResult]  # for each step; cost and cost_breakdown are for one hour and without starts
    start_costs: list[float]  # for each step
    gap: float  # proven relative gap; 0.0 without whole numbers
    assumptions: list[str]
    timings: dict[str, float]


def solve_plan(steps: Sequence[StepInput], options: Options) -> SolvedPlan:
    warnings: list[str] = []
    context = Context(warn=warnings.append)
    nets: list[Net] = []
    results = []
    for step in steps:
        net = shallow_copy(step.net)
        if nets and len(net.storage):
            net["storage"] = net.storage.assign(soc_percent=nets[-1].res_storage["soc_percent"].clip(0, 100))
        results.append(dispatch_net(net, step.samples, replace(options, step_minutes=60 * step.hours), context))
        most = numbers(net.storage, "max_e_mwh")
        energy = most * numbers(net.storage, "soc_percent") / 100 + step.hours * numbers(net.res_storage, "p_mw")
        net["res_storage"] = net.res_storage.assign(e_mwh=energy, soc_percent=100 * energy / most)
        nets.append(net)
    for message in dict.fromkeys(warnings):
        warn(message)
    assumptions = ["each step is dispatched alone, without ramps, efficiencies or an end level"]
    assumptions += dict.fromkeys(text for result in results for text in result.assumptions)
    return SolvedPlan(nets, results, [0.0] * len(steps), 0.0, assumptions, {})
