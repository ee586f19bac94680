"""Results as text and as JSON."""

from __future__ import annotations

import math
import shlex
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.flowgate_columns import TABLE as FLOWGATE
from pp_wdro.cli.console import Report, worded
from pp_wdro.errors import mw_text
from pp_wdro.grid.tables import Net, caps_text, describe, name_of
from pp_wdro.results import summary as dispatch_summary
from pp_wdro.results.figures import without_shed_loads
from pp_wdro.results.frames import RESERVE_COLUMNS
from pp_wdro.results.result import DispatchResult
from pp_wdro.results.security import LOAD_SHED
from pp_wdro.studies.workers import (
    FAILED,
    INFEASIBLE,
    RESERVES,
    SHEDDING,
    WITH_DISPATCH,
    most_load_lost,
    skipped_note,
    status_of,
)
from pp_wdro.validation import summary as validation_summary
from pp_wdro.validation.validate import ValidationResult

_MOST_UNITS = 15
_MOST_ACTIONS = 30
_DISPATCH_FIELDS = (
    *("cost", "cost_breakdown", "method", "epsilon", "theta", "sample_count", "certified_risk", "expected_spill_mw"),
    *("overloads", "unserved", "binding", "reserve_prices", "assumptions", "timings", "size"),
    *("certified_theta", "ac"),
)


def plain(value: Any) -> Any:
    """What strict JSON can hold: a table is a list of records, and NaN and infinity are null."""
    if isinstance(value, pd.DataFrame):
        return plain(value.reset_index(drop=value.index.names == [None]).to_dict("records"))
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)


def dispatch(net: Net, result: DispatchResult, files: list[str]) -> Report:
    text = worded(dispatch_summary.as_text(result))
    return report_of([text], _dispatch_document(net, result), files, _dispatch_text(net, result))


def validation(net: Net, result: ValidationResult, files: list[str]) -> Report:
    document = {"status": "validated", **_validation_document(net, result)}
    return report_of([worded(validation_summary.as_text(result))], document, files, [worded(result.details())])


def demo(net: Net, result: DispatchResult, checked: ValidationResult, files: list[str], saved: list[str]) -> Report:
    title = f"The IEEE 24-bus system with six wind plants, dispatched on {result.sample_count} samples of their output."
    unseen = "On samples that the dispatch has not seen:\n"
    parts = [title, worded(dispatch_summary.as_text(result)), unseen + worded(validation_summary.as_text(checked))]
    verbose_parts = [title, *_dispatch_text(net, result), unseen + worded(checked.details(), violations="")]
    hint = "For files to try the other commands on: pp-wdro demo --save example"
    if saved:
        case, samples, fresh = map(shlex.quote, saved)
        hint = (
            f"Try next:\n  pp-wdro dispatch {case} {samples} --theta 0.01 --out result.xlsx\n"
            f"  pp-wdro validate result.xlsx {fresh}\n  pp-wdro compare {case} {samples} --draws 3"
        )
    document = {**_dispatch_document(net, result), "validation": _validation_document(net, checked)}
    return framed(report_of(parts, document, files, verbose_parts), after=f"\n\n{hint}")


def comparison(table: pd.DataFrame, epsilon: float, files: list[str]) -> Report:
    statuses = [status for status in (*WITH_DISPATCH, INFEASIBLE, FAILED) if status != LOAD_SHED or "shed_mw" in table]
    summary = _summary(table, epsilon, statuses)
    shown = pd.DataFrame(
        {
            "method": summary["method"],
            "theta": [f"{theta:g}" if isinstance(theta, float) else theta or "-" for theta in summary["theta"]],
            **{status: summary[status] for status in statuses},
            "mean cost": formatted(summary["mean_cost"], ",.2f"),
            "violation": formatted(summary["mean_violation"], ".2%"),
            "worst": formatted(summary["worst_violation"], ".2%"),
            f"within {100 * epsilon:g}%": summary["within_epsilon"],
        }
    )
    shown = shown.drop(columns=[status for status in statuses[1:] if not summary[status].any()])
    note = f"{table['draw'].nunique()} draw(s). Cost and out-of-sample violation are over those that have a dispatch."
    document = {"status": "compared", "epsilon": epsilon, "summary": summary, "runs": table}
    return report_of([shown.to_string(index=False), note, *outage_notes(table, "run")], document, files)


