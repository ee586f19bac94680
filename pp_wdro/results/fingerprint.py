"""Checksums that tell whether a stored dispatch still belongs to its net. They survive rounding in JSON and Excel.

Stored nets hold these numbers, so the formula and the lists of columns change only with the format version.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from pp_wdro.ac.corrections import COLUMNS as AC_TABLES
from pp_wdro.ac.pf_options import kept_options
from pp_wdro.base.arrays import Floats
from pp_wdro.base.flowgate_columns import LIMITS
from pp_wdro.grid.element_lists import group_members
from pp_wdro.grid.flowgate_table import read_gate_rows
from pp_wdro.grid.levers import CONTROL_TABLES
from pp_wdro.grid.step_tables import curve_values
from pp_wdro.grid.tables import INJECTION_SIGN, Findings, Net, controllable, numbers

_INPUT_TABLES = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "dcline", "switch", "ward", "xward", "shunt", "motor"),
    *("ext_grid", "gen", "sgen", "load", "storage", "trafo_characteristic_table", "shunt_characteristic_table"),
)
# Quantities, for which a near miss is rounding.
_AMOUNTS = frozenset(
    """
    in_service closed slack parallel df step vn_kv length_km x_ohm_per_km x_ohm z_ohm xft_pu max_i_ka
    sn_mva sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv vk_percent vk_hv_percent vk_mv_percent vk_lv_percent
    vkr_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent pfe_kw i0_percent shift_degree shift_mv_degree
    shift_lv_degree leakage_resistance_ratio_hv leakage_reactance_ratio_hv voltage_ratio angle_deg
    tap_pos tap_neutral tap_step_percent tap_step_degree tap_phase_shifter tap_at_star_point tap_dependency_table
    tap2_pos tap2_neutral tap2_step_percent tap2_step_degree tap2_phase_shifter step_dependency_table
    p_mw ps_mw pz_mw pn_mech_mw scaling loading_percent efficiency_percent loss_percent loss_mw min_p_mw max_p_mw
    max_reserve_mw max_loading_percent max_loading_percent_nminus1 max_loading_nminus1_percent
    """.split()  # noqa: SIM905
)
# Labels, for which any other number is another thing.
_LABELS = frozenset(
    (
        "bus",
        "from_bus",
        "to_bus",
        "hv_bus",
        "mv_bus",
        "lv_bus",
        "element",
        "id_characteristic",
        "id_characteristic_table",
    )
)
_WORDS = frozenset(("et", "tap_side", "tap_changer_type", "tap2_side", "tap2_changer_type"))
# A gap means False here, and pandapower adds some of these columns when it opens a file.
_FLAGS = frozenset(
    """
    slack tap_phase_shifter tap2_phase_shifter tap_at_star_point tap_dependency_table step_dependency_table
    """.split()  # noqa: SIM905
)
_LOADING_LIMITS = (
    *("max_loading_percent", "max_loading_percent_nminus1", "max_loading_nminus1_percent"),
    "max_loading_percent_temporary",
)
# Amounts that count from format 2 on.
_LATER_AMOUNTS = frozenset(
    ("soc_percent", "min_e_mwh", "max_e_mwh", "max_loading_percent_temporary", "tap_min", "tap_max")
)
# And from format 3 on.
_LATEST_AMOUNTS = frozenset(("max_shedding_percent", "charge_efficiency", "discharge_efficiency"))
# Amounts that count only for a dispatch that was corrected in AC.
_AC_AMOUNTS = frozenset(
    """
    r_ohm_per_km c_nf_per_km g_us_per_km r_ohm rft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu q_mvar qs_mvar qz_mvar
    cos_phi vm_pu vm_from_pu vm_to_pu min_q_mvar max_q_mvar const_z_p_percent const_i_p_percent
    const_z_q_percent const_i_q_percent
    """.split()  # noqa: SIM905
)
# From format 3 on, these count for such a dispatch too.
_LATER_AC_AMOUNTS = {
    "svc": "bus in_service controllable set_vm_pu x_l_ohm x_cvar_ohm thyristor_firing_angle_degree",
    "ssc": "bus in_service controllable set_vm_pu r_ohm x_ohm vm_internal_pu va_internal_degree",
    "dcline": "min_q_from_mvar max_q_from_mvar min_q_to_mvar max_q_to_mvar",
    "q_capability_curve_table": "id_q_capability_curve p_mw q_min_mvar q_max_mvar",
    "line": """
        temperature_degree_celsius alpha tdpf reference_temperature_degree_celsius air_temperature_degree_celsius
        wind_speed_m_per_s wind_angle_degree solar_radiation_w_per_sq_m solar_absorptivity emissivity
        conductor_outer_diameter_m r_theta_kelvin_per_mw mc_joule_per_m_k
        """,
}
_UNLIMITED = 1e12
_OFFSET = (5**0.5 - 1) / 2  # tells a 0 from a gap


def fingerprint(net: Net, results: Mapping[str, pd.DataFrame], version: int, ac: bool) -> pd.DataFrame:
    """A checksum for each column that the security of a dispatch rests on, and for what the dispatch says it covers.

    It is Σ weight(index) × (asinh(value) + offset) over the cells that hold a finite value.
    """
    parts = [*_inputs(net, results, version, ac), *_results(results), *(_lists(net, results) if version > 1 else ())]
    parts += _corrections(results) if ac else ()
    parts += [*_flowgates(net), *_shed_loads(results)] if version > 2 else ()
    parts += _later_ac_inputs(net) if ac and version > 2 else ()
    rows = [
        (name, column, _checksum(values, weights))
        for name, table, columns in parts
        for weights in [_scatter(table.index.to_numpy())]
        for column, values in columns
    ]
    return pd.DataFrame(rows, columns=["table", "column", "checksum"])


def differences(stored: pd.DataFrame, present: pd.DataFrame) -> list[str]:
    old, new = (
        dict(zip(frame["table"] + "." + frame["column"], frame["checksum"], strict=True)) for frame in (stored, present)
    )
    return [k for k in old | new if not math.isclose(old.get(k, 0), new.get(k, 0), rel_tol=1e-13, abs_tol=1e-9)]


_Part = tuple[str, pd.DataFrame, list[tuple[str, Floats]]]


def _inputs(net: Net, results: Mapping[str, pd.DataFrame], version: int, ac: bool) -> Iterator[_Part]:
    plants, amounts = results["res_uncertainty"], _AMOUNTS | _LATER_AMOUNTS if version > 1 else _AMOUNTS
    amounts |= _LATEST_AMOUNTS if version > 2 else frozenset()
    for name in _INPUT_TABLES:
        if not isinstance(table := net.get(name), pd.DataFrame) or not len(table):
            continue
        columns = {
            column: values for column in table.columns if (values := _values(table, column, amounts)) is not None
        }
        if ac:
            columns |= {column: numbers(table, column) for column in table.columns if column in _AC_AMOUNTS}
            if "q_mvar" in columns:  # Below, a dispatched unit's scaling is left out.
                columns["q_mvar"] *= numbers(table, "scaling", 1.0)
        if version > 1 and name in CONTROL_TABLES:
            columns |= _controlled(name, table, results["res_controls"])
        if name in INJECTION_SIGN:
            dispatched = controllable(net, name) & ~np.isin(table.index, _indices(plants, name))
            columns["controllable"] = np.where(dispatched, 1.0, np.nan)
            # The dispatch replaces these, so users may copy its setpoints over them.
            for column in columns.keys() & {"p_mw", "scaling"}:
                columns[column][dispatched] = np.nan
            if "min_p_mw" in columns and name not in ("ext_grid", "storage"):
                columns["min_p_mw"][dispatched & (columns["min_p_mw"] == -np.inf)] = -_UNLIMITED
        if version > 1 and name in ("trafo", "trafo3w"):
            columns |= {f"{column}_curve": values for column, (_, values) in curve_values(net, name).items()}
        yield name, table, list(columns.items())


def _controlled(name: str, table: pd.DataFrame, controls: pd.DataFrame) -> dict[str, Floats]:
    """The dispatch replaces a control's setting, so that does not count. The range of a freed second changer does."""
    columns = {}
    for quantity in controls.loc[controls["element"] == name, "quantity"].unique():
        is_set = np.isin(table.index, _indices(controls[controls["quantity"] == quantity], name))
        columns[quantity] = np.where(is_set, np.nan, numbers(table, quantity))
        if quantity == "tap2_pos":
            columns |= {end: np.where(is_set, numbers(table, end), np.nan) for end in ("tap2_min", "tap2_max")}
    return columns


