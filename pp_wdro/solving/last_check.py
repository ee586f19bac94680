"""The last check of a dispatch, which takes no solver at its word. One that fails it is never written."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Bools
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.certificate.gates import GateFlows, gate_flows
from pp_wdro.certificate.loading import WorstLoading
from pp_wdro.certificate.margins import Margins
from pp_wdro.certificate.overloads import Overloads, overloaded_states, overloads
from pp_wdro.certificate.soundness import flaws
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.errors import SolverError
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.zones import Zone
from pp_wdro.runtime.clock import Clock
from pp_wdro.solving.solve import Solved


class CheckedZone(NamedTuple):
    final: WorstLoading  # in the states that the outages end in
    at_once: WorstLoading | None  # before the operator acts; only for a curative dispatch
    gates: GateFlows | None
    overloads: Overloads
    is_overloaded: Bools  # by state
    adds_overload: Bools  # by state: it overloads a branch that the intact grid does not


class Checked(NamedTuple):
    zones: list[CheckedZone]
    risk: float  # at the dispatch's θ
    radius: float  # the largest θ at which the risk is within ε


def last_check(solved: Solved, clock: Clock) -> Checked:
    """The balance, the units' limits, the reserves and every worst loading, found afresh; and the risk."""
    model, dispatch = solved.inputs.model, solved.dispatch
    curative = bool(solved.inputs.options.curative)
    zones = [_check_zone(model, *pair, curative, clock) for pair in zip(model.zones, dispatch.zones, strict=True)]
    uncertainty = dispatch.uncertainty
    if not uncertainty.labels:
        return Checked(zones, float(any(zone.overloads.worst.any() for zone in zones)), np.nan)
    margins = Margins(dispatch.zones, uncertainty.samples, uncertainty.support, clock)
    radius = margins.certified_radius(solved.inputs.recipe.epsilon)
    return Checked(zones, margins.certified_risk(dispatch.theta), radius)


def failed_check(fault: str) -> SolverError:
    hint = "Look for extreme values among reactances, limits and costs, or use a more exact solver."
    return SolverError(f"The solver's dispatch failed the final check: {fault}. {hint}")


def _check_zone(model: GridModel, zone: Zone, dispatch: ZoneDispatch, curative: bool, clock: Clock) -> CheckedZone:
    for flaw in flaws(dispatch):
        if flaw.missed_mw > VIOLATION_MW:
            raise failed_check(f"it misses {flaw.condition} by {flaw.missed_mw:.3g} MW")

    flows, states = dispatch.flows(clock), dispatch.problem.states
    over = overloads(flows, are_expected=bool(dispatch.overload.any()))
    if dispatch.problem.overload_cost is None and over.worst.any():
        element, index = model.branch_key(zone, int(over.worst.argmax()))
        raise failed_check(f"{element} {index} is over its rating by {over.worst.max():.3g} MW")

    nominal = zone.of_branches(model.ratings.nominal)
    final = WorstLoading(flows, nominal, np.unique(states.final[~states.is_intact]))
    at_once = WorstLoading(flows, nominal, np.unique(states.at_once[~states.is_intact])) if curative else None
    adds_overload = overloaded_states(flows, np.where(over.intact == 0, over.worst, 0.0))
    gates = gate_flows(flows) if zone.gates else None
    return CheckedZone(
        final, at_once, gates, over, adds_overload | overloaded_states(flows, over.intact), adds_overload
    )