def outage_notes(table: pd.DataFrame, noun: str) -> list[str]:
    """For a study's table; no line unless load is shed or armed, or an outage is skipped or cuts off load."""
    lost = table.loc[table["lost_load_mw"] > 0, "lost_load_mw"]
    notes = [f"In {len(lost):,} {noun}(s) an outage would cut off load, up to {lost.max():,.1f} MW."] * bool(len(lost))
    if "shed_mw" in table and (count := (table[list(SHEDDING)] > 0).any(axis=1).sum()):
        shed, armed = (mw_text(table[name].max()) for name in SHEDDING)
        notes.insert(0, f"{count:,} {noun}(s) need load shedding: up to {shed} MW shed, and up to {armed} MW armed.")
    return [*notes, *map(worded, skipped_note(table["skipped_outages"].max()))]


def report_of(
    parts: list[str], document: dict[str, Any], files: list[str], verbose_parts: list[str] | None = None
) -> Report:
    written = "\n".join(f"Wrote {name}" for name in files)
    text, verbose_text = ("\n\n".join(filter(None, [*own, written])) for own in (parts, verbose_parts or parts))
    return Report(text, plain({**document, "files": files}), verbose_text=verbose_text)


def framed(report: Report, before: str = "", after: str = "") -> Report:
    """With these words around both of its texts."""
    return replace(report, text=before + report.text + after, verbose_text=f"{before}{report.verbose_text}{after}")


def _dispatch_text(net: Net, result: DispatchResult) -> list[str]:
    units = _named(net, without_shed_loads(result).reset_index(names=["element", "element_index"]))
    largest = units.loc[units["p_mw"].abs().nlargest(_MOST_UNITS).index.sort_values()]
    shown = pd.DataFrame({"unit": largest["element"] + " " + largest["element_index"].astype(str)})
    if largest["name"].notna().any():
        shown["name"] = largest["name"].fillna("")
    reserves = RESERVE_COLUMNS if units["reserve_con_down_mw"].any() else RESERVES
    for column in (*units.columns.intersection(["scheduled_p_mw"]), "p_mw", *reserves):
        shown[column] = formatted(largest[column], "z,.1f")
    table = shown.assign(participation=formatted(largest["participation"], "z.3f")).to_string(index=False)
    if len(units) > len(largest):
        table += f"\nThe {len(largest)} largest of {len(units)} units; --out and --json hold all."
    lists = _shedding_text(net, result.shedding), _gate_text(net, result.flowgates), _cap_text(net, result.plants)
    return [worded(result.details()), table, *lists, _action_text(net, result.actions)]


def _shedding_text(net: Net, shedding: pd.DataFrame) -> str:
    names = [describe(net, ("load", index)) for index in shedding["element_index"]]
    return _listed(shedding, "load", names, ["demand_mw", *SHEDDING])


def _gate_text(net: Net, gates: pd.DataFrame) -> str:
    """Those that are overloaded come first, and then the dearest."""
    gates = gates.sort_values(["overload_mw", "price_eur_per_mw"], ascending=False, kind="stable")
    columns = [*gates.filter(regex="^(p|lowest|highest)_mw"), "overload_mw", "price_eur_per_mw"]
    return _listed(gates, FLOWGATE, [describe(net, (FLOWGATE, index)) for index in gates.index], columns)


def _listed(table: pd.DataFrame, noun: str, names: list[str], columns: list[str]) -> str:
    if table.empty:
        return ""
    shown = pd.DataFrame({noun: names, **{column: formatted(table[column], "z,.1f") for column in columns}})
    text = shown.head(_MOST_UNITS).to_string(index=False)
    if len(table) > _MOST_UNITS:
        text += f"\nThe first {_MOST_UNITS} of {len(table):,} {noun}s; --out and --json hold all."
    return text


