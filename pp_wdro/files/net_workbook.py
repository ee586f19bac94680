"""A net as the sheets of pandapower's workbook, and back, with the cells that pandapower's own reader spoils."""

from __future__ import annotations

import ast
import functools
import io
import json
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.io_utils import PPJSONEncoder, from_dict_of_dfs, to_dict_of_dfs

from pp_wdro.base.flowgate_columns import TABLE as FLOWGATE
from pp_wdro.errors import InputError, listing, warn
from pp_wdro.files.flowgate_sheet import flowgates_of, sheet_name
from pp_wdro.files.net_objects import ObjectReader
from pp_wdro.files.source import is_workbook

Sheets = dict[str, pd.DataFrame]

# pandapower writes these as JSON, and would decode them with no regard to their classes.
_OBJECT_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")
# It writes these lists as Python prints them, and leaves them as text. pandapower 2 had `group.element`.
_LIST_COLUMNS = {"pwl_cost": ("points",), "group": ("element_index", "element")}
_COLLECTIONS = (list, tuple, set, dict, np.ndarray, pd.Index)


@functools.cache
def standard_entries() -> dict[str, bool]:
    """What every net holds, and whether each entry is a table."""
    return {name: isinstance(value, pd.DataFrame) for name, value in pp.create_empty_network().items()}


def net_from_workbook(data: bytes, reader: ObjectReader) -> pp.pandapowerNet:
    if not is_workbook(data):
        raise InputError("this is not an .xlsx workbook")
    # pandas' defaults, which pandapower uses, would turn the names "007" and "NA" into 7 and NaN.
    as_typed: dict[str, Any] = {"dtype": object, "keep_default_na": False, "na_values": [""]}
    with pd.ExcelFile(io.BytesIO(data), engine="openpyxl") as book:
        gate_sheet = sheet_name(book.sheet_names)
        gates = None if gate_sheet is None else flowgates_of(book.book[gate_sheet])
        cells = {name: book.parse(name, index_col=0, **as_typed) for name in book.sheet_names if name != gate_sheet}
    if missing := [name for name in ("bus", "parameters", "dtypes") if name not in cells]:
        raise InputError(f"there is no sheet {listing(missing)}; save the net with pandapower.to_excel")
    if list(cells["parameters"].columns) == ["parameter"]:  # Early versions had a row for each.
        cells["parameters"] = cells["parameters"].T.reset_index(drop=True)
    cells["dtypes"] = cells["dtypes"][cells["dtypes"]["element"] != FLOWGATE].copy()
    coordinates = {name: cells.pop(f"{name}_geodata") for name in ("bus", "line") if f"{name}_geodata" in cells}
    for name, columns in cells["dtypes"].groupby("element", sort=False)["column"]:
        if name in cells and standard_entries().get(name):
            cells[name] = _as_written(name, cells[name], columns.tolist())
    objects = _take_objects(cells, reader)
    sheets = {name: table.infer_objects() for name, table in cells.items()}
    _check_types(sheets)
    net = from_dict_of_dfs(sheets)
    for (name, column), values in objects.items():
        if isinstance(table := net.get(name), pd.DataFrame):
            table[column] = pd.Series(values, table.index, dtype=object)
    for name, table in coordinates.items():
        _add_coordinates(net[name], table, name == "bus")
    if gates is not None:
        net[FLOWGATE] = gates
    return net


def _as_written(name: str, sheet: pd.DataFrame, columns: list[Any]) -> pd.DataFrame:
    """An edited sheet, under the headers that the sheet `dtypes` lists. A limit under another would be lost."""
    spelled = {str(column).casefold(): column for column in columns if column not in sheet}
    sheet = sheet.rename(columns=lambda header: spelled.pop(str(header).strip().casefold(), header))
    if spelled and len(spelled) == len(columns):
        raise InputError(f"sheet {name}: the first row must hold the names of its columns, and column A the index")
    if spelled:
        warn(f"Sheet {name} was saved with the columns {listing(spelled.values())}, but no longer has them.")
    if (unlabelled := sheet.index.isna()).any():
        if len(filled := np.flatnonzero(unlabelled & sheet.notna().any(axis=1))):
            raise InputError(f"sheet {name}, row {listing(filled + 2)}: the index in column A is missing")
        sheet = sheet[~unlabelled].copy()
    return sheet


def _take_objects(cells: Sheets, reader: ObjectReader) -> dict[tuple[str, str], list[Any]]:
    """The values of the columns that hold text or objects. Those in JSON are blanked, to keep pandapower off them."""
    types = cells["dtypes"]
    declared = {(row.element, row.column) for row in types.itertuples() if row.dtype == "object"}
    marked = {(row.element, row.column) for row in types.itertuples() if getattr(row, "json", None) in (True, 1)}
    found = {}
    for name, table in cells.items():
        if name in ("dtypes", "parameters", "user_pf_options") or name.endswith(("_std_types", "_profiles")):
            continue
        for column in table.columns:
            values = [None if pd.isna(cell) else cell for cell in table[column]]
            if column in _OBJECT_COLUMNS or (name, column) in marked:
                values = [_from_json(cell, reader, column == "geo") for cell in values]
                table[column] = None if column == "geo" else "null"
                types.loc[(types["element"] == name) & (types["column"] == column), "dtype"] = "object"
            elif column in _LIST_COLUMNS.get(name, ()):
                values = [_list(name, column, index, cell) for index, cell in zip(table.index, values, strict=True)]
            elif (name, column) not in declared:
                continue
            found[name, column] = values
    return found


