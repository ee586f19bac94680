"""`read_net` and `write_net`: pandapower nets in JSON, Excel and MATPOWER files."""

from __future__ import annotations

import json

import pandapower as pp
import pandas as pd

from pp_wdro.errors import InputError, listing, warn
from pp_wdro.files.atomic import atomic_path
from pp_wdro.files.excel import write_workbook
from pp_wdro.files.matpower_case import read_m, read_mat
from pp_wdro.files.matpower_net import net_from_case
from pp_wdro.files.net_objects import ObjectReader
from pp_wdro.files.net_workbook import net_from_workbook, sheets_of, standard_entries
from pp_wdro.files.source import FilePath, as_path, check_suffix, decode, naming, read_bytes
from pp_wdro.runtime.silence import no_warnings

NET_SUFFIXES = (".json", ".xlsx")


def read_net(path: FilePath) -> pp.pandapowerNet:
    """Read a pandapower net (.json, .xlsx) or a MATPOWER case (.m, .mat). Any failure is an `InputError`."""
    path = as_path(path)
    suffix = check_suffix(path, (*NET_SUFFIXES, ".m", ".mat"))
    with naming(path, "read as a net"):
        data = read_bytes(path)
        if suffix in NET_SUFFIXES:
            reader = ObjectReader()
            net = _from_json(decode(data), reader) if suffix == ".json" else net_from_workbook(data, reader)
            _settle(net, reader.left_out)
        else:
            net = net_from_case(read_m(decode(data)) if suffix == ".m" else read_mat(data))
            net.name = path.stem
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
            write_workbook(sheets_of(net), scratch)


def _from_json(text: str, reader: ObjectReader) -> pp.pandapowerNet:
    try:
        content = reader.loads(text)
    except json.JSONDecodeError as error:
        where = f"at line {error.lineno}, column {error.colno}" if error.doc == text else "inside an object"
        raise InputError(f"not valid JSON {where}: {error.msg}") from None
    if not isinstance(content, dict) or "bus" not in content:
        raise InputError("this is JSON, but not a pandapower net; save the net with pandapower.to_json")
    return content if isinstance(content, pp.pandapowerNet) else pp.from_json_dict(content)


def _settle(net: pp.pandapowerNet, left_out: list[str]) -> None:
    """Bring a net to today's format, without the objects that were left out."""
    tables = [name for name, is_table in standard_entries().items() if is_table]
    if damaged := [name for name in tables if name in net and not isinstance(net[name], pd.DataFrame)]:
        raise InputError(f"these entries should be tables, but are not: {listing(damaged)}")
    if left_out:
        rows = []
        for name, table in list(net.items()):
            column = "controller" if name == "controller" and "object" not in table else "object"  # As in 2.1.
            if isinstance(table, pd.DataFrame) and column in table and (empty := table[column].isna()).any():
                rows.append(f" Dropped from net.{name}: index {listing(table.index[empty])}.")
                net[name] = table[~empty].copy()
        warn(
            f"Left out, since opening a net runs no code that it names: {listing(dict.fromkeys(left_out))}."
            f"{''.join(rows)} If you trust the file and need them, open it with pandapower."
        )
    # pandapower drops these flags of its version 2, and takes a shifter with a step in percent for a ratio tap.
    shifters = [
        (name, prefix, net[name][f"{prefix}_phase_shifter"].eq(True).fillna(False).to_numpy(dtype=bool))
        for name in ("trafo", "trafo3w")
        for prefix in ("tap", "tap2")
        if f"{prefix}_phase_shifter" in net[name]
    ]
    with no_warnings():  # About its use of pandas.
        pp.convert_format(net)
    for name, prefix, ideal in shifters:
        if ideal.any() and f"{prefix}_phase_shifter" not in net[name]:
            net[name].loc[ideal, f"{prefix}_changer_type"] = "Ideal"
