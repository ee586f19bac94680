"""Outages by lightsim2grid's Newton solver, on the matrices that `runpp` built for the intact grid.

Its own converter refuses many elements, and has its own transformer model. This way both solve the same equations.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BS, GS
from pandapower.pypower.idx_gen import GEN_BUS
from pandapower.pypower.makeYbus import branch_vectors
from scipy.sparse import csc_matrix

from pp_wdro.ac.elements import IDLE_TABLES, PLAIN_TABLES, element_tables, in_service
from pp_wdro.ac.gates import carried_mw
from pp_wdro.ac.pf_options import MOST_ITERATIONS
from pp_wdro.ac.runpp import AcFlow, Complexes, Runpp
from pp_wdro.ac.voltage_loads import follows_voltage
from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.grid.element_lists import BRANCH_TABLES
from pp_wdro.grid.outages import Outage
from pp_wdro.grid.tables import INJECTION_SIGN, Key, Net
from pp_wdro.network.damage import Damage

# The options that at most change numbers in those matrices. Any other that is switched on leaves the work to `runpp`.
_KNOWN_OPTIONS = (
    *("trafo_model", "trafo_loading", "trafo3w_losses", "switch_rx_ratio", "consider_line_temperature"),
    *("voltage_depend_loads", "tolerance_mva", "init", "numba"),
)
_INJECTIONS = ("gen", "sgen", "load", "storage")
# Near a collapse there are two solutions, and the start decides which one is found.
_DOUBTFUL_VM_PU = 0.6
_SAME_FLOW_MVA = 1e-3
# By their names from 1.0 on, and before. Not every build has the quicker KLU.
_SOLVERS = ("NRSing_KLU", "NRSing_SparseLU", "KLUSolverSingleSlack", "SparseLUSolverSingleSlack")


def newton_solver() -> Any:
    """None without the extra `ac`. That installs lightsim2grid 0.13, but one from 1.0 on serves too."""
    try:
        from lightsim2grid import algorithm as solvers
    except ImportError:
        try:
            from lightsim2grid import solver as solvers
        except ImportError:
            return None
    return next((getattr(solvers, name) for name in _SOLVERS if hasattr(solvers, name)), None)


def has_plain_equations(net: Net) -> bool:
    """Whether the matrices, with fixed powers and voltages, are all that `runpp` solves for this net."""
    if any(value for name, value in net.user_pf_options.items() if name not in _KNOWN_OPTIONS):
        return False
    others = [name for name in element_tables() if name in net and name not in (*PLAIN_TABLES, *IDLE_TABLES)]
    return not follows_voltage(net.load).any() and not any(in_service(net[name]).any() for name in others)


class Lightsim:
    @classmethod
    def of(cls, intact: Runpp) -> Lightsim | None:
        solver = newton_solver()
        # Without a bus to solve for, pandapower builds no matrices.
        if solver is None or not has_plain_equations(intact.net) or "V" not in intact.net._ppc["internal"]:
            return None
        fast = cls(intact, solver)
        return fast if fast._repeats_intact_flow() else None

    def __init__(self, intact: Runpp, solver: Any) -> None:
        internal, network = intact.net._ppc["internal"], intact.model.network
        self._intact, self._solver = intact, solver()
        self._base, self._voltage, self._injection = internal["baseMVA"], internal["V"], internal["Sbus"]
        self._ref, self._pv, self._pq = (internal[name].astype(np.int32) for name in ("ref", "pv", "pq"))
        self._node_of_bus, count = intact.net._pd2ppc_lookups["bus"], len(self._voltage)
        self._real_nodes = np.unique(self._node_of_bus[network.node_of_bus.index[network.node_of_bus >= 0]])
        self._gens_at = np.bincount(internal["gen"][:, GEN_BUS].real.astype(int), minlength=count)

        # One more branch, with no admittance, stands for the couplers.
        branch, rows = internal["branch"], np.append(np.cumsum(internal["branch_is"]) - 1, -1)[intact.rows]
        to_to, from_from, from_to, to_from = branch_vectors(branch, len(branch))
        entries = np.column_stack([[from_from, from_to, to_from, to_to], np.zeros(4)])
        start, end = np.vstack([branch[:, [F_BUS, T_BUS]].real, [0, 0]]).astype(int).T
        cells = np.array([start, end, start, end]) * count + np.array([start, start, end, end])
        keys, place = np.unique(np.append(cells, np.arange(count) * (count + 1)), return_inverse=True)
        shunts = (internal["bus"][:, GS] + 1j * internal["bus"][:, BS]) / self._base
        self._admittances = np.zeros(len(keys), dtype=complex)
        np.add.at(self._admittances, place, np.append(entries, shunts))
        columns = np.searchsorted(keys, np.arange(count + 1) * count)
        self._matrix = csc_matrix((self._admittances.copy(), keys % count, columns), (count, count))
        self._entries, self._places = entries[:, rows], place[: cells.size].reshape(cells.shape)[:, rows]
        self._ends = np.array([start, end])[:, rows]
        self._has_our_nodes = np.array_equal(self._ends, [network.start, network.end])
        self._slack_nodes = [self._node(key) for key in sorted(intact.slacks, key=intact.slacks.__getitem__)]
        self._slack_setpoints = self._unplanned_mw(self._voltage, self._injection) - intact.flow.slack_mw

    def _repeats_intact_flow(self) -> bool:
        """It would not, if `runpp` had solved for anything that the matrices lack."""
        flow = self.flow(Outage(("intact", -1), (), (), Damage()), {})
        return flow is not None and np.allclose(flow.power, self._intact.flow.power, rtol=0, atol=_SAME_FLOW_MVA)

    def takes(self, outage: Outage) -> bool:
        gone = [*outage.members, *outage.lost]
        if outage.damage.splits or (outage.damage.cut_off and not self._has_our_nodes):
            return False
        return all(key[0] in (*BRANCH_TABLES, *_INJECTIONS) and key not in self._intact.slacks for key in gone)

    def flow(self, outage: Outage, moves: Mapping[Key, float]) -> AcFlow | None:
        """`moves` are the MW that units add to their injection. None if it finds no solution that can be trusted."""
        damage, cut_off = outage.damage, list(outage.damage.cut_off)
        opened = list({*damage.tripped, *damage.dead})
        self._matrix.data[:] = self._admittances
        np.subtract.at(self._matrix.data, self._places[:, opened], damage.share * self._entries[:, opened])
        injection, uncontrolled = self._injections(outage, moves)
        is_live = np.ones(len(injection), dtype=bool)
        is_live[cut_off] = False
        is_pv, is_pq = np.zeros((2, len(injection)), dtype=bool)
        is_pv[self._pv] = is_pq[self._pq] = True
        is_pv[uncontrolled] = False
        is_pq[uncontrolled] = True
        pv, pq = (np.flatnonzero(is_kind & is_live).astype(np.int32) for is_kind in (is_pv, is_pq))
        solver = self._solver
        weights = np.zeros(len(injection))
        weights[self._ref[0]] = 1.0
        tolerance = self._intact.net._options["tolerance_mva"]
        arguments = self._voltage.copy(), injection, self._ref[:1], weights, pv, pq, MOST_ITERATIONS, tolerance
        solver.reset()
        if not len(pv) + len(pq) or not solver.compute_pf(self._matrix, *arguments):
            return None
        voltage = np.array(solver.get_V())
        magnitudes = np.abs(voltage[self._real_nodes[is_live[self._real_nodes]]])
        if not magnitudes.min() > _DOUBTFUL_VM_PU:
            return None
        (start, end), entries = (at_ends := voltage[self._ends]), self._entries
        current = np.array([entries[0] * start + entries[1] * end, -entries[2] * start - entries[3] * end])
        power = at_ends * current.conj() * self._base
        power[:, list(damage.dead)] = 0.0
        slack_mw = self._unplanned_mw(voltage, injection) - self._slack_setpoints
        gate_mw = carried_mw(self._intact.model, power.real, self._intact.net.res_dcline, damage)
        return AcFlow(power, self._intact.scale(np.abs(at_ends)), magnitudes.min(), magnitudes.max(), slack_mw, gate_mw)

    def _unplanned_mw(self, voltage: Complexes, injection: Complexes) -> Floats:
        return (voltage * (self._matrix @ voltage).conj() - injection)[self._slack_nodes].real * self._base

    def _injections(self, outage: Outage, moves: Mapping[Key, float]) -> tuple[Complexes, Ints]:
        """In pu by node; and the nodes that have lost their last voltage control."""
        injection, gens_at = self._injection.copy(), self._gens_at.copy()
        for key, mw in moves.items():
            injection[self._node(key)] += mw / self._base
        for name, index in {*outage.members, *outage.lost}:
            if name not in _INJECTIONS or (node := self._node((name, index))) >= len(injection):
                continue
            if (row := self._intact.net[name].loc[index])["in_service"]:
                power = row["p_mw"] + (0.0 if name == "gen" else 1j * row["q_mvar"])
                injection[node] -= INJECTION_SIGN[name] * power * row["scaling"] / self._base
                gens_at[node] -= name == "gen"
        return injection, self._pv[gens_at[self._pv] == 0]

    def _node(self, key: Key) -> int:
        return int(self._node_of_bus[self._intact.net[key[0]].at[key[1], "bus"]])
