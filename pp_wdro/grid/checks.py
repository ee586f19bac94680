"""Faults in a net that pandapower would answer with NaN results, a cryptic error, or silence."""

from __future__ import annotations

import functools

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.network_structure import get_structure_dict

from pp_wdro.errors import InputError
from pp_wdro.grid.step_tables import check_step_tables
from pp_wdro.grid.tables import INJECTION_SIGN, Findings, Net, controllable, flags, numbers
from pp_wdro.grid.taps import check_taps
from pp_wdro.options.checked import is_number

_PER_WINDING = tuple(
    pattern.format(side)
    for pattern in ("sn_{}_mva", "vn_{}_kv", "vk_{}_percent", "vkr_{}_percent")
    for side in ("hv", "mv", "lv")
)
_IRON = ("pfe_kw", "i0_percent")  # They alter the series reactance of pandapower's T model.
# The columns that an element in service must have a finite number in.
REQUIRED = {
    "bus": ("vn_kv",),
    "line": ("length_km", "x_ohm_per_km", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "shift_degree", "parallel", *_IRON),
    "trafo3w": (*_PER_WINDING, "shift_mv_degree", "shift_lv_degree", *_IRON),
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
_POSITIVE = {
    *("vn_kv", "efficiency_percent", "parallel", "sn_mva"),
    *(column for column in _PER_WINDING if column.startswith(("sn", "vn"))),
}
NONZERO = {*_POSITIVE, "length_km", "x_ohm_per_km", "vk_percent", "xft_pu", "x_ohm"}
# Read if present; a gap means the default, but text is a fault.
OPTIONAL = (
    *("in_service", "controllable", "slack", "closed", "min_p_mw", "max_p_mw", "max_i_ka", "df", "max_reserve_mw"),
    *("max_loading_percent", "max_loading_percent_nminus1", "max_loading_nminus1_percent"),
    *("reserve_up_eur_per_mw", "reserve_down_eur_per_mw", "reserve_con_eur_per_mw"),
    *("tap2_pos", "tap2_neutral", "tap2_step_percent", "tap2_step_degree", "tap2_dependency_table"),
    *("tap2_min", "tap2_max"),
    *("tap_phase_shifter", "tap2_phase_shifter", "tap_dependent_impedance"),
    *("max_loading_percent_temporary", "shedding_eur_per_mw", "max_shedding_percent"),
    *("charge_efficiency", "discharge_efficiency"),
)
_CONVERTERS_NO_RATING = 99999  # What `from_ppc` makes of MATPOWER's RATE_A = 0.
BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
UNSUPPORTED = {
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), "pandapower's DC power flow leaves it out of the flows"),
    "tcsc": "its reactance is not fixed",
    **dict.fromkeys(
        ("vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "source_dc", "load_dc"),
        "DC grids are not modelled (a dcline is)",
    ),
}


_standard_tables = functools.cache(get_structure_dict)


@functools.cache
def column_kinds(name: str) -> dict[str, str]:
    """pandapower's standard columns: each is a "number", a "flag", an "id" that may be missing, or "text"."""
    kinds = {"f": "number", "i": "number", "u": "number", "b": "flag"}
    dtypes = {column: pd.api.types.pandas_dtype(dtype) for column, dtype in _standard_tables()[name].items()}
    return {
        column: "id" if isinstance(dtype, pd.Int64Dtype) else kinds.get(dtype.kind, "text")
        for column, dtype in dtypes.items()
    }


def require_net(net: Net) -> None:
    if not isinstance(net, pandapowerNet):
        raise InputError(f"net: expected a pandapower net, got {type(net).__name__}")


def check_net(net: Net, findings: Findings) -> None:
    for name, reason in UNSUPPORTED.items():
        if name in net and len(net[name]):
            rows = net[name].index[flags(net[name], "in_service", True)]
            findings.add_rows(rows, f"cannot be modelled: {reason}. Replace it or take it out of service", name)
    if not is_number(net.get("sn_mva"), lambda value: 0 < value < np.inf):
        findings.add("must be a positive number", "net", "sn_mva")
    for name in REQUIRED:
        if len(net[name]):
            _check_table(net, name, findings)
    for name, columns in {"poly_cost": ("et", "element"), "pwl_cost": ("et", "element", "points")}.items():
        for column in columns if len(table := net[name]) else ():
            findings.add_rows(
                table.index[table[column].isna()] if column in table else table.index, "is missing", name, column
            )
    if not _has_slack(net):
        findings.add("the net has no slack: put an ext_grid and its bus in service, or set slack=True on one gen")
    for name in ("svc", "ssc"):
        if len(net[name]):
            findings.assume(name, net[name].index[flags(net[name], "in_service", True)], "no effect on DC flows")
    impossible = flags(net.motor, "in_service", True) & is_impossible_cos_phi(numbers(net.motor, "cos_phi", 1.0))
    findings.add_rows(net.motor.index[impossible], "must be above 0 and at most 1", "motor", "cos_phi")
    check_taps(net, findings)
    check_step_tables(net, findings)
    _check_limits(net, findings)


