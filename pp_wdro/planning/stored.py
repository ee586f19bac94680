"""A plan as the tables of a workbook or folder, and back."""

from __future__ import annotations

import json
from collections.abc import Mapping
from datetime import timezone
from typing import Any

import pandas as pd

from pp_wdro.errors import InputError
from pp_wdro.files.source import FilePath, as_path, naming
from pp_wdro.files.table_sets import TableSet, read_table_set, write_table_set
from pp_wdro.planning.stacking import LABEL, LAYOUT, stack, typed, types_of, unstack

# Plans are stored from this version on. Each step's result tables carry their own version too.
FORMAT_VERSION = 3
_FIGURES = {"cost": "float64", "gap": "float64", "method": "text", "epsilon": "float64"}
_OWN_TABLES = ("plan", "steps", "costs", "assumptions", "timings", LAYOUT)


def write_fields(fields: Mapping[str, Any], path: FilePath) -> None:
    """`fields` are those of a `PlanResult`."""
    steps = fields["steps"]
    labels, label_type = _label_cells(steps.index)
    about = {
        "format_version": FORMAT_VERSION,
        **{name: fields[name] for name in _FIGURES},
        "step_count": len(steps),
        "label_type": json.dumps(label_type),
        "column_types": json.dumps(types_of(steps)),
    }
    net, by_step = stack(fields["_nets"], labels)
    tables = {
        "steps": pd.concat([pd.Series(labels, name=LABEL), steps.reset_index(drop=True)], axis=1),
        "costs": pd.DataFrame(fields["cost_breakdown"].items(), columns=["part", "cost"]),
        "assumptions": pd.DataFrame({"assumption": [str(text) for text in fields["assumptions"]]}, dtype=object),
        **by_step,
        "timings": pd.DataFrame(fields["timings"].items(), columns=["stage", "seconds"]),
        "plan": pd.DataFrame([about]),
    }
    write_table_set(TableSet(tables, net), as_path(path))


def read_fields(path: FilePath) -> dict[str, Any]:
    path = as_path(path)
    with naming(path, "read as a plan"):
        tables, net = read_table_set(path)
        version = int(tables["plan"]["format_version"].iloc[0]) if "plan" in tables else FORMAT_VERSION
        if version > FORMAT_VERSION:
            raise InputError(f"the plan is stored in format {version}, which needs a newer pp_wdro")
        for name in _OWN_TABLES:
            if name not in tables:
                raise InputError(f"the table {name} is missing")
        about = typed(tables["plan"], _FIGURES | {"step_count": "int64"}, keep=True).iloc[0]
        steps = typed(tables["steps"], json.loads(about["column_types"]))
        if len(steps) != about["step_count"]:
            raise InputError(f"the table steps has {len(steps)} rows, but the plan has {about['step_count']} steps")
        steps.index = _labels(tables["steps"][LABEL], json.loads(about["label_type"]))
        nets = unstack(net, tables, len(steps))
        for each in nets:
            each["res_cost"] = float(each.res_scdispatch["cost"].iloc[0])
        return {
            **{name: about[name] if kind == "text" else float(about[name]) for name, kind in _FIGURES.items()},
            "cost_breakdown": _pairs(tables["costs"], "part", "cost"),
            "steps": steps,
            "assumptions": [str(text) for text in tables["assumptions"]["assumption"]],
            "timings": _pairs(tables["timings"], "stage", "seconds"),
            "_nets": nets,
        }


def _pairs(table: pd.DataFrame, key: str, value: str) -> dict[str, float]:
    table = typed(table, {key: "text", value: "float64"})
    return dict(zip(table[key], table[value].tolist(), strict=True))


def _label_cells(index: pd.Index) -> tuple[list[Any], dict[str, Any]]:
    """Times are written as text, since a spreadsheet's dates have no zone."""
    about: dict[str, Any] = {"name": None if index.name is None else str(index.name)}
    if isinstance(index, pd.DatetimeIndex):
        zone = None if index.tz is None else str(index.tz)
        return [str(stamp) for stamp in index], about | {"kind": "time", "unit": index.unit, "zone": zone}
    if isinstance(index, pd.TimedeltaIndex):
        return [str(span) for span in index], about | {"kind": "duration", "unit": index.unit}
    return index.tolist(), about | {"kind": str(index.dtype) if index.dtype.kind in "iuf" else "text"}


def _labels(cells: pd.Series, about: dict[str, Any]) -> pd.Index:
    if about["kind"] == "duration":
        return pd.TimedeltaIndex(cells).as_unit(about["unit"]).rename(about["name"])
    if about["kind"] != "time":
        return pd.Index(typed(cells.to_frame(), {LABEL: about["kind"]})[LABEL].tolist(), name=about["name"])
    has_zone = about["zone"] is not None
    stamps = pd.DatetimeIndex(pd.to_datetime(cells, utc=has_zone, format="ISO8601")).as_unit(about["unit"])
    if has_zone:
        try:
            stamps = stamps.tz_convert(about["zone"])
        except (KeyError, ValueError):  # A zone that has no name keeps the offset of its first stamp.
            stamps = stamps.tz_convert(timezone(pd.Timestamp(cells.iloc[0]).utcoffset()))
    return stamps.rename(about["name"])