def _later_ac_inputs(net: Net) -> Iterator[_Part]:
    for name, columns in _LATER_AC_AMOUNTS.items():
        if isinstance(table := net.get(name), pd.DataFrame) and len(table):
            yield name, table, [(column, numbers(table, column)) for column in columns.split() if column in table]
    one_row = pd.DataFrame(index=[0])
    yield "net", one_row, [("f_hz", np.array([float(net.f_hz)]))]
    for option, value in kept_options(net, Findings()).items():
        code = _word_codes(pd.Series([value])) if isinstance(value, str) else np.array([float(value)])
        yield "user_pf_options", one_row, [(option, code)]


def _values(table: pd.DataFrame, column: str, amounts: frozenset[str]) -> Floats | None:
    """JSON turns an infinity into a gap. That goes unnoticed, except where a gap means a finite default."""
    if column in _WORDS:
        return _word_codes(table[column])
    if column in _LABELS:
        return _label_codes(numbers(table, column))
    if column not in amounts:
        return None
    values = numbers(table, column)
    if column in _FLAGS:
        values[values == 0] = np.nan
    return np.minimum(values, _UNLIMITED) if column in _LOADING_LIMITS else values


def _results(results: Mapping[str, pd.DataFrame]) -> Iterator[_Part]:
    """Reserves and policies are left out: `validate` judges them as they stand."""
    for name in (f"res_{name}" for name in INJECTION_SIGN):
        if len(table := results[name]):
            yield name, table, [(column, numbers(table, column)) for column in ("p_mw", "on") if column in table]
    for name, words, amounts in (
        ("res_contingency", ("element", "status"), ()),
        ("res_uncertainty", ("element",), ("p_mw", "cap_mw")),
    ):
        if len(table := results[name]):
            columns = [("element_index", _label_codes(numbers(table, "element_index")))]
            columns += [(column, _word_codes(table[column])) for column in words]
            yield name, table, columns + [(column, numbers(table, column)) for column in amounts]


