"""Replay a dispatch and its worst states through pandapower's AC power flow."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.ac.flows import AcFlows
from pp_wdro.ac.preparation import ready_for_ac
from pp_wdro.ac.runpp import Runpp
from pp_wdro.base.arrays import Floats
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.certificate.gates import gate_flows
from pp_wdro.certificate.loading import WorstLoading
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.power_flow import FLOW_RESULTS
from pp_wdro.grid.tables import Findings, Net, numbers, table_of
from pp_wdro.grid.zones import Zone
from pp_wdro.problem.network import SIGNS
from pp_wdro.problem.states import INTACT_STATE
from pp_wdro.results.frames import stage_of
from pp_wdro.results.security import WORST, WORST_TEMPORARY
from pp_wdro.screening.flows import Flows, Pairs

WORST_STATES = 10
_TOLERANCE = 1e-6
_COLUMNS = [
    *("outage_element", "outage_index", "sample", "converged", "dc_loading_percent", "max_loading_percent"),
    *("element", "element_index", "overloads", "min_vm_pu", "max_vm_pu", "voltage_violations", "losses_mw", "failure"),
]


def ac_cases(
    net: Net, model: GridModel, flows: Sequence[Flows], forecast: Floats, samples: Floats, warn: Callable[[str], None]
) -> pd.DataFrame:
    """The forecast (sample −1), and each zone's most loaded states at the sample that is worst for them.

    Faults in the AC data are the failure of every case, since the replay in DC stands without those data.
    """
    findings = Findings()
    ac_net = ready_for_ac(net, model.plant_keys, findings)
    refusal = "; ".join(str(fault) for fault in findings.found)
    if findings.assumptions:  # A validation has no list of assumptions to hold them.
        warn("The AC spot check assumes: " + "; ".join(findings.assumptions))
    setpoints, policies = [own.p for own in flows], [own.policies for own in flows]
    at_forecast = 100 * float((np.abs(model.flows(setpoints, forecast)) / model.ratings.nominal).max(initial=0.0))
    cases = [(model.zones[0], 0, -1, at_forecast)]
    for zone, own in zip(model.zones, flows, strict=True):
        cases += [(zone, *case) for case in _worst_states(net, model, zone, own, samples)]
        known = {case[1:3] for case in cases if case[0] is zone}
        cases += [(zone, *case) for case in _worst_for_gates(model, zone, own, samples) if case[:2] not in known]
    rows, ac = [], AcFlows(ac_net, model, setpoints, policies, forecast)
    for zone, state, sample, dc_percent in cases:
        label, outcome = zone.problem.states.label[state], forecast if sample < 0 else samples[sample]
        states = model.states_of(label, zone.problem.states.acted[state])
        failure: str | None = refusal
        report = [np.nan, None, -1, *[np.nan] * 5]
        gate_excess = np.nan
        if not refusal:
            run = ac.by_runpp(label, states, outcome, shares_losses=zone.problem.offsets is not None)
            failure = run.failure
            if not failure:
                beyond = _beyond_gate_limits(run, model, states)
                gate_excess = beyond.max(initial=0.0)
                report = _report(run.net, model, states, int((beyond > VIOLATION_MW).sum()))
        key = model.outage_key(zone, state)
        rows.append((*key, sample, not failure, dc_percent, *report, failure, stage_of(zone, state), gate_excess))
    table = pd.DataFrame(rows, columns=[*_COLUMNS, "stage", "flowgate_excess_mw"])
    if not any(problem.states.is_curative for problem in model.problems):
        del table["stage"]
    if not any(zone.gates for zone in model.zones):
        del table["flowgate_excess_mw"]
    return table


def _worst_states(
    net: Net, model: GridModel, zone: Zone, flows: Flows, samples: Floats
) -> Iterator[tuple[int, int, float]]:
    problem, nominal = flows.problem, zone.of_branches(model.ratings.nominal)
    stages = [np.unique(end)[1:] for end in (problem.states.at_once, problem.states.final)][
        : problem.states.stage_count
    ]
    for number, stage in enumerate(stages):
        by_state = WorstLoading(flows, nominal, stage).by_state
        loadings = by_state[stage]
        if problem.offsets is not None:  # The dispatch knows better which states are the most loaded in AC.
            known = net.res_contingency.set_index(["element", "element_index"])
            keys = [model.outage_key(zone, state) for state in stage.tolist()]
            loadings = numbers(known.loc[keys], WORST if number == len(stages) - 1 else WORST_TEMPORARY, np.inf)
        worst = stage[np.argsort(-loadings, kind="stable")[:WORST_STATES]]
        for state in [*[0] * (number == 0), *worst.tolist()]:
            if len(alive := np.repeat(np.setdiff1d(problem.rated_branches, problem.states.dead.row(state)), 2)):
                pairs = flows.pairs(
                    problem.network.limits(alive, np.full(len(alive), state), np.tile(SIGNS, len(alive) // 2))
                )
                most_loaded = pairs[[np.argmax(flows.maximum(pairs) / nominal[alive])]]
                yield state, _worst_samples(flows, most_loaded, samples)[0], 100 * float(by_state[state])


def _worst_for_gates(model: GridModel, zone: Zone, flows: Flows, samples: Floats) -> list[tuple[int, int, float]]:
    """The flowgates' limits with the least room, intact or after their worst outage, each at its worst sample."""
    if not zone.gates:
        return []
    problem, found = flows.problem, gate_flows(flows)
    # Each is (intact, after outages) by sides by gates, flattened.
    mw = np.array([found.intact, found.after_outages]).ravel()
    state = np.array([np.full_like(found.worst_state, INTACT_STATE), found.worst_state]).ravel()
    _, side, gate = np.indices((2, *found.intact.shape)).reshape(3, -1)
    branch = problem.network.gates[gate]
    room = problem.stated_rating(branch, state, side) - mw
    tightest = np.argsort(room, kind="stable")[: min(WORST_STATES, np.isfinite(room).sum())]
    if not len(tightest):
        return []
    states = state[tightest]
    pairs = flows.pairs(problem.network.limits(branch[tightest], states, SIGNS[side[tightest]]))
    by_state = WorstLoading(flows, zone.of_branches(model.ratings.nominal), np.setdiff1d(states, INTACT_STATE)).by_state
    cases = dict.fromkeys(zip(states.tolist(), _worst_samples(flows, pairs, samples), strict=True))
    return [(own, sample, 100 * max(float(by_state[own]), 0.0)) for own, sample in cases]


