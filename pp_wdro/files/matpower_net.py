"""A MATPOWER case as a pandapower net: pandapower's converter, and what it gets wrong or leaves out."""

from __future__ import annotations

import itertools

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import BR_B, BR_STATUS, F_BUS, RATE_A, RATE_C, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_I, BUS_TYPE, NONE, PQ, PV, REF
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS, PMIN
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pp_wdro.errors import InputError, listing, warn
from pp_wdro.files.matpower_case import Case
from pp_wdro.files.matpower_costs import add_costs
from pp_wdro.files.matpower_dynamics import add_dynamics
from pp_wdro.runtime.silence import no_warnings

# Stand-ins for no limit that, unlike infinity, survive in JSON.
_NO_LIMIT_MW = 1e9
_NO_LIMIT_PERCENT = 1e6
_JUST_FORWARD_MW = 1e-9


def net_from_case(case: Case) -> pp.pandapowerNet:
    """Convert a case, which is changed on the way. As in `from_mpc`, a bus's index is its number − 1."""
    bus, branch = case["bus"], case["branch"]
    bus_numbers = bus[:, BUS_I].astype(int)
    case["bus_name"] = np.array([name or str(n) for name, n in zip(case["bus_name"], bus_numbers, strict=True)], object)
    for name, ends in (("bus", 1), ("gen", 1), ("branch", 2), ("dcline", 2)):
        if name in case:
            case[name][:, :ends] -= 1
    bus[bus[:, BASE_KV] <= 0, BASE_KV] = 1  # Per-unit cases leave it 0, and any base gives the same flows.
    case["gen"][:, PMIN] = np.maximum(case["gen"][:, PMIN], -_NO_LIMIT_MW)
    limits = _prepare_ratings(branch)
    ends = pd.Index(bus[:, BUS_I]).get_indexer(branch[:, [F_BUS, T_BUS]].ravel()).reshape(-1, 2)
    _prepare_transformers(case, ends)
    order = _prepare_slacks(case, ends)

    units = {"gen": case["gen"][order], "gen_name": case["gen_name"][order]}
    with no_warnings():  # About its use of pandas.
        net = from_ppc({name: value for name, value in case.items() if name != "gencost"} | units)
    net.bus["matpower_number"] = bus_numbers
    branches = net._from_ppc_lookups["branch"]
    _turn_step_up_transformers(net, branches, bus[ends[:, 0], BASE_KV] < bus[ends[:, 1], BASE_KV])
    if any((percent != 100).any() for percent in limits.values()):
        for table, (column, percent) in itertools.product(("line", "trafo"), limits.items()):
            net[table][column] = percent[branches.element_type == table]
    elements = net._from_ppc_lookups["gen"].set_axis(order).sort_index()
    if "gencost" in case:
        add_costs(net, elements, case["gen"], case["gencost"])
    add_dynamics(net, elements, case)
    if "dcline" in case:
        _add_dc_lines(net, case)
    return net


def _prepare_transformers(case: Case, ends: np.ndarray) -> None:
    bus, branch = case["bus"], case["branch"]
    branch[branch[:, TAP] == 0, TAP] = 1
    # At ratio 1 the converter makes an impedance, which is always in service and reports no loading.
    nominal = (bus[ends[:, 0], BASE_KV] != bus[ends[:, 1], BASE_KV]) & (branch[:, TAP] == 1)
    branch[nominal, TAP] = np.nextafter(1, 2)
    # The converter would turn a transformer's charging into magnetising current, which shifts even DC flows.
    is_trafo = (branch[:, TAP] != 1) | (branch[:, SHIFT] != 0)
    half_mvar = branch[:, BR_B] * case["baseMVA"] / 2 * (is_trafo & (branch[:, BR_STATUS] != 0))
    np.add.at(bus[:, BS], ends[:, 0], half_mvar / branch[:, TAP] ** 2)
    np.add.at(bus[:, BS], ends[:, 1], half_mvar)
    branch[is_trafo, BR_B] = 0


