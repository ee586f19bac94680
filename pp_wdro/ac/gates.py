"""Flowgates in AC: what each carries in a power flow, and how far that lies from the model's flow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.tables import Key
from pp_wdro.grid.zones import Zone
from pp_wdro.network.damage import Damage
from pp_wdro.problem.network import SIGNS
from pp_wdro.problem.problem import Problem
from pp_wdro.problem.states import INTACT_STATE, NORMAL
from pp_wdro.screening.flows import Flows
from pp_wdro.screening.solved_states import solved_rises

# A state is watched once a flowgate comes within this share of its size of a limit.
_NEAR = 0.15
# A flowgate's size is at least this share of its members' ratings, and at most so many times the span of its limits.
_OF_MEMBERS, _OF_SPAN = 0.1, 100


def carried_mw(model: GridModel, power_mw: Floats, links: pd.DataFrame, damage: Damage) -> dict[Key, float]:
    """By flowgate. `power_mw` is the active part of `AcFlow.power`, and `links` is `res_dcline`."""
    gates = [gate for zone in model.zones for gate in zone.gates]
    if not gates:
        return {}
    # Where one of several circuits is lost, `power_mw` counts it as carrying what the others do.
    power_mw = power_mw.copy()
    if damage.share < 1:
        power_mw[:, list(damage.tripped)] *= 1 - damage.share
    carried = {}
    for gate in gates:
        mw = gate.weights @ power_mw[gate.ends, gate.branches]
        for link, weights in gate.links.items():
            mw += np.nan_to_num([links.at[link, "p_from_mw"], links.at[link, "p_to_mw"]]) @ weights
        carried[gate.key] = float(mw)
    return carried


def limit_sizes(problem: Problem) -> Floats:
    """By branch, the MW of which a margin is a share: its normal rating. A flowgate's limits may be 0 or negative."""
    sizes = np.nan_to_num(problem.ratings[NORMAL, 0], posinf=0.0)
    gates = problem.network.gates
    if len(gates):
        weights = abs(problem.network.factors.gate_weights)
        limits = problem.ratings[:, :, gates]
        largest_limit = np.abs(np.nan_to_num(limits, posinf=0.0)).max(axis=(0, 1), initial=1.0)
        of_members = _OF_MEMBERS * (weights @ sizes[: weights.shape[1]])
        narrowest_span = limits.sum(axis=1).min(axis=0)
        sizes[gates] = np.minimum(np.maximum(largest_limit, of_members), _OF_SPAN * np.maximum(narrowest_span, 0.0))
    return sizes


def reach_of(flows: Flows, branches: Ints, states: Ints) -> Floats:
    """Sides by sorted states by branches: a bound on the model's signed flow; minus infinity on a dead branch."""
    reach = np.repeat(flows.peak[:, None, branches], len(states), axis=1)
    for changes in solved_rises(flows, branches, states[states != INTACT_STATE]):
        reach[:, np.searchsorted(states, changes.states)] += changes.rise.transpose(0, 2, 1)
    return reach


def gate_offsets(zone: Zone, at_forecast: Flows, states: Ints, carried: Sequence[Mapping[Key, float]]) -> Floats:
    """Sides by states by gates. A gate limits active power alone, so its offset is the AC flow less the model's."""
    in_ac = np.array([[own[gate.key] for gate in zone.gates] for own in carried])
    modelled = reach_of(at_forecast, zone.problem.network.gates, states)[0]
    return SIGNS[:, None, None] * (in_ac - modelled)


def states_near_limits(flows: Flows, usual: Floats) -> Ints:
    """By the `usual` offsets, which are sides by branches, or by any of those that the dispatch was solved with."""
    problem = flows.problem
    gates, states = problem.network.gates, np.arange(len(problem.states))
    offsets = usual if problem.offsets is None else np.maximum(usual, problem.offsets.largest)
    limits = np.array([problem.stated_rating(gates, states[:, None], side) for side in range(len(SIGNS))])
    room = limits - offsets[:, None, gates] - reach_of(flows, gates, states)
    return states[(room <= _NEAR * limit_sizes(problem)[gates]).any(axis=(0, 2))]