def _lists(net: Net, results: Mapping[str, pd.DataFrame]) -> Iterator[_Part]:
    """The controls with their settings, and the members of the groups among the outages."""
    if len(table := results["res_controls"]):
        codes = [
            ("element", _word_codes(table["element"])),
            ("element_index", _label_codes(numbers(table, "element_index"))),
        ]
        yield "res_controls", table, [*codes, ("after", numbers(table, "after"))]
    if len(groups := _indices(results["res_contingency"], "group")):
        known = set(net.group.index) if "group" in net else set()
        members = [sorted(group_members(net, group, Findings())) if group in known else [] for group in groups]
        yield "group", pd.DataFrame(index=groups), [("element_index", _word_codes(pd.Series(members, dtype=object)))]


def _flowgates(net: Net) -> Iterator[_Part]:
    """As they are read, so that another spelling of the same members changes nothing."""
    gates = read_gate_rows(net, Findings())
    if not gates:
        return
    limits = np.array([gate.limits.ravel() for gate in gates])
    columns = list(zip(LIMITS, limits.T, strict=True))
    columns.append(("members", _word_codes(pd.Series([sorted(map(tuple, gate.members)) for gate in gates]))))
    columns.append(("buses", _word_codes(pd.Series([sorted(gate.buses) for gate in gates]))))
    yield "flowgate", pd.DataFrame(index=[gate.label for gate in gates]), columns


def _shed_loads(results: Mapping[str, pd.DataFrame]) -> Iterator[_Part]:
    """`validate` takes a shed load's setpoint from this column, so it must stay in step with what is served."""
    if "shed_mw" in (table := results["res_load"]):
        yield "res_load", table, [("shed_mw", numbers(table, "shed_mw"))]


def _corrections(results: Mapping[str, pd.DataFrame]) -> Iterator[_Part]:
    for name, columns in AC_TABLES.items():
        table, codes = results[name], []
        for column in columns:
            if column.endswith("_mw"):
                codes.append((column, numbers(table, column)))
            else:
                is_word = column.endswith("element")
                codes.append((column, _word_codes(table[column]) if is_word else _label_codes(numbers(table, column))))
        yield name, table, codes


def _indices(table: pd.DataFrame, element: str) -> np.ndarray:
    return table["element_index"].to_numpy()[table["element"].to_numpy() == element].astype(int)


def _checksum(values: Floats, weights: Floats) -> float:
    known = np.isfinite(values)
    return float(((np.arcsinh(values[known]) + _OFFSET) * weights[known]).sum())


def _scatter(labels: np.ndarray) -> Floats:
    """A number of size 1 to 2, of either sign, that has no pattern in the label: the SplitMix64 hash.

    As weights they follow the index, not the order of the rows; the signs keep long sums small, and so precise.
    """
    bits = (labels.astype(np.int64).view(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (1 + (bits >> np.uint64(11)) / 2**53) * np.where(bits & np.uint64(1), 1.0, -1.0)


def _label_codes(labels: Floats) -> Floats:
    known = np.isfinite(labels)
    return np.where(known, _scatter(np.where(known, labels, 0)), np.nan)


def _word_codes(column: pd.Series) -> Floats:
    words = [str(word) for word in column.tolist()]
    codes = {word: np.nan if word in ("", "nan", "None", "<NA>") else zlib.crc32(word.encode()) for word in set(words)}
    return _label_codes(np.array([codes[word] for word in words], dtype=float))
