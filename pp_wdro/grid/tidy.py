"""Element tables in the form that pandapower's power flow needs.

Spreadsheets, `concat` and converters leave gaps and odd dtypes. pandapower fails on them, or returns NaN everywhere,
even where the value has no bearing on the flows.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_wdro.grid.checks import BUS_COLUMNS, NONZERO, REQUIRED, column_kinds
from pp_wdro.grid.tables import flags, numbers

# pandapower's own defaults, for gaps that would turn every result into NaN.
_DEFAULTS = {
    **dict.fromkeys(("q_mvar", "qs_mvar", "qz_mvar", "va_degree", "p_mw", "shift_degree"), 0.0),
    **dict.fromkeys(("vkr_percent", "vkr_hv_percent", "vkr_mv_percent", "vkr_lv_percent"), 0.0),
    **dict.fromkeys(("pfe_kw", "i0_percent", "shift_mv_degree", "shift_lv_degree", "z_ohm"), 0.0),
    **dict.fromkeys(("cos_phi", "vm_pu", "vm_from_pu", "vm_to_pu", "df"), 1.0),
}


def tidy_copy(name: str, source: pd.DataFrame) -> pd.DataFrame:
    """`source` has passed `check_net`, so a gap in a required column is one that does not count."""
    table = source.copy()
    if not len(table):
        return table
    dtypes = dict(zip(table.columns, table.dtypes, strict=True))
    for column, kind in column_kinds(name).items():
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
            if present not in ("f", "i", "u") or unusable.any():
                table[column] = np.where(unusable, default, values)
        elif kind == "number" and present not in ("f", "i", "u"):
            table[column] = numbers(table, column)
        elif dtype is None:
            table[column] = np.nan
    return table
