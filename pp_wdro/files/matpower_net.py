"""A MATPOWER case as a pandapower net: pandapower's converter, and what it gets wrong or leaves out."""

from __future__ import annotations

import warnings

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import BR_B, BR_STATUS, F_BUS, RATE_A, RATE_C, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_I, BUS_TYPE, PV, REF
from pandapower.pypower.idx_cost import COST, MODEL, NCOST, POLYNOMIAL, PW_LINEAR
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS, VG

from pp_wdro.errors import InputError, warn
from pp_wdro.files.matpower_case import Case


def net_from_case(case: Case) -> pp.pandapowerNet:
    """Convert a case, which is changed on the way. As in `from_mpc`, a bus's index is its number − 1."""
    bus, branch = case["bus"], case["branch"]
    for name, ends in (("bus", 1), ("gen", 1), ("branch", 2), ("dcline", 2)):
        if name in case:
            case[name][:, :ends] -= 1
    bus[bus[:, BASE_KV] <= 0, BASE_KV] = 1  # Per-unit cases leave it 0, and any base gives the same flows.
    branch[np.isinf(branch[:, RATE_A]), RATE_A] = 0
    ends = pd.Index(bus[:, BUS_I]).get_indexer(branch[:, [F_BUS, T_BUS]].ravel()).reshape(-1, 2)
    _prepare_transformers(case, ends)
    order = _prepare_slack(case)

    units = {"gen": case["gen"][order], "gen_name": case["gen_name"][order]}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=FutureWarning, module="pandapower")  # About its use of pandas.
        net = from_ppc({name: value for name, value in case.items() if name != "gencost"} | units)
    branches = net._from_ppc_lookups["branch"]
    _turn_step_up_transformers(net, branches, bus[ends[:, 0], BASE_KV] < bus[ends[:, 1], BASE_KV])
    _add_emergency_ratings(net, branches, branch)
    if "gencost" in case:
        _add_costs(net, net._from_ppc_lookups["gen"].set_axis(order).sort_index(), case["gencost"])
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


def _prepare_slack(case: Case) -> np.ndarray:
    """An order of the generators in which the first at each reference bus, the future ext_grid, is running."""
    bus, gen = case["bus"], case["gen"]
    running = gen[:, GEN_STATUS] > 0
    supplied = np.isin(bus[:, BUS_I], gen[running, GEN_BUS])
    if not (supplied & (bus[:, BUS_TYPE] == REF)).any():
        candidates = np.flatnonzero(supplied & (bus[:, BUS_TYPE] == PV))
        if not len(candidates):
            raise InputError("no reference or PV bus has a generator in service")
        bus[bus[:, BUS_TYPE] == REF, BUS_TYPE] = PV
        bus[candidates[0], BUS_TYPE] = REF  # MATPOWER falls back on the same bus.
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


def _add_emergency_ratings(net: pp.pandapowerNet, branches: pd.DataFrame, branch: np.ndarray) -> None:
    rated = (branch[:, RATE_A] > 0) & (branch[:, RATE_C] > 0)
    percent = 100 * np.divide(branch[:, RATE_C], branch[:, RATE_A], out=np.ones(len(branch)), where=rated)
    if (percent != 100).any():
        for table in ("line", "trafo"):
            net[table]["max_loading_percent_nminus1"] = percent[branches.element_type == table]


def _add_costs(net: pp.pandapowerNet, units: pd.DataFrame, gencost: np.ndarray) -> None:
    """Active-power costs, of mixed models and lengths. The converter takes only curves of one length."""
    faults = []
    curves, polynomials, lost = [], [], 0.0
    for number, (element, table, row) in enumerate(zip(units.element, units.element_type, gencost, strict=False), 1):
        if not table:  # The unit is at an isolated bus.
            continue
        size = int(row[NCOST]) * (2 if row[MODEL] == PW_LINEAR else 1)
        terms = row[COST : COST + size]
        if row[MODEL] not in (PW_LINEAR, POLYNOMIAL) or len(terms) < size or not np.isfinite(terms).all():
            faults.append(
                f"mpc.gencost, row {number}: needs model 1 or 2, and as many values as its fourth column says"
            )
        elif row[MODEL] == POLYNOMIAL:
            if terms[:-3].any():
                faults.append(f"mpc.gencost, row {number}: costs above second order cannot be modelled")
            polynomials.append((element, table, *np.r_[0, 0, 0, terms][-3:]))
        elif size < 4 or (np.diff(terms[::2]) <= 0).any():
            faults.append(f"mpc.gencost, row {number}: a cost curve needs two or more points of rising MW")
        else:
            power, cost = terms[::2], terms[1::2]
            slopes = np.diff(cost) / np.diff(power)
            curves.append((element, table, np.column_stack([power[:-1], power[1:], slopes]).tolist()))
            lost += (cost[0] - power[0] * slopes[0]) * net[table].in_service.at[element]
    if faults:
        raise InputError(*faults[:10])
    if curves:
        pp.create_pwl_costs(net, *map(list, zip(*curves, strict=True)), check=False)
    if polynomials:
        elements, tables, square, linear, fixed = map(list, zip(*polynomials, strict=True))
        pp.create_poly_costs(net, elements, tables, linear, cp0_eur=fixed, cp2_eur_per_mw2=square, check=False)
    if abs(lost) >= 0.005:
        warn(
            f"pandapower's piecewise-linear costs have no constant term: add {lost:.2f} to a total cost "
            "to compare it with MATPOWER's. The dispatch is the same."
        )


def _add_dc_lines(net: pp.pandapowerNet, case: Case) -> None:
    # pandapower refuses two voltage setpoints at one bus, so a generator's takes precedence.
    setpoints = dict(case["gen"][::-1, [GEN_BUS, VG]].tolist())
    for row in case["dcline"]:
        start, end, status, p_mw, _, _, _, vm_from, vm_to, p_min, p_max = row[:11]
        q_names = ("min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar")
        pp.create_dcline(
            net,
            int(start),
            int(end),
            p_mw=p_mw,
            loss_mw=row[15],
            loss_percent=100 * row[16],
            vm_from_pu=setpoints.get(start, vm_from),
            vm_to_pu=setpoints.get(end, vm_to),
            max_p_mw=max(abs(p_min), abs(p_max)),
            in_service=bool(status),
            **dict(zip(q_names, row[11:15], strict=True)),
        )
