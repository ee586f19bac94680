"""Writing workbooks in which text stays text."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from xlsxwriter.exceptions import XlsxWriterException

from pp_wdro.errors import InputError

_MAX_CELL_TEXT = 32_767
_MAX_ROWS = 1_048_576


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: Path, *, index: bool = True) -> None:
    """Write each table to a sheet, refusing what Excel would cut short."""
    for name, table in sheets.items():
        _check_fits(name, table)
    options = {"options": {"in_memory": True}}
    try:
        with path.open("wb") as file, pd.ExcelWriter(file, engine="xlsxwriter", engine_kwargs=options) as writer:
            for name, table in sheets.items():
                writer.book.add_worksheet(name).add_write_handler(str, _write_text)
                table.to_excel(writer, sheet_name=name, index=index)
    except (XlsxWriterException, ValueError) as error:
        raise InputError(f"cannot be written as a workbook ({error}); write JSON instead") from error


def _check_fits(name: str, table: pd.DataFrame) -> None:
    if len(table) >= _MAX_ROWS:
        raise InputError(f"{name} has {len(table):,} rows, more than an Excel sheet holds; write JSON instead")
    for label, column in table.select_dtypes(exclude=["number", "bool"]).items():
        if any(len(str(value)) > _MAX_CELL_TEXT for value in column):
            raise InputError(f"{name}.{label} has text too long for an Excel cell; write JSON instead")


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> int:
    # XlsxWriter's own switches for formulas and links leave "{=...}" an array formula.
    return sheet.write_string(row, column, text, *style) if text else sheet.write_blank(row, column, None, *style)
