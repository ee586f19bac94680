"""A backtest's finished hours on disk: one line of JSON for the setup, then one for each hour."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pp_wdro.errors import InputError
from pp_wdro.files.source import FilePath
from pp_wdro.studies.workers import Row

_FORMAT = "pp_wdro backtest 1"


def digest(value: Any) -> str:
    """The same for equal values in any process."""
    return hashlib.sha256(json.dumps(_plain(value)).encode()).hexdigest()[:32]


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv(float_format="%.12g")
    if isinstance(value, Mapping):
        return sorted((str(key), _plain(item)) for key, item in value.items())
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if callable(value):
        return getattr(value, "__qualname__", type(value).__qualname__)
    return _plain(vars(value)) if hasattr(value, "__dict__") else str(value)


class Checkpoint:
    """`rows` maps the digest of an hour's data to its row. With no path, nothing is kept."""

    def __init__(self, path: FilePath | None, setup: str) -> None:
        self._path = None if path is None else Path(path)
        self.rows: dict[str, Row] = {}
        try:
            if self._path is not None:
                self._open(self._path, json.dumps({"format": _FORMAT, "setup": setup}).encode())
        except OSError as error:
            raise InputError(f"checkpoint: cannot use {path}: {error.strerror}") from None

    def _open(self, path: Path, header: bytes) -> None:
        if not path.exists() or not path.stat().st_size:
            path.write_bytes(header + b"\n")
            return
        with path.open("rb") as file:
            first = file.readline(1000).strip()
            if first != header:
                what = "of another net or other options" if _FORMAT.encode() in first else "not a backtest's checkpoint"
                raise InputError(f"checkpoint: {path} is {what}. Choose another path, or delete it")
            lines = file.readlines()
        for line in lines:
            try:
                key, row = json.loads(line)
            except ValueError:
                continue  # Cut off by an interruption; that hour runs again.
            self.rows[key] = row
        if lines and not lines[-1].endswith(b"\n"):
            self._append("")

    def add(self, key: str, row: Row) -> None:
        if self._path is not None:
            self._append(json.dumps([key, row]))

    def _append(self, line: str) -> None:
        assert self._path is not None
        with self._path.open("a", encoding="ascii", newline="\n") as file:
            file.write(line + "\n")
