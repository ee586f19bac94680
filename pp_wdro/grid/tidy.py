"""Element tables in the form that pandapower's power flow needs.

Spreadsheets, `concat` and converters leave gaps and odd dtypes. pandapower fails on them, or returns NaN everywhere,
even where the value has no bearing on the flows.
"""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandas as pd

from pp_wdro.grid.checks import BUS_COLUMNS, NONZERO, REQUIRED, column_kinds, is_impossible_cos_phi
from pp_wdro.grid.tables import Net, flags, numbers

# pandapower's own defaults, for gaps that would turn every result into NaN.
_DEFAULTS = {
    **dict.fromkeys(("q_mvar", "qs_mvar", "qz_mvar", "va_degree", "p_mw", "shift_degree"), 0.0),
    **dict.fromkeys(("vkr_percent", "vkr_hv_percent", "vkr_mv_percent", "vkr_lv_percent"), 0.0),
    **dict.fromkeys(("pfe_kw", "i0_percent", "shift_mv_degree", "shift_lv_degree", "z_ohm"), 0.0),
    **dict.fromkeys(("cos_phi", "vm_pu", "vm_from_pu", "vm_to_pu", "df"), 1.0),
    **dict.fromkeys(("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"), 0.5),
}
# No standard columns, but the power flow reads them where they exist.
_OPTIONAL_NUMBERS = (
    *("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar", "min_vm_pu", "max_vm_pu", "max_loading_percent"),
    *("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"),
)


def tidy_copy(name: str, source: pd.DataFrame) -> pd.DataFrame:
    """`source` has passed `check_net`, so a gap in a required column is one that does not count."""
    table = source.copy()
    # Gens may be added to an empty table, as stand-ins for slacks and for the ends of dclines.
    if not len(table) and name != "gen":
        return table
    dtypes = dict(zip(table.columns, table.dtypes, strict=True))
    extras = {column: "number" for column in _OPTIONAL_NUMBERS if column in dtypes}
    for column, kind in (extras | column_kinds(name)).items():
        plain = isinstance(dtype := dtypes.get(column), np.dtype)
        present = dtype.kind if isinstance(dtype, np.dtype) else ""
        if column in BUS_COLUMNS or column == "element":
            if present not in ("i", "u"):
                table[column] = numbers(table, column).astype(int)
        elif kind == "flag":
            if present != "b":
                table[column] = flags(table, column, False)
        elif kind == "text":
            if not plain:
                table[column] = None if dtype is None else table[column].astype(object).where(table[column].notna())
        elif (default := _DEFAULTS.get(column, 1.0 if column in REQUIRED[name] else None)) is not None:
            values = numbers(table, column)
            # Even an element that is out of service spoils the results with these.
            unusable = ~np.isfinite(values) | ((values == 0) & (column in NONZERO) & (default != 0))
            if column == "cos_phi":
                unusable |= is_impossible_cos_phi(values)
            if present not in ("f", "i", "u") or unusable.any():
                table[column] = np.where(unusable, default, values)
        elif kind == "number" and present not in ("f", "i", "u"):
            table[column] = numbers(table, column)
        elif dtype is None:
            table[column] = np.nan
    return table


def detach_buses_out_of_service(scratch: Net) -> None:
    """pandapower's search for isolated parts walks through such buses, and then "supplies" what lies behind them.

    It detaches only lines by itself. A three-winding transformer gets an open switch, so its other windings work on.
    """
    if not len(off := scratch.bus.index[~flags(scratch.bus, "in_service", True)]):
        return
    for name, ends in (("trafo", ("hv_bus", "lv_bus")), ("impedance", ("from_bus", "to_bus"))):
        table = scratch[name]
        table.loc[table[list(ends)].isin(off).any(axis=1), "in_service"] = False
    switch = scratch.switch
    switch.loc[(switch["et"] == "b") & switch[["bus", "element"]].isin(off).any(axis=1), "closed"] = False
    already = switch[(switch["et"] == "t3") & ~flags(switch, "closed", True)]
    opened = set(zip(already["bus"], already["element"], strict=True))
    for side in ("hv_bus", "mv_bus", "lv_bus"):
        for index, bus in scratch.trafo3w[side].items():
            if bus in off and (bus, index) not in opened:
                pp.create_switch(scratch, bus, index, "t3", closed=False)
