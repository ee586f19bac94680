"""A backtest's finished hours on disk: one line of JSON for the setup, then one for each hour."""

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

from pp_wdro.errors import InputError, warn
from pp_wdro.files.source import FilePath, as_path
from pp_wdro.grid.checks import REQUIRED
from pp_wdro.grid.tables import Net
from pp_wdro.option_table import OPTIONS
from pp_wdro.options import Options
from pp_wdro.studies.workers import Row

_FORMAT = "pp_wdro backtest 1"
_FIRST_OPTIONS = (
    *("sample_kind", "method", "epsilon", "theta", "confidence", "norm", "partitions", "kappa", "support", "caps"),
    *("nminus1_cases", "overload_cost", "curtailment_cost", "formulation", "solver", "time_limit", "progress"),
)
_TABLES = (*REQUIRED, "poly_cost", "pwl_cost", "trafo_characteristic_table", "shunt_characteristic_table")


def digest(value: Any) -> str:
    """The same for equal values in any process."""
    return hashlib.sha256(json.dumps(_plain(value)).encode()).hexdigest()[:32]


def net_digest(net: Net) -> str:
    """Of the input tables that a dispatch reads."""
    return digest({name: net[name].drop(columns="geo", errors="ignore") for name in _TABLES if len(net.get(name, ()))})


def setup_digest(net: Net, options: Options) -> str:
    """Later options count only when they are set, so that a checkpoint written without them still opens."""
    counted = {
        name: value
        for name, value in vars(options).items()
        if name in _FIRST_OPTIONS or _plain(value) != _plain(OPTIONS[name].default)
    }
    return digest([net_digest(net), counted | {"time_limit": None}])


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
    """`rows` maps the digest of an hour's data to its row. With no path, nothing is kept."""

    def __init__(self, path: FilePath | None, setup: str) -> None:
        self._path = None if path is None else as_path(path)
        self.rows: dict[str, Row] = {}
        try:
            if self._path is not None:
                self._open(self._path, json.dumps({"format": _FORMAT, "setup": setup}).encode())
        except OSError as error:
            raise InputError(f"checkpoint: cannot use {path}: {error.strerror}") from None

    def _open(self, path: Path, header: bytes) -> None:
        header += b"\n"
        with path.open("a+b") as file:
            file.seek(0)
            first = file.readline(1000)
            if first != header and header.startswith(first):  # New, or cut off in its first line.
                file.write(header[len(first) :])
                return
            if first.strip() != header.strip():
                what = "of another net or other options" if _FORMAT.encode() in first else "not a backtest's checkpoint"
                raise InputError(f"checkpoint: {path} is {what}. Choose another path, or delete it")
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
        if self._path is None:
            return
        try:
            with self._path.open("a", encoding="ascii", newline="\n") as file:
                file.write(json.dumps([key, row]) + "\n")
        except OSError as error:
            warn(f"The checkpoint {self._path} cannot be written ({error.strerror}); the backtest goes on without it.")
            self._path = None