def _from_json(cell: Any, reader: ObjectReader, as_text: bool) -> Any:
    try:
        value = reader.loads(cell) if isinstance(cell, str) else cell
    except json.JSONDecodeError:
        return cell
    if isinstance(value, float) and np.isnan(value):
        return None
    return cell if as_text and isinstance(value, dict) else value


def _list(name: str, column: str, index: Any, cell: Any) -> list[Any]:
    """A list from JSON, or as Python prints a list, an array or an index."""
    text = re.sub(r"np\.\w{1,9}\(([^()]*)\)", r"\1", str(cell))
    text = text[text.find("[") : text.rfind("]") + 1] or text
    if re.fullmatch(r"[-+.\de\s\[\]]*", text):
        text = re.sub(r"(?<=[\d.\]])\s+(?=[-\d\[])", ",", text)
    elif re.fullmatch(r"\[(?:'[^']*'\s*)*\]", text):
        text = re.sub(r"('[^']*')\s*", r"\1,", text)
    for parse in (json.loads, ast.literal_eval):
        with suppress(SyntaxError, TypeError, ValueError):
            if name == "pwl_cost":
                return [[float(number) for number in segment] for segment in parse(text)]
            members = parse(text)
            members = list(members) if isinstance(members, list | tuple) else [members]
            if all(isinstance(member, str | int | float) for member in members):
                return members
    expected = "[[from, to, slope], ...]" if name == "pwl_cost" else "a list such as [0, 1]"
    raise InputError(f"{name}.{column} at index {index}: expected {expected}, not {cell!r:.80}")


def _check_types(sheets: Sheets) -> None:
    """Refuse edited cells that pandapower would fail on or, like "no" in a flag, would take for True."""
    for name, column, dtype in sheets["dtypes"][["element", "column", "dtype"]].itertuples(index=False):
        if name in sheets and column in sheets[name] and dtype.lower().startswith(("bool", "float", "int", "uint")):
            cells = sheets[name][column]
            numbers = pd.to_numeric(cells, errors="coerce")
            if (wrong := numbers.isna() & (cells.notna() | (dtype == "bool"))).any():
                expected = "TRUE or FALSE" if dtype.startswith("bool") else "a number"
                raise InputError(f"{name}.{column} at index {listing(cells.index[wrong])}: must be {expected}")
            sheets[name][column] = numbers


def _add_coordinates(table: pd.DataFrame, sheet: pd.DataFrame, is_point: bool) -> None:
    """pandapower 2 kept them in sheets of their own: x and y of a bus, and x0, y0, x1, y1, ... of a line."""
    suffixes = [""] if is_point else [str(number) for number in range(len(sheet.columns) // 2)]
    pairs = sheet.reindex(columns=[axis + suffix for suffix in suffixes for axis in "xy"])
    rows = pairs.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float).reshape(len(sheet), len(suffixes), 2)
    shapes = {}
    for index, row in zip(sheet.index, rows, strict=True):
        if points := row[np.isfinite(row).all(axis=1)].tolist():
            shape = {"coordinates": points[0] if is_point else points, "type": "Point" if is_point else "LineString"}
            shapes[index] = json.dumps(shape)
    present = table["geo"] if "geo" in table else [None] * len(table)
    merged = [geo or shapes.get(index) for index, geo in zip(table.index, present, strict=True)]
    table["geo"] = pd.Series(merged, table.index, dtype=object)


def sheets_of(net: pp.pandapowerNet) -> Sheets:
    standard = standard_entries()
    # An empty table of our own is a result too, but pandapower would not know how to restore it.
    sheets = {
        name: table
        for name, table in to_dict_of_dfs(net, include_results=True).items()
        if not table.empty or name not in standard
    }
    types = sheets["dtypes"][sheets["dtypes"].element.isin(list(sheets))].reset_index(drop=True)
    in_json = np.zeros(len(types), dtype=bool)
    for row, (name, column, dtype) in enumerate(types.itertuples(index=False)):
        cells = net[name][column]
        if column == "geo":  # pandapower writes a gap as NaN, which is not JSON.
            sheets[name] = sheets[name].assign(geo=sheets[name]["geo"].where(cells.notna().to_numpy(), "null"))
        elif dtype == "object" and column not in _OBJECT_COLUMNS and any(isinstance(c, _COLLECTIONS) for c in cells):
            sheets[name] = sheets[name].copy()
            sheets[name][column] = [_to_json(cell) for cell in cells]
            in_json[row] = column not in _LIST_COLUMNS.get(name, ())
    sheets["dtypes"] = types.assign(json=in_json) if in_json.any() else types
    stored = {*sheets, *sheets["parameters"].columns, *standard, "profiles"}
    if lost := [name for name, value in net.items() if name not in stored and name[0] != "_" and value is not None]:
        warn(f"Excel cannot hold net.{listing(lost)}; write JSON to keep it.")
    return sheets


def _to_json(cell: Any) -> str:
    """Plain JSON where that can hold the value, so that the cell can be read and edited."""
    try:
        return json.dumps(cell, default=lambda value: value.tolist(), ensure_ascii=False)
    except (AttributeError, TypeError):
        return json.dumps(cell, cls=PPJSONEncoder)
