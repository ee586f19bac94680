"""A checked dispatch as a `DispatchResult`, and what to warn about in it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.ac.findings import reactive_overloads, reactive_sentences
from pp_wdro.ac.loop import Correction
from pp_wdro.ac.second_route import confirm
from pp_wdro.base.flowgate_columns import TABLE as FLOWGATE
from pp_wdro.errors import listing, mw_text
from pp_wdro.grid.tables import Key, Net, describe
from pp_wdro.results import frames, policy_frames
from pp_wdro.results.ac_results import ac_figures, in_ac, with_unsolved
from pp_wdro.results.lost_power import coverage
from pp_wdro.results.net_tables import net_entries
from pp_wdro.results.result import DispatchResult
from pp_wdro.results.security import AC_DIVERGED, Security, security_tables
from pp_wdro.results.shedding import shedding_frame
from pp_wdro.runtime.clock import Clock
from pp_wdro.solving.last_check import last_check
from pp_wdro.solving.solve import Solved

_TAP_GAP = 1e-3


class Commitment(NamedTuple):
    started: list[Key]
    start_cost: float | None  # for one hour, like the other costs; None in a plan, which counts its starts itself
    gap: float


def checked_results(
    net: Net,
    ac_net: Net | None,
    solved: Solved,
    correction: Correction | None,
    clock: Clock,
    commitment: Commitment | None = None,
) -> tuple[DispatchResult, dict[str, Any]]:
    """The result, and the entries for the net. They exist only for a dispatch that has passed the last check."""
    with clock.stage("certificate"):
        security = security_tables(solved, last_check(solved, clock))
        if correction:
            security = in_ac(security, correction)
    with clock.stage("results"):
        result, entries = _results(net, solved, security, correction, commitment)
    if correction:
        with clock.stage("ac"):
            verdict = confirm(ac_net, entries, clock)
            if verdict.unsolved:
                result, entries = _results(
                    net, solved, with_unsolved(security, verdict.unsolved), correction, commitment
                )
        assert result.ac is not None
        result.ac["confirmed_outages"] = len(verdict.confirmed)
    return result, entries


def _results(
    net: Net, solved: Solved, security: Security, correction: Correction | None, commitment: Commitment | None
) -> tuple[DispatchResult, dict[str, Any]]:
    result = _result(net, solved, security, correction)
    if commitment is not None:
        result = _with_commitment(result, solved.inputs.model.off, commitment)
    return result, net_entries(net, solved.inputs, solved.dispatch, result, security, correction)


def _result(net: Net, solved: Solved, security: Security, correction: Correction | None) -> DispatchResult:
    inputs, dispatch, theta, calibration = solved.inputs, solved.dispatch, solved.dispatch.theta, solved.calibration
    model, labels, costs = inputs.model, inputs.uncertainty.labels, dispatch.costs
    if inputs.options.shedding_cost is None:
        del costs["shedding"], costs["armed_shedding"]
    units = frames.unit_frame(model, dispatch)
    dispatch.set.columns, dispatch.set.theta = labels, theta
    variables, constraints = np.sum([zone.size for zone in dispatch.zones], axis=0).tolist()
    return DispatchResult(
        cost=sum(costs.values()),
        cost_breakdown=costs,
        method=inputs.recipe.method if labels else "deterministic",
        epsilon=inputs.recipe.epsilon,
        theta=theta,
        confidence=inputs.options.confidence,
        sample_count=len(inputs.uncertainty.samples) if labels else 0,
        theta_curve=None if calibration is None else calibration.curve,
        certified_risk=security.risk,
        certified_theta=security.radius,
        uncertainty_set=dispatch.set if labels else None,
        units=units,
        plants=frames.plant_frame(model, dispatch, inputs.uncertainty.support),
        contingencies=security.outages,
        participation=policy_frames.participation_frame(model, dispatch),
        actions=policy_frames.action_frame(model, dispatch),
        controls=policy_frames.control_frame(model, dispatch),
        overloads=_overloads(security),
        shedding=shedding_frame(model, dispatch),
        flowgates=security.flowgates,
        unserved=model.unserved,
        binding=frames.binding_frame(model, dispatch, bool(inputs.options.curative)),
        reserve_prices=frames.reserve_price_frame(model, dispatch),
        assumptions=inputs.findings.assumptions,
        size={"variables": variables, "constraints": constraints},
        ac=ac_figures(correction, security.outages) if correction else None,
        _coverage=coverage(net, model, security.outages, units, int(security.adds_overload.sum())),
    )


def _with_commitment(result: DispatchResult, off: list[Key], commitment: Commitment) -> DispatchResult:
    keys = result.units.index
    units = result.units.assign(on=~keys.isin(off), started=keys.isin(commitment.started))
    costs = dict(result.cost_breakdown)
    if commitment.start_cost is not None:
        costs["start"] = commitment.start_cost
    return replace(result, units=units, cost=sum(costs.values()), cost_breakdown=costs, gap=commitment.gap)


def _overloads(security: Security) -> pd.DataFrame:
    """Of branches and flowgates, the worst first. A flowgate has no loading."""
    overloads = security.branches[security.branches["overload_mw"] > 0]
    if len(security.flowgates) and security.flowgates["overload_mw"].any():
        gates = security.flowgates[security.flowgates["overload_mw"] > 0]
        gates = gates.assign(element=FLOWGATE, element_index=gates.index).reindex(columns=overloads.columns)
        overloads = pd.concat([overloads, gates]) if len(overloads) else gates
    return overloads.sort_values("overload_mw", ascending=False, ignore_index=True)


def result_warnings(net: Net, result: DispatchResult, solved: Solved, correction: Correction | None) -> Iterator[str]:
    if solved.calibration is not None and solved.calibration.warning:
        yield solved.calibration.warning
    if (gap := sum(zone.tap_gap for zone in solved.dispatch.zones)) > _TAP_GAP * abs(result.cost):
        yield f"The search for whole taps was cut short. The dispatch holds, but other taps may save up to {gap:,.2f}."
    if len(result.overloads):
        worst = listing(
            f"{describe(net, (row.element, row.element_index))} by {mw_text(row.overload_mw)} MW"
            for row in result.overloads.itertuples()
        )
        what = "limits" if (result.overloads["element"] == FLOWGATE).any() else "branches"
        yield f"The dispatch is not secure. These {what} stay overloaded: {worst}"
    if len(result.shedding):
        shed, armed = (mw_text(result.shedding[column].sum()) for column in ("shed_mw", "armed_mw"))
        yield f"The dispatch holds only with load shedding: {shed} MW are shed in advance, and {armed} MW are armed."
    if correction and len(reactive := reactive_overloads(correction)):
        yield " ".join(["Reactive power causes overloads.", *reactive_sentences(net, reactive)])
    if len(diverged := result.contingencies[result.contingencies["status"] == AC_DIVERGED]):
        names = listing(describe(net, (row.element, row.element_index)) for row in diverged.itertuples())
        yield f"These outages are not secured, since the AC power flow does not converge after them: {names}"
