"""pandapower's own DC model of a net. Only this module touches the private API of `rundcpp`."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pypower.idx_brch import BR_X, F_BUS, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import GS, PD
from pandapower.pypower.idx_gen import GEN_BUS, PG

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.errors import InputError, SolverError, listing
from pp_wdro.grid.checks import REQUIRED, UNSUPPORTED, slack_buses
from pp_wdro.grid.full_turns import remove_full_turns
from pp_wdro.grid.step_tables import correct_step_tables
from pp_wdro.grid.tables import Key, Net, flags
from pp_wdro.grid.taps import correct_taps
from pp_wdro.grid.tidy import detach_buses_out_of_service, tidy_copy
from pp_wdro.runtime.silence import no_warnings

# Where pandapower reports each kind of branch's flow, and the sign that turns it into ours.
FLOW_RESULTS = {
    "line": ("res_line", "p_from_mw", 1.0),
    "trafo": ("res_trafo", "p_hv_mw", 1.0),
    "impedance": ("res_impedance", "p_from_mw", 1.0),
    "trafo3w_hv": ("res_trafo3w", "p_hv_mw", 1.0),
    "trafo3w_mv": ("res_trafo3w", "p_mv_mw", -1.0),
    "trafo3w_lv": ("res_trafo3w", "p_lv_mw", -1.0),
}


@dataclass(frozen=True, eq=False)
class DcNetwork:
    """The energised part of a net. Fused buses share a node, and some nodes, such as star points, have no bus.

    A branch carries susceptance × (angle at start − angle at end − shift) MW.
    """

    node_of_bus: pd.Series  # -1 for a dead bus
    element: np.ndarray  # of each branch; a winding is "trafo3w_hv", "trafo3w_mv" or "trafo3w_lv"
    index: Ints
    start: Ints
    end: Ints
    susceptance: Floats
    shift: Floats
    injection: Floats  # at each node, without the slacks
    slack_injection: Floats
    slack_nodes: Ints  # in the order of the tables, ext_grids first

    def nodes(self, buses: pd.Series) -> Ints:
        return self.node_of_bus.to_numpy()[self.node_of_bus.index.get_indexer(buses.to_numpy())]

    def energised(self, table: pd.DataFrame) -> Bools:
        return flags(table, "in_service", True) & (self.nodes(table["bus"]) >= 0)

    def key(self, branch: int) -> Key:
        return str(self.element[branch]), int(self.index[branch])


def shallow_copy(net: Net) -> Net:
    """A net that shares all tables with this one."""
    copy = pp.pandapowerNet.__new__(pp.pandapowerNet)
    vars(copy).update(vars(net))
    dict.update(copy, net)
    return copy


def without_costs(net: Net) -> Net:
    """For work that needs no costs, and so should not fail on them."""
    copy = shallow_copy(net)
    copy["poly_cost"], copy["pwl_cost"] = net.poly_cost.iloc[:0], net.pwl_cost.iloc[:0]
    return copy


def scratch_copy(net: Net) -> Net:
    """A net that pandapower may write into. Far quicker than a deep copy, and it leaves controllers alone."""
    scratch = shallow_copy(net)
    for name in REQUIRED:
        scratch[name] = tidy_copy(name, net[name])
    detach_buses_out_of_service(scratch)
    correct_taps(net, scratch)
    correct_step_tables(net, scratch)
    remove_full_turns(scratch)
    # These are all out of service, yet pandapower would fail on some, and write into others.
    for name in (*UNSUPPORTED, "bus_dc"):
        if name in net and len(net[name]):
            scratch[name] = net[name].iloc[:0].copy()
    scratch["_ppc"] = scratch["_is_elements"] = None
    pp.reset_results(scratch)
    return scratch


@contextmanager
def quiet_pandapower() -> Iterator[None]:
    """pandapower asks for numba on every run, and warns about NaN that we check for ourselves."""
    logger = logging.getLogger("pandapower.auxiliary")
    keep: Callable[[logging.LogRecord], bool] = lambda record: "numba" not in record.getMessage()  # noqa: E731
    logger.addFilter(keep)
    try:
        with no_warnings():
            yield
    finally:
        logger.removeFilter(keep)


def run_dc(scratch: Net) -> None:
    try:
        with quiet_pandapower():
            pp.rundcpp(scratch)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"pandapower's DC power flow fails on this net: {type(error).__name__}: {error}") from None


def dc_network(scratch: Net) -> DcNetwork:
    """Run the DC power flow on a scratch copy, and take its model."""
    run_dc(scratch)
    internal, lookups = scratch._ppc["internal"], scratch._pd2ppc_lookups
    bus, gen, branch = (internal[name].real for name in ("bus", "gen", "branch"))
    nodes = lookups["bus"][scratch.bus.index]
    dead = (nodes >= len(bus)) | ~flags(scratch.bus, "in_service", True)

    element = np.empty(len(internal["branch_is"]), dtype=object)
    index = np.empty(len(element), dtype=int)
    for name, (first, last) in dict(lookups["branch"]).items():
        labels = scratch[name].index.to_numpy()
        if name == "trafo3w":
            element[first:last] = np.repeat(["trafo3w_hv", "trafo3w_mv", "trafo3w_lv"], len(labels))
            index[first:last] = np.tile(labels, 3)
        else:
            element[first:last] = name
            index[first:last] = labels[scratch._impedance_bb_switches] if name == "switch" else labels

    is_slack = np.isin(np.arange(len(gen)), internal["ref_gens"])
    slack, others = (np.bincount(gen[m, GEN_BUS].astype(int), gen[m, PG], len(bus)) for m in (is_slack, ~is_slack))
    with np.errstate(divide="ignore"):
        susceptance = internal["baseMVA"] / (branch[:, BR_X] * np.where(branch[:, TAP] == 0, 1.0, branch[:, TAP]))
    node_of_bus = pd.Series(np.where(dead, -1, nodes), scratch.bus.index)
    slack_nodes = node_of_bus.to_numpy()[scratch.bus.index.get_indexer(slack_buses(scratch).astype(int))]
    network = DcNetwork(
        node_of_bus=node_of_bus,
        element=element[internal["branch_is"]],
        index=index[internal["branch_is"]],
        start=branch[:, F_BUS].astype(int),
        end=branch[:, T_BUS].astype(int),
        susceptance=susceptance,
        shift=np.radians(branch[:, SHIFT]),
        injection=others - bus[:, PD] - bus[:, GS],
        slack_injection=slack.astype(float),
        slack_nodes=slack_nodes[slack_nodes >= 0],
    )
    if len(broken := np.flatnonzero(~np.isfinite(susceptance + network.shift))):
        names = listing("{} {}".format(*network.key(int(row))) for row in broken)
        raise InputError(f"{names}: the data give no finite reactance, ratio or phase shift")
    return network


def require_same_flows(network: DcNetwork, flows: Floats, solved: Net) -> None:
    """Our flows must be those that `rundcpp` reports; anything else would make the word "secure" worthless."""
    tolerance = 1e-5 + 1e-8 * np.abs(flows).max(initial=0.0)
    for element, (table, column, sign) in FLOW_RESULTS.items():
        if not len(rows := np.flatnonzero(network.element == element)):
            continue
        reported = sign * solved[table][column].reindex(network.index[rows]).to_numpy()
        if len(wrong := np.flatnonzero(~(np.abs(reported - flows[rows]) <= tolerance))):
            first = wrong[0]
            raise SolverError(
                f"Our DC model disagrees with pandapower {pp.__version__} on {element} {network.index[rows[first]]}: "
                f"{flows[rows[first]]:.6f} MW against {reported[first]:.6f} MW. No result can be trusted."
            )