def _cap_text(net: Net, plants: pd.DataFrame) -> str:
    keys = zip(plants["element"], plants["element_index"], strict=True)
    caps = caps_text(net, dict(zip(keys, plants["cap_mw"], strict=True)), _MOST_UNITS)
    return f"Caps: {caps}" if caps else ""


def _action_text(net: Net, actions: pd.DataFrame) -> str:
    """A long list ends with a whole outage, since half of its moves would not balance."""
    lines, shown = [], 0
    for outage, moves in actions.groupby(["outage_element", "outage_index"], sort=False):
        if shown and shown + len(moves) > _MOST_ACTIONS:
            lines.append(f"The first {shown} of {len(actions):,} moves; --out and --json hold all.")
            break
        shown += len(moves)
        lines.append(f"After the loss of {describe(net, outage)}:")
        for move in moves.itertuples():
            before, after = (f"{round(value, 2):z.10g}" for value in (move.before, move.after))
            lines.append(f"  {describe(net, (move.element, move.element_index))}: {move.quantity} {before} to {after}")
    return "\n".join(lines)


def _dispatch_document(net: Net, result: DispatchResult) -> dict[str, Any]:
    gates = result.flowgates.reset_index(names="element_index")
    gates.insert(0, "element", FLOWGATE)
    return {
        "status": status_of(result),
        **{name: getattr(result, name) for name in _DISPATCH_FIELDS},
        "units": _named(net, result.units.reset_index(names=["element", "element_index"])),
        **{name: _named(net, getattr(result, name)) for name in ("plants", "contingencies", "controls", "shedding")},
        "flowgates": _named(net, gates),
        "actions": _named(net, _named(net, result.actions), "outage_name", ("outage_element", "outage_index")),
        "lost_load_mw": most_load_lost(result),
    }


def _validation_document(net: Net, result: ValidationResult) -> dict[str, Any]:
    return {
        "epsilon": net.res_scdispatch["epsilon"].iloc[0],
        "sample_count": len(result.violated),
        "violated_count": result.violated.sum(),
        **{name: getattr(result, name) for name in ("violation_probability", "interval", "confidence")},
        "violations": result.violations,
        "ac": result.ac,
    }


def _named(
    net: Net, table: pd.DataFrame, column: str = "name", key: tuple[str, str] = ("element", "element_index")
) -> pd.DataFrame:
    names = [name_of(net[element], index) for element, index in zip(table[key[0]], table[key[1]], strict=True)]
    table = table.copy()
    table.insert(table.columns.get_loc(key[1]) + 1, column, names)
    return table


def _summary(table: pd.DataFrame, epsilon: float, statuses: list[str]) -> pd.DataFrame:
    """A row for each method and θ as it was asked for: a number, "auto" or None."""
    thetas = zip(table["theta"], table["auto_theta"], strict=True)
    asked = ["auto" if is_auto else None if math.isnan(theta) else theta for theta, is_auto in thetas]
    groups: dict[tuple[str, Any], list[int]] = {}
    for position, key in enumerate(zip(table["method"], asked, strict=True)):
        groups.setdefault(key, []).append(position)
    rows = []
    for (method, _), positions in groups.items():
        runs = table.iloc[positions]
        risk = runs["violation_probability"]
        counts = {status: (runs["status"] == status).sum() for status in statuses}
        figures = {"mean_cost": runs["cost"].mean(), "mean_violation": risk.mean(), "worst_violation": risk.max()}
        figures |= {f"mean_{name}": runs[name].mean() for name in SHEDDING if name in runs}
        rows.append({"method": method, **counts, **figures, "within_epsilon": (risk <= epsilon).sum()})
    summary = pd.DataFrame(rows)
    summary.insert(1, "theta", pd.Series([theta for _, theta in groups], dtype=object))
    return summary


def formatted(values: pd.Series, pattern: str) -> list[str]:
    return ["-" if math.isnan(value) else format(value, pattern) for value in values]