def _prepare_slacks(case: Case, ends: np.ndarray) -> np.ndarray:
    """Give a reference bus to each island that has a running unit.

    Returns an order of the generators in which the first at each reference bus, the future ext_grid, is running.
    """
    bus, gen = case["bus"], case["gen"]
    running, kind = gen[:, GEN_STATUS] > 0, bus[:, BUS_TYPE]
    supplied = np.isin(bus[:, BUS_I], gen[running, GEN_BUS]) & (kind != NONE)
    if not supplied.any():
        raise InputError("mpc.gen has no generator in service at a bus that is not isolated")
    closed = ends[(case["branch"][:, BR_STATUS] != 0) & (kind[ends] != NONE).all(axis=1)]
    island = connected_components(coo_array((np.ones(len(closed)), closed.T), shape=(len(bus),) * 2), False)[1]
    orphaned = np.isin(island, island[supplied]) & ~np.isin(island, island[supplied & (kind == REF)])
    kind[orphaned & (kind == REF)] = PV
    # MATPOWER too falls back on the first PV bus.
    candidates = np.concatenate([np.flatnonzero(orphaned & supplied & (kind == each)) for each in (PV, PQ)])
    kind[candidates[np.unique(island[candidates], return_index=True)[1]]] = REF
    order = np.arange(len(gen))
    for reference in bus[bus[:, BUS_TYPE] == REF, BUS_I]:
        rows = np.flatnonzero(gen[:, GEN_BUS] == reference)
        order[rows] = rows[np.argsort(~running[rows], kind="stable")]
    return order


def _turn_step_up_transformers(net: pp.pandapowerNet, branches: pd.DataFrame, steps_up: np.ndarray) -> None:
    """MATPOWER's tap and shift act at the from bus. The converter puts them on the high-voltage side regardless."""
    turned = branches.element[steps_up & (branches.element_type == "trafo")].astype(int)
    net.trafo.loc[turned, "tap_side"] = "lv"
    net.trafo.loc[turned, "shift_degree"] *= -1
    net.trafo["tap_step_percent"] = net.trafo["tap_step_percent"].round(12)


def _prepare_ratings(branch: np.ndarray) -> dict[str, np.ndarray]:
    """The normal and emergency limits, in percent of RATE_A. Where that is not set, RATE_C takes its place."""
    normal, emergency = branch[:, RATE_A], branch[:, RATE_C]
    normal[np.isinf(normal)] = 0
    only_emergency = (normal == 0) & (emergency > 0) & np.isfinite(emergency)
    normal[only_emergency] = emergency[only_emergency]
    if len(rows := np.flatnonzero(only_emergency & (branch[:, BR_STATUS] != 0))):
        warn(f"mpc.branch, row {listing(rows + 1)}: RATE_C but no RATE_A, so the flow is limited only after an outage.")
    percent = 100 * np.divide(emergency, normal, out=np.ones(len(branch)), where=(normal > 0) & (emergency > 0))
    return {
        "max_loading_percent": np.where(only_emergency, _NO_LIMIT_PERCENT, 100.0),
        "max_loading_percent_nminus1": np.where(only_emergency, 100.0, np.minimum(percent, _NO_LIMIT_PERCENT)),
    }


def _add_dc_lines(net: pp.pandapowerNet, case: Case) -> None:
    # pandapower refuses two voltage setpoints at one bus, so the first in service holds: a unit's, or else a link's.
    setpoints: dict[float, float] = {}
    for units in (net.ext_grid, net.gen):
        for unit in units[units["in_service"]].itertuples():
            setpoints.setdefault(unit.bus, unit.vm_pu)
    for number, row in enumerate(case["dcline"], start=1):
        start, end, status, p_mw, _, _, _, vm_from, vm_to, p_min, p_max = row[:11]
        if status > 0:
            setpoints.setdefault(start, vm_from)
            setpoints.setdefault(end, vm_to)
        q_names = ("min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar")
        pp.create_dcline(
            net,
            int(start),
            int(end),
            **_transfer(number, p_mw, *row[15:17]),
            vm_from_pu=setpoints.get(start, vm_from),
            vm_to_pu=setpoints.get(end, vm_to),
            min_p_mw=max(p_min, -_NO_LIMIT_MW),
            max_p_mw=p_max,
            in_service=bool(status > 0),
            **dict(zip(q_names, row[11:15], strict=True)),
        )


def _transfer(number: int, sent: float, fixed_loss: float, loss_share: float) -> dict[str, float]:
    """MATPOWER's PT = PF − (LOSS0 + LOSS1 PF) holds in both directions, but pandapower starts from the sending end."""
    if sent >= 0:
        # At exactly 0, pandapower would charge the loss to the from bus.
        sent = _JUST_FORWARD_MW if sent == 0 and fixed_loss else sent
        return {"p_mw": sent, "loss_mw": fixed_loss, "loss_percent": 100 * loss_share}
    kept = 1 - loss_share
    if kept <= 0 or sent * kept >= fixed_loss:
        raise InputError(f"mpc.dcline, row {number}: with these losses, both ends would deliver power")
    return {"p_mw": sent * kept - fixed_loss, "loss_mw": fixed_loss / kept, "loss_percent": 100 * (1 - 1 / kept)}
