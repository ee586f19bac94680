"""A study's finished hours on disk: one line of JSON for the setup, then one for each hour."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Set
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.flowgate_columns import TABLE as FLOWGATE
from pp_wdro.errors import option_error, warn
from pp_wdro.files import matpower_dynamics
from pp_wdro.files.source import FilePath, as_path
from pp_wdro.grid.power_flow import shallow_copy
from pp_wdro.grid.tables import Net
from pp_wdro.options.checked import Options
from pp_wdro.options.table import OPTIONS
from pp_wdro.studies.workers import Row

# Stored checkpoints hold digests of these two lists, so neither may change.
_TABLES = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "dcline", "ward", "xward", "shunt", "motor", "switch"),
    *("ext_grid", "gen", "sgen", "load", "storage", "poly_cost", "pwl_cost"),
    *("trafo_characteristic_table", "shunt_characteristic_table"),
)
_FIRST_OPTIONS = (
    *("sample_kind", "method", "epsilon", "theta", "confidence", "norm", "partitions", "kappa", "support"),
    *("nminus1_cases", "overload_cost", "curtailment_cost", "caps", "formulation", "solver", "time_limit", "progress"),
)
_FURTHER_ENTRIES = ("sn_mva", "f_hz", "user_pf_options", "q_capability_curve_table")


def digest(value: Any) -> str:
    """The same for equal values in any process."""
    return hashlib.sha256(json.dumps(_plain(value)).encode()).hexdigest()[:32]


def net_digest(net: Net, options: Options) -> str:
    """Of the input tables that a dispatch with these options reads."""
    tables = {name: net[name].drop(columns="geo", errors="ignore") for name in _TABLES if len(net.get(name, ()))}
    if isinstance(options.nminus1_cases, Mapping) and "group" in options.nminus1_cases and "group" in net:
        # As text, a long array of members would be cut short.
        tables["group"] = [net.group.index, net.group.to_dict("list")]
    if len(net.get(FLOWGATE, ())):
        tables[FLOWGATE] = net[FLOWGATE]
    return digest(tables)


def further_inputs(net: Net) -> dict[str, Any]:
    """What a power flow reads beyond `net_digest`, whose list is fixed: other elements, the base, and its options."""
    elements = {
        name: table.drop(columns="geo", errors="ignore")
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and len(table) and "in_service" in table
        if name not in (*_TABLES, "controller", "protection") and not name.startswith(("res_", "_"))
    }
    return elements | {name: net[name] for name in _FURTHER_ENTRIES if np.size(net.get(name, ()))}


def setup_digest(net: Net, options: Options) -> str:
    """Later options count only when they are set, so that a checkpoint written without them still opens."""
    counted = {
        name: value
        for name, value in vars(options).items()
        if name in _FIRST_OPTIONS or _plain(value) != _plain(OPTIONS[name].default)
    }
    return digest([net_digest(net, options), counted | {"time_limit": None}])


def _earlier_setup(net: Net, options: Options) -> str | None:
    """Earlier releases read a MATPOWER case without its ramps and start costs, which only a commitment uses here."""
    if getattr(options, "commitment", False):
        return None
    bare = shallow_copy(net)
    for name in matpower_dynamics.UNIT_TABLES:
        bare[name] = net[name].drop(columns=list(matpower_dynamics.COLUMNS), errors="ignore")
    return setup_digest(bare, options)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv(float_format="%.12g")
    if isinstance(value, Mapping):
        return sorted((str(key), _plain(item)) for key, item in value.items())
    if isinstance(value, np.ndarray) and value.dtype == float:
        return value.tolist()
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, Set):
        return sorted(map(_plain, value), key=str)
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return _plain(vars(value)) if hasattr(value, "__dict__") else str(value)


class Checkpoint:
    """`rows` maps the digest of an hour's data to its row. `study` is "backtest" or "calibration"."""

    def __init__(self, path: FilePath, study: str, net: Net, options: Options) -> None:
        self._path, self._study, self._is_writable = as_path(path), study, True
        self.rows: dict[str, Row] = {}
        try:
            self._open(self._path, f"pp_wdro {study} 1", setup_digest(net, options), _earlier_setup(net, options))
        except OSError as error:
            raise option_error("checkpoint", f"cannot use {path}: {error.strerror}") from None

    def _open(self, path: Path, form: str, setup: str, earlier_setup: str | None) -> None:
        header = json.dumps({"format": form, "setup": setup}).encode() + b"\n"
        with path.open("a+b") as file:
            file.seek(0)
            first = file.readline(1000)
            if first != header and header.startswith(first):  # New, or cut off in its first line.
                file.write(header[len(first) :])
                return
            if first.strip() not in (header.strip(), json.dumps({"format": form, "setup": earlier_setup}).encode()):
                what = (
                    "of another net or other options" if form.encode() in first else f"not a {self._study}'s checkpoint"
                )
                raise option_error("checkpoint", f"{path} is {what}. Choose another path, or delete it")
            lines = file.readlines()
            if lines and not lines[-1].endswith(b"\n"):
                file.write(b"\n")
        for line in lines:
            # A line that an interruption cut off is skipped, and its hour runs again.
            with suppress(ValueError, TypeError):
                key, row = json.loads(line)
                if isinstance(row, dict) and "status" in row:
                    self.rows[key] = row

    def add(self, key: str, row: Row) -> None:
        if not self._is_writable:
            return
        try:
            with self._path.open("a", encoding="ascii", newline="\n") as file:
                file.write(json.dumps([key, row]) + "\n")
        except OSError as error:
            warn(f"The checkpoint {self._path} cannot be written ({error.strerror}); the study goes on without it.")
            self._is_writable = False
