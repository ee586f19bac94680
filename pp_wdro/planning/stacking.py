"""The nets of a plan as one net and a long table for each table that changes, and back.

Files lose the types of columns, so the table `layout` keeps them: a row for each run of steps in which a table has
the same columns.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.errors import InputError
from pp_wdro.grid.power_flow import shallow_copy
from pp_wdro.grid.tables import Net

LAYOUT = "layout"
POSITION, LABEL, ROW = "step_position", "step_label", "row_index"
_LAYOUT_TYPES = {"first_position": "int64", "last_position": "int64", "rows": "int64", "whole": "bool"}

Types = dict[str, str]


def stack(nets: Sequence[Net], labels: Sequence[Any]) -> tuple[Net, dict[str, pd.DataFrame]]:
    """The first step's net, and the tables that turn it into each step's: all results, and the inputs that differ."""
    tables, layout = {}, []
    names = (name for net in nets for name, table in net.items() if isinstance(table, pd.DataFrame))
    for name in dict.fromkeys(name for name in names if not name.startswith("_")):
        is_whole, parts = _parts(name, [net.get(name) for net in nets])
        if not parts:
            continue
        types = {position: types_of(part) for position, part in parts.items()}
        for own, run in groupby(range(len(nets)), types.get):
            positions = list(run)
            if own is not None:
                rows = sum(len(parts[position]) for position in positions)
                layout.append((name, positions[0], positions[-1], rows, is_whole, json.dumps(own)))
        tables[name] = _long(parts, types, labels)
    columns = ["table", "first_position", "last_position", "rows", "whole", "column_types"]
    return nets[0], {**tables, LAYOUT: pd.DataFrame(layout, columns=columns)}


def _parts(name: str, frames: list[pd.DataFrame | None]) -> tuple[bool, dict[int, pd.DataFrame]]:
    """Whether the table is stored whole, and by step what is stored of it."""
    present = {position: frame for position, frame in enumerate(frames) if frame is not None}
    first = frames[0]
    is_everywhere = len(present) == len(frames)
    if is_everywhere and not any(len(frame) for frame in present.values()):
        return False, {}
    if first is None or not is_everywhere or name.startswith("res_"):
        return True, present
    others = [frame for frame in present.values() if frame is not first]
    if not all(frame.index.equals(first.index) and frame.columns.equals(first.columns) for frame in others):
        return True, present
    changed = [column for column in first if not all(frame[column].equals(first[column]) for frame in others)]
    return False, {position: frame[changed] for position, frame in present.items()} if changed else {}


def _long(parts: dict[int, pd.DataFrame], types: dict[int, Types], labels: Sequence[Any]) -> pd.DataFrame:
    frames = []
    for position, part in parts.items():
        keys = pd.DataFrame({POSITION: position, LABEL: labels[position], ROW: part.index})
        frames.append(pd.concat([keys, as_cells(part, types[position]).reset_index(drop=True)], axis=1))
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)


def unstack(base: Net, tables: Mapping[str, pd.DataFrame], count: int) -> list[Net]:
    nets = [shallow_copy(base) for _ in range(count)]
    layout = typed(tables[LAYOUT], _LAYOUT_TYPES, keep=True)
    for name, runs in layout.groupby("table", sort=False):
        if name not in tables:
            raise InputError(f"the table {name} is missing")
        long = typed(tables[name], {POSITION: "int64", ROW: "int64"}, keep=True)
        if len(long) != runs["rows"].sum():
            raise InputError(f"the table {name} has {len(long):,} rows, but was written with {runs['rows'].sum():,}")
        rows_of = long.groupby(POSITION).indices
        if is_whole := runs["whole"].all():
            for net in nets:
                net.pop(name, None)
        for run in runs.itertuples():
            types = json.loads(run.column_types)
            for position in range(run.first_position, run.last_position + 1):
                rows = long.iloc[rows_of.get(position, [])]
                part = typed(rows if len(rows) else rows.reindex(columns=list(types)), types)
                part.index = pd.Index(rows[ROW].to_numpy())
                nets[position][name] = part if is_whole else _with_columns(name, base[name], part)
    return nets


def _with_columns(name: str, table: pd.DataFrame, part: pd.DataFrame) -> pd.DataFrame:
    if sorted(part.index) != sorted(table.index):
        raise InputError(f"the table {name} does not have one row for each step and element")
    table = table.copy(deep=False)
    for column in part:
        table[column] = part[column]
    return table


def types_of(table: pd.DataFrame) -> Types:
    """pandas' name for a column of numbers or flags, "text", or "json" for anything else."""
    types = {}
    for name, column in table.items():
        if column.dtype.kind in "fiub":
            types[name] = str(column.dtype)
        else:
            types[name] = "text" if all(isinstance(value, str) for value in column.dropna()) else "json"
    return types


def as_cells(table: pd.DataFrame, types: Types) -> pd.DataFrame:
    def as_json(value: Any) -> str:
        return json.dumps(value, default=lambda item: None if item is pd.NA else item.tolist())

    return table.assign(**{name: table[name].map(as_json) for name, kind in types.items() if kind == "json"})


def typed(table: pd.DataFrame, types: Types, keep: bool = False) -> pd.DataFrame:
    """The cells of a file as columns of these types. With `keep`, the other columns stay as they are."""
    columns = dict(table.items()) if keep else {}
    for name, kind in types.items():
        if name not in table:
            raise InputError(f"the column {name} is missing")
        try:
            columns[name] = _typed_column(table[name], kind)
        except (TypeError, ValueError) as error:
            raise InputError(f"the column {name} must hold {kind} ({error})") from None
    return pd.DataFrame(columns, table.index)


def _typed_column(cells: pd.Series, kind: str) -> pd.Series:
    if kind in ("text", "json"):
        read = str if kind == "text" else lambda cell: json.loads(str(cell))
        return pd.Series([None if pd.isna(cell) else read(cell) for cell in cells], cells.index, dtype=object)
    if kind.startswith("bool"):
        cells = cells.map(lambda cell: {"true": 1, "false": 0}.get(str(cell).lower(), cell))
    numbers = pd.Series(cells.to_numpy(dtype=object).astype(float), cells.index)
    if kind == "bool" and not np.isin(numbers, (0, 1)).all():
        raise ValueError("a cell is neither TRUE nor FALSE")
    return numbers.astype(kind)
