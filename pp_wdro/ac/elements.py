"""The element tables that AC flows know, and faults in the columns that only those flows read."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.network_structure import get_structure_dict

from pp_wdro.ac.voltage_loads import PERCENT_COLUMNS
from pp_wdro.base.arrays import Bools
from pp_wdro.errors import listing
from pp_wdro.grid.checks import UNSUPPORTED
from pp_wdro.grid.tables import Findings, Net, flags, numbers
from pp_wdro.options.checked import is_number

# These come to no more than admittances, fixed powers and fixed voltages.
PLAIN_TABLES = (
    *("bus", "switch", "line", "trafo", "trafo3w", "impedance", "dcline"),
    *("ext_grid", "gen", "sgen", "load", "storage", "motor", "ward", "xward", "shunt"),
)
# These add equations of their own to the Newton iteration.
COMPENSATOR_TABLES = ("svc", "ssc")
# Our flows read none of these. A bus_dc matters only through elements that are refused.
IDLE_TABLES = ("bus_dc", "controller", "group", "measurement", "poly_cost", "pwl_cost")

# An element in service must have a finite number in these.
_REQUIRED = {
    "line": ("r_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "impedance": ("rft_pu", "rtf_pu", "xtf_pu", "gf_pu", "bf_pu", "gt_pu", "bt_pu"),
    "xward": ("r_ohm",),
    "svc": ("x_l_ohm", "x_cvar_ohm", "set_vm_pu", "thyristor_firing_angle_degree"),
    "ssc": ("r_ohm", "x_ohm", "set_vm_pu", "vm_internal_pu", "va_internal_degree"),
}
_VOLTAGES = {
    **dict.fromkeys(("ext_grid", "gen", "xward"), ("vm_pu",)),
    **dict.fromkeys(COMPENSATOR_TABLES, ("set_vm_pu",)),
    "dcline": ("vm_from_pu", "vm_to_pu"),
}
# A gap in these means pandapower's default: no reactive power, and 1 pu.
_DEFAULTED = {
    **dict.fromkeys(("sgen", "load", "storage", "shunt"), ("q_mvar",)),
    **dict.fromkeys(("ext_grid", "gen"), ("vm_pu",)),
    "dcline": ("vm_from_pu", "vm_to_pu"),
    "ward": ("qs_mvar", "qz_mvar"),
    "xward": ("qs_mvar", "qz_mvar", "vm_pu"),
    "motor": ("cos_phi",),
}
# (table, the column of its bus, the column of its setpoint)
_VOLTAGE_CONTROLS = (
    ("ext_grid", "bus", "vm_pu"),
    ("gen", "bus", "vm_pu"),
    ("dcline", "from_bus", "vm_from_pu"),
    ("dcline", "to_bus", "vm_to_pu"),
    ("svc", "bus", "set_vm_pu"),
    ("ssc", "bus", "set_vm_pu"),
)
_REACTIVE_RANGES = (
    ("gen", "min_q_mvar", "max_q_mvar"),
    ("sgen", "min_q_mvar", "max_q_mvar"),
    ("dcline", "min_q_from_mvar", "max_q_from_mvar"),
    ("dcline", "min_q_to_mvar", "max_q_to_mvar"),
)
_NEEDED = "must be a finite number for an AC power flow"


@functools.cache
def element_tables() -> list[str]:
    """All that the installed pandapower has."""
    structure = get_structure_dict()
    return [name for name in structure if isinstance(structure[name], dict) and not name.startswith(("_", "res_"))]


def check_elements(net: Net, options: Mapping[str, Any], node_of_bus: pd.Series, findings: Findings) -> None:
    """`net` has passed `check_net`. Fused buses share a node, and that of a dead bus is -1."""
    for name in element_tables():
        if name in net and name not in (*PLAIN_TABLES, *COMPENSATOR_TABLES, *IDLE_TABLES, *UNSUPPORTED):
            rows = net[name].index[in_service(net[name])]
            findings.add_rows(rows, "this kind of element is not known to the AC flows. Take it out of service", name)
    _check_numbers(net, findings)
    _check_voltage_controls(net, node_of_bus, findings)
    if options.get("voltage_depend_loads", True):
        _check_load_shares(net.load, findings)
    if options.get("enforce_q_lims"):
        _check_reactive_limits(net, findings)
    _check_temperatures(net.line, options, findings)
    for name in COMPENSATOR_TABLES:
        holding = net[name].index[in_service(net[name]) & flags(net[name], "controllable", True)]
        findings.assume(name, holding, "as in runpp, it holds set_vm_pu whatever reactive power that takes")
    if "controller" in net:
        running = net.controller.index[in_service(net.controller)]
        findings.assume("controller", running, "does not run in the AC flows; taps and setpoints stay as they are")


def in_service(table: pd.DataFrame) -> Bools:
    return flags(table, "in_service", True)


def _check_numbers(net: Net, findings: Findings) -> None:
    if not is_number(net.get("f_hz"), lambda hertz: 0 < hertz < np.inf):
        findings.add("must be a positive number", "net", "f_hz")
    for name, columns in _REQUIRED.items():
        table = net[name]
        for column in columns:
            lacking = in_service(table) & ~np.isfinite(numbers(table, column))
            findings.add_rows(table.index[lacking], _NEEDED, name, column)
    for name, columns in _VOLTAGES.items():
        table = net[name]
        for column in columns:
            wrong = in_service(table) & (numbers(table, column) <= 0)
            findings.add_rows(table.index[wrong], "must be positive", name, column)
    for name, columns in _DEFAULTED.items():
        table = net[name]
        for column in columns:
            lacking = in_service(table) & ~np.isfinite(numbers(table, column))
            default = 0 if column.endswith("mvar") else 1
            findings.assume(name, table.index[lacking], f"no {column}, so the AC flows take {default}")
    for name in COMPENSATOR_TABLES:
        dangling = ~np.isin(numbers(net[name], "bus"), net.bus.index)
        findings.add_rows(net[name].index[dangling], "is not a bus of the net", name, "bus")


def _check_voltage_controls(net: Net, node_of_bus: pd.Series, findings: Findings) -> None:
    """Those at one node must agree, and pandapower has no rule by which a compensator shares its work."""
    at_node: dict[int, list[tuple[str, int, str, float, int]]] = {}
    for name, bus_column, column in _VOLTAGE_CONTROLS:
        table = net[name]
        holds = in_service(table)
        if name in COMPENSATOR_TABLES:
            holds &= flags(table, "controllable", True)
        buses = numbers(table, bus_column)[holds]
        nodes = node_of_bus.reindex(buses, fill_value=-1)
        for index, bus, node, vm_pu in zip(
            table.index[holds], buses, nodes, numbers(table, column, 1.0)[holds], strict=True
        ):
            if node >= 0:
                at_node.setdefault(node, []).append((name, index, column, vm_pu, int(bus)))

    for first, *others in (controls for controls in at_node.values() if len(controls) > 1):
        *_, first_vm_pu, bus = first
        rivals = listing(f"{name} {index} at {vm_pu:g} pu" for name, index, _, vm_pu, _ in (first, *others))
        for name, index, column, vm_pu, _ in others:
            if name in COMPENSATOR_TABLES:
                message = f"it cannot share the voltage control of bus {bus} ({rivals}). Set controllable=False"
                findings.add_rows([index], message, name)
            elif not np.isclose(vm_pu, first_vm_pu):
                message = f"bus {bus} has several voltage setpoints ({rivals}). Make them equal"
                findings.add_rows([index], message, name, column)


def _check_load_shares(load: pd.DataFrame, findings: Findings) -> None:
    for impedance, current in PERCENT_COLUMNS.values():
        total = numbers(load, impedance, 0.0) + numbers(load, current, 0.0)
        wrong = in_service(load) & ~(np.isfinite(total) & (total <= 100))
        findings.add_rows(load.index[wrong], f"must be at most 100, together with {current}", "load", impedance)


def _check_reactive_limits(net: Net, findings: Findings) -> None:
    for name, low, high in _REACTIVE_RANGES:
        table = net[name]
        crossed = in_service(table) & (numbers(table, low) > numbers(table, high))
        findings.add_rows(table.index[crossed], f"is above {high}", name, low)
    for name in ("gen", "sgen"):
        table = net[name]
        has_curve = flags(table, "reactive_capability_curve", False)
        if "q_capability_characteristic" not in net:
            consequence = "the net has no q_capability_characteristic, so min_q_mvar and max_q_mvar hold"
            findings.assume(name, table.index[has_curve & in_service(table)], consequence)
            continue
        column = "id_q_capability_characteristic"
        unknown = has_curve & ~np.isin(numbers(table, column), net.q_capability_characteristic.index)
        findings.add_rows(table.index[unknown], "names no row of net.q_capability_characteristic", name, column)
    slack_gens = net.gen.index[in_service(net.gen) & flags(net.gen, "slack", False)]
    findings.assume("gen", slack_gens, "as in runpp, enforce_q_lims does not hold it while it is the slack")


def _check_temperatures(line: pd.DataFrame, options: Mapping[str, Any], findings: Findings) -> None:
    needs: list[tuple[str, str, Bools]] = []
    if options.get("consider_line_temperature"):
        needs.append(("consider_line_temperature", "temperature_degree_celsius", in_service(line)))
    if options.get("tdpf"):
        heated = in_service(line) & flags(line, "tdpf", False)
        if not heated.any():
            findings.add("is set, but no line in service has tdpf=True", "user_pf_options", "tdpf")
        updates = options.get("tdpf_update_r_theta", True)
        needs.append(("tdpf", "conductor_outer_diameter_m" if updates else "r_theta_kelvin_per_mw", heated))
        if options.get("tdpf_delay_s"):
            needs.append(("tdpf_delay_s", "mc_joule_per_m_k", heated))
        lossless = heated & (numbers(line, "r_ohm_per_km") == 0)
        findings.add_rows(line.index[lossless], "must not be 0 on a line with tdpf=True", "line", "r_ohm_per_km")
    for option, column, rows in needs:
        lacking = rows & ~np.isfinite(numbers(line, column))
        findings.add_rows(line.index[lacking], f"{_NEEDED}, since user_pf_options has {option}", "line", column)
