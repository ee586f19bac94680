"""`write_table`: a result table as CSV, JSON or xlsx."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from pp_wdro.errors import InputError
from pp_wdro.files.atomic import atomic_path
from pp_wdro.files.excel import write_workbook
from pp_wdro.files.series.decimals import is_number
from pp_wdro.files.source import FilePath, as_path, check_suffix, naming

TABLE_SUFFIXES = (".csv", ".json", ".xlsx")


def write_table(frame: pd.DataFrame, path: FilePath) -> None:
    """Write a table, whole or not at all, in the format of the path's suffix.

    The index becomes the first columns, unless it only counts the rows. JSON is a list of records.
    """
    path = as_path(path)
    suffix = check_suffix(path, TABLE_SUFFIXES)
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"expected a DataFrame to write, not a {type(frame).__name__}")
    table = _flat(frame)
    with atomic_path(path) as scratch, naming(path, "written"):
        if suffix == ".json":
            table.to_json(scratch, orient="records", date_format="iso", double_precision=15, default_handler=str)
        elif suffix == ".csv":
            text = table.select_dtypes(exclude=["number", "bool", "datetime"]).columns
            table[text] = table[text].astype(object).map(_defuse)
            table.rename(columns=_defuse).to_csv(scratch, index=False)
        else:
            zoned = table.select_dtypes("datetimetz").columns  # Excel's dates have no time zone.
            table[zoned] = table[zoned].astype("string")
            write_workbook({"table": table}, scratch, index=False)


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy with no index and one level of distinct labels."""
    counts_rows = frame.index.names == [None] and frame.index.equals(pd.RangeIndex(len(frame)))
    table = frame.reset_index(drop=counts_rows, allow_duplicates=True)
    if isinstance(table.columns, pd.MultiIndex):
        table.columns = [" ".join(map(str, parts)).strip() for parts in table.columns]
    if table.columns.has_duplicates:
        raise InputError(f"the table to write has two columns named {table.columns[table.columns.duplicated()][0]!r}")
    return table


def _defuse(value: Any) -> Any:
    """A spreadsheet runs CSV text that starts like a formula, unless an apostrophe leads it."""
    is_formula = isinstance(value, str) and re.match(r"\s*[=+\-@].", value, re.DOTALL) and not is_number(value)
    return f"'{value}" if is_formula else value