def is_impossible_cos_phi(values: np.ndarray) -> np.ndarray:
    """With one of these on any motor, even pandapower's DC flows are NaN."""
    return (values == 0) | (np.abs(values) > 1)


def _check_limits(net: Net, findings: Findings) -> None:
    for name, column in (("line", "max_i_ka"), ("trafo", "sn_mva"), ("impedance", "sn_mva")):
        unrated = flags(net[name], "in_service", True) & (numbers(net[name], column) == _CONVERTERS_NO_RATING)
        consequence = f"{column} of {_CONVERTERS_NO_RATING} means no rating, so the flow is neither limited nor secured"
        findings.assume(name, net[name].index[unrated], consequence, warn=True)


def slack_buses(net: Net) -> np.ndarray:
    """Those of the ext_grids in service, then those of the slack gens."""
    grids = numbers(net.ext_grid, "bus")[flags(net.ext_grid, "in_service", True)]
    return np.append(
        grids, numbers(net.gen, "bus")[flags(net.gen, "in_service", True) & flags(net.gen, "slack", False)]
    )


def _has_slack(net: Net) -> bool:
    return not np.isin(slack_buses(net), net.bus.index[~flags(net.bus, "in_service", True)]).all()


def _check_table(net: Net, name: str, findings: Findings) -> None:
    table = net[name]
    if not pd.api.types.is_integer_dtype(table.index) or (table.index < 0).any():
        findings.add("the index must be whole numbers from 0 up", name)
        return
    findings.add_rows(table.index[table.index.duplicated()], "the index is used twice", name)
    kinds = column_kinds(name)
    links = [column for column in kinds if column in (*BUS_COLUMNS, "element", "et")]
    if missing := [column for column in links if column not in table]:
        findings.add("the column is missing", name, missing[0])
        return
    for column, dtype in zip(table.columns, table.dtypes, strict=True):
        if dtype.kind in "fiub" or not (column in OPTIONAL or kinds.get(column) in ("number", "flag")):
            continue
        unreadable = np.isnan(numbers(table, column)) & table[column].notna().to_numpy()
        findings.add_rows(table.index[unreadable], "is neither a number nor True or False", name, column)
    switch = "closed" if name == "switch" else "in_service"
    findings.add_rows(table.index[np.isnan(numbers(table, switch))], "must be True or False", name, switch)
    for column in (column for column in links if column in BUS_COLUMNS):
        unknown = ~np.isin(numbers(table, column), net.bus.index)
        findings.add_rows(table.index[unknown], "is not a bus of the net", name, column)
    if name == "switch":
        _check_switches(net, findings)

    needed = flags(table, "in_service", True)
    if name in INJECTION_SIGN:
        needed &= ~controllable(net, name)
    for column in REQUIRED[name]:
        values = numbers(table, column)
        findings.add_rows(table.index[needed & ~np.isfinite(values)], "must be a finite number", name, column)
        if column in _POSITIVE:
            findings.add_rows(table.index[needed & (values <= 0)], "must be above 0", name, column)
        elif column in NONZERO:
            findings.add_rows(table.index[needed & (values == 0)], "must not be 0", name, column)
        if column.startswith("vkr"):
            total = column.replace("vkr", "vk")
            beyond = needed & (np.abs(values) > np.abs(numbers(table, total)))
            findings.add_rows(table.index[beyond], f"must not be above {total}", name, column)
        if column == "parallel":
            findings.add_rows(table.index[needed & (values % 1 > 0)], "must be a whole number", name, column)


def _check_switches(net: Net, findings: Findings) -> None:
    table, targets = net.switch, {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
    kinds, elements = table["et"].astype(str).to_numpy(), numbers(table, "element")
    findings.add_rows(table.index[~np.isin(kinds, list(targets))], 'must be "b", "l", "t" or "t3"', "switch", "et")
    for kind, target in targets.items():
        dangling = (kinds == kind) & ~np.isin(elements, net[target].index)
        findings.add_rows(table.index[dangling], f"is not a {target} of the net", "switch", "element")
    # With a gap, pandapower takes the switch as closed if numba is installed, and as open if not.
    unclear = (kinds == "b") & flags(table, "closed", False) & ~np.isfinite(numbers(table, "z_ohm"))
    findings.add_rows(table.index[unclear], "must be a finite number; 0 joins the buses", "switch", "z_ohm")
