"""Faults in a net that pandapower would answer with NaN results, a cryptic error, or silence."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_wdro.errors import InputError
from pp_wdro.grid.tables import INJECTION_SIGN, Findings, Net, controllable, flags, numbers

_WINDINGS = ("hv", "mv", "lv")
# The columns that an element in service must have a finite number in.
REQUIRED = {
    "bus": ("vn_kv",),
    "line": ("length_km", "x_ohm_per_km", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "shift_degree", "parallel"),
    "trafo3w": tuple(
        pattern.format(side) for pattern in ("sn_{}_mva", "vn_{}_kv", "vk_{}_percent") for side in _WINDINGS
    ),
    "impedance": ("xft_pu", "sn_mva"),
    "dcline": ("p_mw", "loss_percent", "loss_mw"),
    "ward": ("ps_mw", "pz_mw"),
    "xward": ("ps_mw", "pz_mw", "x_ohm"),
    "shunt": ("p_mw", "step"),
    "motor": ("pn_mech_mw", "scaling", "loading_percent", "efficiency_percent"),
    "switch": (),
    "ext_grid": (),
    **dict.fromkeys(("gen", "sgen", "load", "storage"), ("p_mw", "scaling")),
}
_NONZERO = {"vn_kv", "length_km", "x_ohm_per_km", "vk_percent", "xft_pu", "x_ohm", "efficiency_percent", "parallel"}
# Read if present; a gap means the default, but text is a fault.
OPTIONAL = (
    *("in_service", "controllable", "slack", "closed", "min_p_mw", "max_p_mw", "max_i_ka", "df", "max_reserve_mw"),
    *("max_loading_percent", "max_loading_percent_nminus1", "max_loading_nminus1_percent"),
    *("reserve_up_eur_per_mw", "reserve_down_eur_per_mw", "reserve_con_eur_per_mw"),
)
BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
UNSUPPORTED = {
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), "pandapower's DC power flow leaves it out of the flows"),
    "tcsc": "its reactance is not fixed",
    **dict.fromkeys(
        ("vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "source_dc", "load_dc"),
        "DC grids are not modelled (a dcline is)",
    ),
}


def require_net(net: Net) -> None:
    if not isinstance(net, pandapowerNet):
        raise InputError(f"net: expected a pandapower net, got {type(net).__name__}")


def check_net(net: Net, findings: Findings) -> None:
    for name, reason in UNSUPPORTED.items():
        if name in net and len(net[name]):
            rows = net[name].index[flags(net[name], "in_service", True)]
            findings.add_rows(rows, f"cannot be modelled: {reason}. Replace it or take it out of service", name)
    for name in REQUIRED:
        if len(net[name]):
            _check_table(net, name, findings)
    if not (flags(net.ext_grid, "in_service", True).any() or _slack_gens(net).any()):
        findings.add("the net has no slack: put an ext_grid in service, or set slack=True on one gen")
    for name in ("svc", "ssc"):
        if len(net[name]):
            findings.assume(name, net[name].index[flags(net[name], "in_service", True)], "no effect on DC flows")
    for name in ("trafo", "trafo3w"):
        if len(table := net[name]) and "tap_changer_type" in table:
            off_neutral = np.abs(numbers(table, "tap_pos") - numbers(table, "tap_neutral")) > 0
            inert = off_neutral & table["tap_changer_type"].isna().to_numpy()
            findings.assume(name, table.index[inert], "no tap_changer_type, so pandapower ignores tap_pos")


def _slack_gens(net: Net) -> np.ndarray:
    return flags(net.gen, "in_service", True) & flags(net.gen, "slack", False)


def _check_table(net: Net, name: str, findings: Findings) -> None:
    table = net[name]
    if not pd.api.types.is_integer_dtype(table.index) or (table.index < 0).any():
        findings.add("the index must be whole numbers from 0 up", name)
        return
    findings.add_rows(table.index[table.index.duplicated()], "the index is used twice", name)
    for column in (column for column in OPTIONAL if column in table and table[column].dtype.kind not in "fiub"):
        unreadable = np.isnan(numbers(table, column)) & table[column].notna().to_numpy()
        findings.add_rows(table.index[unreadable], "is neither a number nor True or False", name, column)
    switch = "closed" if name == "switch" else "in_service"
    findings.add_rows(table.index[np.isnan(numbers(table, switch))], "must be True or False", name, switch)
    for column in (column for column in BUS_COLUMNS if column in table):
        findings.add_rows(table.index[~table[column].isin(net.bus.index)], "is not a bus of the net", name, column)
    if name == "switch":
        for kind, target in {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}.items():
            dangling = (table["et"] == kind) & ~table["element"].isin(net[target].index)
            findings.add_rows(table.index[dangling], f"is not a {target} of the net", name, "element")

    needed = flags(table, "in_service", True)
    if name in INJECTION_SIGN:
        needed &= ~controllable(net, name)
    for column in REQUIRED[name]:
        values = numbers(table, column)
        findings.add_rows(table.index[needed & ~np.isfinite(values)], "must be a finite number", name, column)
        if column in _NONZERO:
            findings.add_rows(table.index[needed & (values == 0)], "must not be 0", name, column)
