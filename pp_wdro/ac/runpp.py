"""One AC power flow by pandapower, read back for the branches of our model. It uses the private API of `runpp`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pandapower.pypower.idx_brch import F_BUS, PF, PT, QF, QT, T_BUS
from pandapower.pypower.idx_bus import BASE_KV, VM

from pp_wdro.ac.gates import carried_mw
from pp_wdro.ac.power_flow import run_ac
from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.operating_point import net_and_slacks_at
from pp_wdro.grid.outages import Outage
from pp_wdro.grid.tables import Key, Net, numbers, setpoints
from pp_wdro.network.damage import Damage

Complexes = NDArray[np.complex128]
_WINDINGS = ("hv", "mv", "lv")


class AcFlow(NamedTuple):
    """Arrays are ends by the network's branches. Where one of several circuits is lost, each counts as the rest do."""

    power: Complexes  # MVA from start to end
    scale: Floats  # turns MVA into the MW that give the same loading at nominal voltage; 0 at an end with no rating
    lowest_vm: float
    highest_vm: float
    slack_mw: Floats  # by island: what its slack gives beyond its setpoint
    gate_mw: dict[Key, float]


class Runpp:
    """`net` is a copy at the operating point, with the results. `failure` says why there are none."""

    def __init__(self, net: Net, model: GridModel, point: Mapping[Key, float], outage: Outage | None = None) -> None:
        self.model = model
        self._outage = outage
        self.net, slacks = net_and_slacks_at(net, model, point, outage)
        self.slacks = {key: island for island, key in slacks.of_island.items()}  # with their islands
        self.failure = run_ac(self.net, slacks)

    @cached_property
    def rows(self) -> Ints:
        """Of our branches, among pandapower's; -1 for a coupler, which it fuses."""
        network, rows = self.model.network, np.full(len(self.model.network.start), -1)
        for name, (first, _) in dict(self.net._pd2ppc_lookups["branch"]).items():
            labels = self.net[name].index
            labels = labels[self.net._impedance_bb_switches] if name == "switch" else labels
            for number, element in enumerate([f"{name}_{side}" for side in _WINDINGS] if name == "trafo3w" else [name]):
                place = labels.get_indexer(network.index[own := network.element == element])
                rows[own] = np.where(place < 0, -1, first + number * len(labels) + place)
        return rows

    @cached_property
    def _ends(self) -> Ints:
        return self._of_branches(F_BUS, T_BUS).astype(int)

    @cached_property
    def scaling(self) -> tuple[Floats, Bools]:
        """What `AcFlow.scale` is at 1 pu, and the branches that are rated by current."""
        net, network = self.net, self.model.network
        base_kv = net._ppc["bus"][self._ends, BASE_KV].real
        rated_kv, by_current = base_kv.copy(), network.element == "line"
        rated_kv[1, by_current] = base_kv[0, by_current]
        windings = [("trafo", 0, "hv"), ("trafo", 1, "lv"), *((f"trafo3w_{s}", int(s != "hv"), s) for s in _WINDINGS)]
        for element, end, side in windings:
            if (own := network.element == element).any():
                if element != "trafo":
                    rated_kv[1 - end, own] = 0.0
                if net._options["trafo_loading"] == "current":
                    by_current |= own
                    rated_kv[end, own] = net[element.partition("_")[0]].loc[network.index[own], f"vn_{side}_kv"]
        return rated_kv / base_kv, by_current

    def scale(self, vm_pu: Floats) -> Floats:
        weights, by_current = self.scaling
        return weights / np.where(by_current & (vm_pu > 0), vm_pu, 1.0)

    @cached_property
    def flow(self) -> AcFlow:
        power = np.nan_to_num(self._of_branches(PF, PT) + 1j * self._of_branches(QF, QT)) * [[1], [-1]]
        damage = Damage() if self._outage is None else self._outage.damage
        if damage.share < 1:
            power[:, list(damage.tripped)] /= 1 - damage.share
        gate_mw = carried_mw(self.model, power.real, self.net.res_dcline, damage)
        voltage, scale = self.net.res_bus["vm_pu"], self.scale(self.net._ppc["bus"][self._ends, VM].real)
        return AcFlow(power, scale, float(voltage.min()), float(voltage.max()), self._slack_mw(), gate_mw)

    def _islands(self, table: Net) -> Ints:
        return self.model.circuit.island[self.model.network.nodes(table["bus"])]

    def _slack_mw(self) -> Floats:
        beyond = np.zeros(len(self.model.circuit.references))
        for name in ("ext_grid", "gen"):
            table = self.net[name][self.model.network.energised(self.net[name])]
            table = table[self.net.res_bus["vm_pu"].loc[table["bus"]].notna().to_numpy()]
            given = numbers(self.net[f"res_{name}"].loc[table.index], "p_mw", 0.0)
            np.add.at(beyond, self._islands(table), given - setpoints(table))
        return beyond

    def _of_branches(self, *columns: int) -> Floats:
        branch = self.net._ppc["branch"][:, list(columns)].real
        return np.vstack([branch, np.zeros(len(columns))])[self.rows].T
