"""The flow on every branch at the forecast, in the intact grid or after an outage, from a net's result tables."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.grid.tables import Findings, Key, Net, numbers
from pp_wdro.network.factors import FactorCache
from pp_wdro.problem.exposure import Exposure, Outcomes
from pp_wdro.problem.problem import Problem
from pp_wdro.problem.states import INTACT_STATE
from pp_wdro.validation.stored import StoredZone, keys_of, stored_model, stored_zone


class StateFlows(NamedTuple):
    """By branch of the DC network, in which each winding of a three-winding transformer is one."""

    mw: Floats
    is_dead: Bools
    circuits_left: Floats  # as a share: below 1 where one of several parallel circuits is lost
    level: Ints  # which of its ratings holds


class ForecastFlows:
    """`net` has passed `require_current`."""

    def __init__(self, net: Net, cache: FactorCache) -> None:
        self.model = stored_model(net, keys_of(net.res_uncertainty), Findings(), cache)
        self._forecast = numbers(net.res_uncertainty, "p_mw")
        outcomes = Outcomes.certain(self._forecast)
        self._zones = [
            stored_zone(net, self.model, zone, Exposure(zone.problem, outcomes)) for zone in self.model.zones
        ]
        self._labels = {outage.key: label for label, outage in enumerate(self.model.outages)}

    def intact(self) -> StateFlows:
        return self._in_states([INTACT_STATE] * len(self._zones))

    def after(self, outage: Key, acted: bool) -> StateFlows:
        """Once the units have responded, or once the operator has `acted` too."""
        label = self._labels[outage]
        flows = self._in_states(self.model.states_of(label, acted))
        damage = self.model.outages[label].damage
        if damage.share < 1:
            # The model gives the flow that all the circuits would carry at the same angles.
            flows.circuits_left[list(damage.tripped)] = 1 - damage.share
        return flows._replace(mw=flows.mw * flows.circuits_left)

    def _in_states(self, states: list[int]) -> StateFlows:
        count = len(self.model.network.start)
        flows = StateFlows(np.zeros(count), np.zeros(count, dtype=bool), np.ones(count), np.zeros(count, dtype=int))
        for zone, stored, state in zip(self.model.zones, self._zones, states, strict=True):
            problem = zone.problem
            real = slice(len(zone.branches))  # The problem has further branches, for splits and flowgates.
            is_dead = np.zeros(problem.branch_count, dtype=bool)
            is_dead[problem.states.dead.members(np.array([state]))[1]] = True
            flows.mw[zone.branches] = np.where(is_dead, 0.0, _zone_flows(problem, stored, self._forecast, state))[real]
            flows.is_dead[zone.branches] = is_dead[real]
            flows.level[zone.branches] = problem.states.level[state, problem.network.branch_island[real]]
        return flows


def _zone_flows(problem: Problem, stored: StoredZone, forecast: Floats, state: int) -> Floats:
    """Two solves give all branches of one state, where `screening.flows` would solve for each branch.

    F is the flow of the state's injections in the intact grid. Opening the tripped branches makes it
    F + h gain F[tripped], where column r of h is the flow of a transfer across tripped[r].
    """
    network, policies = problem.network, stored.policies
    values = network.port_values(stored.p, forecast)
    amounts = values.copy()
    amounts[network.bundle_ports] = 0.0  # They are part of the fixed flow.
    amounts[policies.units] += policies.delta[policies.row[state]]
    _, lost = problem.states.lost.members(np.array([state]))
    amounts[lost] -= values[lost]
    flows = problem.fixed_flow + network.ports.flows(amounts)

    outage = problem.states.outage[state]
    rank = network.outages.rank[outage]
    if not rank:
        return flows
    tripped = network.outages.tripped[outage, :rank]
    transfers = np.zeros(network.factors.transfers.shape[1])
    transfers[tripped] = network.outages.gain[outage, :rank, :rank] @ flows[tripped]
    return flows + network.factors.transfers.flows(transfers)
