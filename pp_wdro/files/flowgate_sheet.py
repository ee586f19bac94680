"""The sheet `flowgate` of a net's workbook, which users may add and type themselves."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from pp_wdro.base.flowgate_columns import COLUMNS, LIMITS, TABLE
from pp_wdro.errors import InputError, listing

_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_INDEX_HEADINGS = ("", "index", "id")
# "1,200" may be either 1.2 or 1200, so it is left for the table's check to refuse.
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,(\d{1,2}|\d{4,})")


def sheet_name(names: list[str]) -> str | None:
    """In any case, and also in the plural. A sheet that was passed over would lift every limit on it."""
    found = [name for name in names if _word(name) in (TABLE, f"{TABLE}s")]
    if len(found) > 1:
        raise InputError(f"the sheets {listing(found)} both hold flowgates; keep one")
    return found[0] if found else None


def flowgates_of(sheet: Any) -> pd.DataFrame:
    """`sheet` is openpyxl's. The table may stand anywhere on it, with or without an index."""
    # pandas would read an error such as #REF! as an empty cell, which is no limit.
    sheet.reset_dimensions()
    cells = pd.DataFrame(list(sheet.values), dtype=object)
    cells = cells.map(lambda cell: cell.strip() or None if isinstance(cell, str) else cell)
    cells = cells.dropna(how="all").dropna(how="all", axis=1)
    if cells.empty:
        return pd.DataFrame(columns=list(COLUMNS))
    is_header = cells.map(_word).isin(["members", "buses"]).any(axis=1)
    if not is_header.any():
        raise InputError(f"sheet {TABLE}: no row holds the names of its columns, which are {listing(COLUMNS, 8)}")
    header = cells.loc[is_header.idxmax()]
    names = [_word(cell) if _word(cell) in (*COLUMNS, *_INDEX_HEADINGS) else str(cell) for cell in header]
    table = cells[(cells.index > is_header.idxmax()) & ~is_header].set_axis(names, axis=1)
    table = table.loc[:, (table.columns != "") | table.notna().any().to_numpy()]
    if table.columns[0] in _INDEX_HEADINGS:
        table = table.iloc[:, 1:].set_axis(_labels(table.iloc[:, 0]))
    else:
        table = table.reset_index(drop=True)
    if "" in table or table.columns.has_duplicates:
        raise InputError(f"sheet {TABLE}: each column that holds anything needs a name of its own")
    table = table.where(table.notna(), None)
    for column in table.columns.intersection(LIMITS):
        table[column] = table[column].map(_limit)
    if "in_service" in table:
        table["in_service"] = [True if cell is None else _FLAGS.get(_word(cell), cell) for cell in table["in_service"]]
    return table


def _word(cell: Any) -> str:
    return "" if pd.isna(cell) else "_".join(str(cell).casefold().split())


def _labels(column: pd.Series) -> pd.Index:
    labels = pd.to_numeric(column, errors="coerce")
    if (wrong := labels % 1 != 0).any():
        rows = listing(column.index[wrong] + 1)
        raise InputError(f"sheet {TABLE}, row {rows}: the index in the first column must be a whole number")
    return pd.Index(labels.to_numpy(dtype=int))


def _limit(cell: Any) -> Any:
    """A number, also if it was typed as text. Anything else stays as it is."""
    if not isinstance(cell, str):
        return float("nan") if cell is None else cell
    text = cell.replace("−", "-")
    try:
        return float(text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text)
    except ValueError:
        return cell
