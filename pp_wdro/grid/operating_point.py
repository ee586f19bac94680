"""A copy of the net that stands at given outputs and settings, ready for a power flow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Floats
from pp_wdro.grid.levers import CONTROL_TABLES, with_settings
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.outages import Outage
from pp_wdro.grid.power_flow import scratch_copy, shallow_copy
from pp_wdro.grid.slacks import Slacks, keep_one_slack_each
from pp_wdro.grid.tables import INJECTION_SIGN, Key, Net, flags, numbers
from pp_wdro.problem.policies import Policies

OperatingPoint = Mapping[Key, float]  # p_mw as in each element's own table, or a transformer's tap


def operating_point(model: GridModel, values: Sequence[Floats], outcome: Floats) -> dict[Key, float]:
    """Given the values of each zone's units, and the plants' outputs."""
    point = dict(zip(model.plant_keys, outcome.tolist(), strict=True)) | model.settings(values)
    for zone, own in zip(model.zones, values, strict=True):
        for key, mw in zip(zone.keys_of(zone.elements), own[zone.elements].tolist(), strict=True):
            point[key] = INJECTION_SIGN[key[0]] * mw + 0.0
        shed = own[zone.shedding]
        loads = zone.loads[shed != 0]
        for key, demand, mw in zip(loads.keys, loads.demand.tolist(), shed[shed != 0].tolist(), strict=True):
            point[key] = point.get(key, demand) - mw
    return point


def unit_values(
    model: GridModel, p: Sequence[Floats], policies: Sequence[Policies], states: Sequence[int], error: Floats
) -> list[Floats]:
    """What each zone's units do in its state, at a forecast error."""
    values = [own.copy() for own in p]
    for problem, own, policy, state in zip(model.problems, values, policies, states, strict=True):
        shortfall = -problem.network.plant_signs @ problem.network.surviving(error[None], np.array([state]))[0]
        row = policy.row[state]
        own[policy.units] += policy.alpha[row] * shortfall[problem.units.island[policy.units]] + policy.delta[row]
    return values


def net_at(net: Net, model: GridModel, point: OperatingPoint, outage: Outage | None = None) -> Net:
    """With one slack in each island."""
    return net_and_slacks_at(net, model, point, outage)[0]


def net_and_slacks_at(
    net: Net, model: GridModel, point: OperatingPoint, outage: Outage | None = None
) -> tuple[Net, Slacks]:
    """Whatever the outage cuts off is out of service too."""
    changed = with_settings(net, {key: value for key, value in point.items() if key[0] in CONTROL_TABLES})
    changed = out_of_service(changed, model.off)
    scratch = scratch_copy(changed if outage is None else _without(changed, model, outage))
    for name in ("gen", "sgen", "storage", "load"):
        if own := {index: value for (table, index), value in point.items() if table == name}:
            table = scratch[name]
            p_mw, scaling, rows = numbers(table, "p_mw"), numbers(table, "scaling"), table.index.get_indexer(list(own))
            if "q_mvar" in table:
                q_mvar = numbers(table, "q_mvar")
                q_mvar[rows] *= scaling[rows]
                table["q_mvar"] = q_mvar
            p_mw[rows], scaling[rows] = list(own.values()), 1.0
            table["p_mw"], table["scaling"] = p_mw, scaling
    scratch.ext_grid["p_mw"] = [point.get(("ext_grid", index), 0.0) for index in scratch.ext_grid.index]
    nodes = model.network.node_of_bus
    is_live = (nodes >= 0) & flags(scratch.bus, "in_service", True)
    island_of_bus = pd.Series(np.where(is_live, model.circuit.island[nodes], -1), nodes.index)
    return scratch, keep_one_slack_each(scratch, island_of_bus)


def _without(net: Net, model: GridModel, outage: Outage) -> Net:
    struck, buses = shallow_copy(net), model.network.node_of_bus
    if outage.damage.share < 1:
        name, index = outage.key
        struck[name] = net[name].assign(parallel=numbers(net[name], "parallel") - (net[name].index == index))
        return struck
    gone = [*outage.members, *outage.lost, *(("bus", bus) for bus in buses.index[buses.isin(outage.damage.cut_off)])]
    return out_of_service(net, gone)


def out_of_service(net: Net, keys: Sequence[Key]) -> Net:
    """A net that shares all other tables with this one."""
    changed = shallow_copy(net)
    for name in {name for name, _ in keys}:
        own = net[name].index.isin([index for table, index in keys if table == name])
        changed[name] = net[name].assign(in_service=flags(net[name], "in_service", True) & ~own)
    return changed