def _worst_samples(flows: Flows, pairs: Pairs, samples: Floats) -> list[int]:
    """For each pair; −1 if no sample is as bad for it as the forecast."""
    heights = flows.affine(pairs)[1] @ (samples - flows.outcomes.forecast).T
    return np.where(heights.max(axis=1) >= 0, heights.argmax(axis=1), -1).tolist()


def _beyond_gate_limits(run: Runpp, model: GridModel, states: Sequence[int]) -> Floats:
    """The MW by which each flowgate is over its limit; negative within it."""
    beyond = []
    for zone, state in zip(model.zones, states, strict=True):
        for branch, gate in zip(zone.problem.network.gates, zone.gates, strict=True):
            limits = zone.problem.stated_rating(np.full(2, branch), np.full(2, state), np.arange(2))
            beyond.append((SIGNS * run.flow.gate_mw[gate.key] - limits).max())
    return np.array(beyond)


def _report(scratch: Net, model: GridModel, states: Sequence[int], overloaded_gates: int) -> list[Any]:
    network, nominal = model.network, model.ratings.nominal
    loadings, limits = np.full((2, len(nominal)), np.nan)
    for zone, state in zip(model.zones, states, strict=True):
        own = np.arange(len(zone.branches))
        limits[zone.branches] = zone.problem.stated_rating(own, np.full(len(own), state), 0)
    for element, (name, _, _) in FLOW_RESULTS.items():
        if len(rows := np.flatnonzero(network.element == element)):
            results = scratch[name].reindex(network.index[rows])
            if element == "impedance":  # pandapower gives it no loading.
                ends = [np.hypot(results[f"p_{end}_mw"], results[f"q_{end}_mvar"]) for end in ("from", "to")]
                loadings[rows] = 100 * np.maximum(*ends) / nominal[rows]
            else:
                loadings[rows] = numbers(results, "loading_percent")
    known = np.flatnonzero(np.isfinite(loadings) & np.isfinite(nominal))
    keys = [(table_of(element), index) for element, index in map(network.key, known.tolist())]
    worst = [loadings[known].max(), *keys[loadings[known].argmax()]] if len(known) else [np.nan, None, -1]
    overloads = len(
        {keys[row] for row in np.flatnonzero(loadings[known] > 100 * limits[known] / nominal[known] + _TOLERANCE)}
    )
    voltage, low, high = scratch.res_bus["vm_pu"], numbers(scratch.bus, "min_vm_pu"), numbers(scratch.bus, "max_vm_pu")
    outside = int(((voltage < low - _TOLERANCE) | (voltage > high + _TOLERANCE)).sum())
    losses = sum(scratch[f"res_{name}"]["pl_mw"].sum() for name in ("line", "trafo", "trafo3w", "impedance"))
    return [*worst, overloads + overloaded_gates, voltage.min(), voltage.max(), outside, losses]
