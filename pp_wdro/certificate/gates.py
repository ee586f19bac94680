"""How far each flowgate's flow can go, in the intact grid and after outages."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Floats, Ints, largest_per_group
from pp_wdro.base.tolerances import SOLVER_MW
from pp_wdro.problem.network import SIGNS
from pp_wdro.problem.states import INTACT_STATE
from pp_wdro.screening.flows import Flows, Pairs
from pp_wdro.screening.solved_states import solved_rises


class GateFlows(NamedTuple):
    """With any offsets of the AC flows. All but the first are sides by gates, and are about the largest signed flow."""

    at_forecast: Floats
    intact: Floats
    after_outages: Floats  # minus infinity without any outage
    worst_state: Ints  # in which that is reached


def gate_flows(flows: Flows) -> GateFlows:
    gates, states = flows.network.gates, flows.network.states
    side, gate = np.indices((len(SIGNS), len(gates))).reshape(2, -1)
    flows.tighten(side, gates[gate])
    intact = _with_offsets(flows, flows.intact_pairs(side, gates[gate]), flows.peak[side, gates[gate]])
    worst = np.full((len(SIGNS), len(gates)), -np.inf)
    worst_state = np.full(worst.shape, INTACT_STATE)

    for block in solved_rises(flows, gates, np.flatnonzero(~states.is_intact)):
        side, gate, column = np.indices(block.rise.shape).reshape(3, -1)
        pairs = block.pairs(side, gate, column)
        upper = _with_offsets(flows, pairs, flows.peak[side, gates[gate]] + block.rise.ravel())
        group = side * len(gates) + gate
        # The set is asked about each side's likeliest state first, and then about those that could still beat it.
        for candidates in (largest_per_group(group, upper), np.arange(len(upper))):
            chosen = candidates[upper[candidates] > worst.ravel()[group[candidates]] + SOLVER_MW]
            mw = _with_offsets(flows, pairs[chosen], flows.maximum(pairs[chosen]))
            best = largest_per_group(group[chosen], mw)
            best = best[mw[best] > worst.ravel()[group[chosen[best]]]]
            cells = side[chosen[best]], gate[chosen[best]]
            worst[cells] = mw[best]
            worst_state[cells] = pairs.state[chosen[best]]

    at_forecast = flows.at_forecast[gates]
    if flows.problem.offsets is not None:
        at_forecast = at_forecast + flows.problem.offsets.usual[0, gates]
    return GateFlows(at_forecast, intact.reshape(worst.shape), worst, worst_state)


def _with_offsets(flows: Flows, pairs: Pairs, mw: Floats) -> Floats:
    offsets = flows.problem.offsets
    return mw if offsets is None else mw + offsets.of(flows.network.states, pairs.state, pairs.branch, pairs.side)
