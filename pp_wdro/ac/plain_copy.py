"""A dispatch's states as plain pandapower nets, built from the result tables as an engineer would build them.

Nothing here comes from the model that was solved: not the islands, not what an outage takes, and not the limits.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from networkx import connected_components
from pandapower.topology import create_nxgraph

from pp_wdro.ac.power_flow import MOST_SHARINGS, run_ac
from pp_wdro.ac.voltage_loads import voltage_factor
from pp_wdro.grid.element_lists import group_members
from pp_wdro.grid.power_flow import scratch_copy, shallow_copy
from pp_wdro.grid.slacks import keep_one_slack_each
from pp_wdro.grid.tables import INJECTION_SIGN, Findings, Key, Net, flags, numbers, setpoints

Tables = Mapping[str, pd.DataFrame]


class PlainFlow(NamedTuple):
    net: Net  # with the results of runpp, unless it failed
    failure: str | None
    slack_mw: dict[int, float]  # by island: what it needs beyond the plan


class PlainCopy:
    """`net` is ready for AC, and `tables` are the results that are about to be written into it."""

    def __init__(self, net: Net, tables: Tables, sharing_tolerance_mw: float) -> None:
        self._tables = tables
        self._sharing_tolerance_mw = sharing_tolerance_mw
        self._dispatched = _at_setpoints(net, tables)
        self._tidy = scratch_copy(self._dispatched)  # pandapower's graph cannot read gaps in the flags.
        self._island_of_bus = _parts(self._tidy).where(tables["res_bus"]["vm_pu"].notna(), -1)
        self._slack_of_island = keep_one_slack_each(scratch_copy(self._dispatched), self._island_of_bus).of_island
        self._intact_shares = {
            (name, index): share
            for name in INJECTION_SIGN
            for index, share in tables[f"res_{name}"].get("participation", {}).items()
            if share > 0
        }

    @property
    def slacks(self) -> list[Key]:
        return list(self._slack_of_island.values())

    def intact(self) -> PlainFlow:
        return self._flow(self._dispatched, {}, [])

    def after(self, outage: Key, acted: bool) -> PlainFlow:
        """At once, or when the operator has acted."""
        state = shallow_copy(self._dispatched)
        shares = dict(self._intact_shares)
        for row in _rows_of(self._tables["res_participation"], outage).itertuples():
            unit = row.element, row.element_index
            shares[unit] = row.participation
            _inject(state, unit, row.redispatch_mw)
        if acted:
            for row in _rows_of(self._tables["res_actions"], outage).itertuples():
                _set(state, row.element, [row.element_index], row.quantity, row.after)
        _take_out(state, outage)
        _disconnect(state, self._lost_buses(outage, shares))
        orphans = [island for island, slack in self._slack_of_island.items() if not _is_live(state, slack)]
        return self._flow(state, shares, orphans)

    def _lost_buses(self, outage: Key, shares: Mapping[Key, float]) -> list[int]:
        """What is left of an island is the part whose units balance it."""
        struck = shallow_copy(self._tidy)
        _take_out(struck, outage)
        part_of_bus = _parts(struck)[self._island_of_bus >= 0]
        share_of_part: dict[tuple[int, int], float] = defaultdict(float)
        for unit, share in shares.items():
            bus = _bus_of(struck, unit)
            share_of_part[self._island_of_bus.at[bus], part_of_bus.at[bus]] += share
        main_parts: dict[int, int] = {}
        for island, part in sorted(share_of_part, key=share_of_part.__getitem__, reverse=True):
            main_parts.setdefault(island, part)
        return part_of_bus.index[~part_of_bus.isin(main_parts.values())].tolist()

    def _flow(self, state: Net, shares: Mapping[Key, float], orphans: list[int]) -> PlainFlow:
        """In the `orphans`, which have lost their slack, the units take the change in losses by their shares."""
        island_of_bus = self._island_of_bus.where(flags(state.bus, "in_service", True), -1)
        shared = dict.fromkeys(self._slack_of_island, 0.0)
        for _ in range(MOST_SHARINGS):
            scratch = scratch_copy(state)
            failure = run_ac(scratch, keep_one_slack_each(scratch, island_of_bus))
            if failure:
                return PlainFlow(scratch, failure, {})
            beyond = _beyond_setpoints(scratch, island_of_bus)
            if all(abs(beyond[island]) < self._sharing_tolerance_mw for island in orphans):
                return PlainFlow(scratch, None, {island: mw + beyond.get(island, 0.0) for island, mw in shared.items()})
            for island in orphans:
                shared[island] += beyond[island]
            for unit, share in shares.items():
                island = island_of_bus.at[_bus_of(state, unit)]
                if share > 0 and island in orphans:
                    _inject(state, unit, share * beyond[island])
        return PlainFlow(scratch, "the units that replace the slack cannot cover the losses", {})


def _at_setpoints(net: Net, tables: Tables) -> Net:
    """Every injection as its result shows it, be it dispatched or not, and every control at its new setting."""
    dispatched = shallow_copy(net)
    for name in INJECTION_SIGN:
        table = net[name]
        result = tables[f"res_{name}"].reindex(table.index)
        columns = {column: numbers(result, column, 0.0) for column in ("p_mw", "q_mvar")}
        if name in ("gen", "ext_grid"):
            del columns["q_mvar"]
        if name == "load":  # Its result is what it takes at its voltage, and its table what it would take at 1 pu.
            vm_pu = numbers(tables["res_bus"].reindex(table["bus"]), "vm_pu", 1.0)
            columns = {column: values / voltage_factor(table, column, vm_pu) for column, values in columns.items()}
        dispatched[name] = table.assign(scaling=1.0, **columns)
        if "on" in result:
            _set(dispatched, name, result.index[~flags(result, "on", True)].tolist(), "in_service", False)
    for row in tables["res_controls"].itertuples():
        _set(dispatched, row.element, [row.element_index], row.quantity, row.after)
    return dispatched


def _take_out(state: Net, outage: Key) -> None:
    name, index = outage
    if name in ("line", "trafo") and state[name].at[index, "parallel"] > 1:
        _set(state, name, [index], "parallel", state[name].at[index, "parallel"] - 1)
        return
    for table, member in group_members(state, index, Findings()) if name == "group" else [outage]:
        _set(state, table, [member], "closed" if table == "switch" else "in_service", False)


def _disconnect(state: Net, buses: list[int]) -> None:
    """pandapower would keep a link delivering when its other end is dead."""
    if buses:
        _set(state, "bus", buses, "in_service", False)
        is_cut = state.dcline["from_bus"].isin(buses) | state.dcline["to_bus"].isin(buses)
        _set(state, "dcline", state.dcline.index[is_cut].tolist(), "in_service", False)


def _parts(net: Net) -> pd.Series:
    """For each bus, a number that it shares with all that it reaches; -1 if it is out of service."""
    graph = create_nxgraph(net, include_dclines=False, multi=False)
    part_of = {bus: number for number, buses in enumerate(connected_components(graph)) for bus in buses}
    return pd.Series([part_of.get(bus, -1) for bus in net.bus.index.tolist()], net.bus.index)


def _beyond_setpoints(solved: Net, island_of_bus: pd.Series) -> dict[int, float]:
    """By island. Only a slack can differ from its setpoint."""
    beyond: dict[int, float] = {}
    for name in ("ext_grid", "gen"):
        table = solved[name]
        slacks = table[flags(table, "in_service", True) & flags(table, "slack", name == "ext_grid")]
        excess = numbers(solved[f"res_{name}"].loc[slacks.index], "p_mw") - setpoints(slacks)
        beyond |= dict(zip(island_of_bus.loc[slacks["bus"]].tolist(), excess.tolist(), strict=True))
    beyond.pop(-1, None)
    return beyond


def _rows_of(table: pd.DataFrame, outage: Key) -> pd.DataFrame:
    table = table[table["outage_index"].to_numpy() == outage[1]]
    return table[table["outage_element"].to_numpy() == outage[0]]


def _bus_of(net: Net, unit: Key) -> int:
    return int(net[unit[0]].at[unit[1], "bus"])


def _is_live(net: Net, unit: Key) -> bool:
    own_rows = net[unit[0]].loc[[unit[1]]], net.bus.loc[[_bus_of(net, unit)]]
    return all(flags(row, "in_service", True)[0] for row in own_rows)


def _inject(net: Net, unit: Key, mw: float) -> None:
    name, index = unit
    if mw:
        _set(net, name, [index], "p_mw", net[name].at[index, "p_mw"] + INJECTION_SIGN[name] * mw)


def _set(net: Net, name: str, rows: list[int], column: str, value: float) -> None:
    """In a new table, since other copies share the present one."""
    table = net[name]
    values = flags(table, column, True) if isinstance(value, bool) else numbers(table, column)
    net[name] = table.assign(**{column: np.where(table.index.isin(rows), value, values)})
