"""`read_net` and `write_net`: pandapower nets in JSON, Excel and MATPOWER files."""

from __future__ import annotations

import io
import json
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs, to_dict_of_dfs

from pp_wdro.errors import InputError, listing, warn
from pp_wdro.files.atomic import atomic_path
from pp_wdro.files.excel import write_workbook
from pp_wdro.files.matpower_case import read_m, read_mat
from pp_wdro.files.matpower_net import net_from_case
from pp_wdro.files.source import FilePath, as_path, check_suffix, decode, is_workbook, naming, read_bytes

NET_SUFFIXES = (".json", ".xlsx")


def read_net(path: FilePath) -> pp.pandapowerNet:
    """Read a pandapower net (.json, .xlsx) or a MATPOWER case (.m, .mat). Any failure is an `InputError`."""
    path = as_path(path)
    suffix = check_suffix(path, (*NET_SUFFIXES, ".m", ".mat"))
    with naming(path, "read as a net"):
        data = read_bytes(path)
        if suffix == ".json":
            net = _from_json(decode(data))
        elif suffix == ".xlsx":
            net = _from_excel(data)
        else:
            net = net_from_case(read_m(decode(data)) if suffix == ".m" else read_mat(data))
            net.name = path.stem
        tables = [name for name, table in pp.create_empty_network().items() if isinstance(table, pd.DataFrame)]
        if damaged := [name for name in tables if name in net and not isinstance(net[name], pd.DataFrame)]:
            raise InputError(f"these entries should be tables, but are not: {listing(damaged)}")
        if net.bus.empty:
            raise InputError("the net has no buses")
    return net


def write_net(net: pp.pandapowerNet, path: FilePath) -> None:
    """Write a net with its results as .json or .xlsx, whole or not at all."""
    path = as_path(path)
    suffix = check_suffix(path, NET_SUFFIXES)
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"expected a pandapower net to write, not a {type(net).__name__}")
    with atomic_path(path) as scratch, naming(path, "written"):
        if suffix == ".json":
            scratch.write_text(pp.to_json(net), encoding="utf-8")
        else:
            write_workbook(_sheets(net), scratch)


def _from_json(text: str) -> pp.pandapowerNet:
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}") from None
    if not isinstance(content, dict) or (content.get("_class") != "pandapowerNet" and "bus" not in content):
        raise InputError("this is JSON, but not a pandapower net; save the net with pandapower.to_json")
    return pp.from_json_string(text, convert=True)


def _from_excel(data: bytes) -> pp.pandapowerNet:
    if not is_workbook(data):
        raise InputError("this is not an .xlsx workbook")
    # pandas' defaults, which pandapower uses, would turn the names "007" and "NA" into 7 and NaN.
    cells = pd.read_excel(io.BytesIO(data), None, index_col=0, dtype=object, keep_default_na=False, na_values=[""])
    if missing := [name for name in ("bus", "parameters", "dtypes") if name not in cells]:
        raise InputError(f"there is no sheet {listing(missing)}; save the net with pandapower.to_excel")
    sheets = {name: table.infer_objects() for name, table in cells.items()}
    _check_types(sheets)
    net = from_dict_of_dfs(sheets)
    pp.convert_format(net)
    net.pwl_cost["points"] = [_points(index, points) for index, points in net.pwl_cost["points"].items()]
    return net


def _check_types(sheets: dict[str, pd.DataFrame]) -> None:
    """Refuse edited cells that pandapower would fail on or, like "no" in a flag, would take for True."""
    for name, column, dtype in sheets["dtypes"][["element", "column", "dtype"]].itertuples(index=False):
        if name in sheets and column in sheets[name] and dtype.lower().startswith(("bool", "float", "int", "uint")):
            cells = sheets[name][column]
            numbers = pd.to_numeric(cells, errors="coerce")
            if (wrong := numbers.isna() & (cells.notna() | (dtype == "bool"))).any():
                expected = "TRUE or FALSE" if dtype.startswith("bool") else "a number"
                raise InputError(f"{name}.{column} at index {listing(cells.index[wrong])}: must be {expected}")
            sheets[name][column] = numbers


def _points(index: Any, cell: Any) -> list[list[float]]:
    """pandapower leaves a cost curve as the text of its cell."""
    try:
        return [[float(number) for number in segment] for segment in json.loads(cell)]
    except (TypeError, ValueError):
        raise InputError(f"pwl_cost.points at index {index}: expected [[from, to, slope], ...], not {cell!r}") from None


def _sheets(net: pp.pandapowerNet) -> dict[str, pd.DataFrame]:
    standard = pp.create_empty_network()
    # An empty table of our own is a result too, but pandapower would not know how to restore it.
    sheets = {
        name: table
        for name, table in to_dict_of_dfs(net, include_results=True).items()
        if not table.empty or name not in standard
    }
    kept = sheets["dtypes"].element.isin(list(sheets))
    sheets["dtypes"] = sheets["dtypes"][kept].reset_index(drop=True)
    if "pwl_cost" in sheets:
        points = [json.dumps(np.asarray(curve, dtype=float).tolist()) for curve in net.pwl_cost["points"]]
        sheets["pwl_cost"] = sheets["pwl_cost"].assign(points=points)
    stored = {*sheets, *sheets["parameters"].columns, *standard, "profiles"}
    if lost := [name for name, value in net.items() if name not in stored and name[0] != "_" and value is not None]:
        warn(f"Excel cannot hold net.{listing(lost)}; write JSON to keep it.")
    return sheets
