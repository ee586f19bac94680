"""Options that list elements as {table: {"index": [...]}}, and the members of groups."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.advice import option
from pp_wdro.base.names import name_key
from pp_wdro.errors import listing
from pp_wdro.grid.tables import INJECTION_SIGN, Findings, Key, Net, flags, numbers

BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")
OUTAGE_TABLES = (*BRANCH_TABLES, *INJECTION_SIGN, "dcline", "bus", "group")
EXTENDED = "extended"
# A group may hold these too.
FIXED_DEMAND_TABLES = ("ward", "xward", "motor")


class Case(NamedTuple):
    """An entry of the list of outages, with the elements that fail in it."""

    key: Key
    members: tuple[Key, ...]


def listed_cases(net: Net, given: Any, findings: Findings) -> list[Case] | None:
    """The entries of `nminus1_cases`, or None for a list that follows from the net."""
    if given is None or (isinstance(given, str) and given == EXTENDED):
        return None
    example = f'a dict such as {{"line": {{"index": [0, 1]}}}}, or "{EXTENDED}"'
    keys = listed_keys(net, given, "nminus1_cases", OUTAGE_TABLES, example, findings)
    return [Case(key, group_members(net, key[1], findings) if key[0] == "group" else (key,)) for key in keys]


def listed_keys(net: Net, given: Any, name: str, tables: Sequence[str], example: str, findings: Findings) -> list[Key]:
    """The elements in the option `name`, each once."""
    if not isinstance(given, Mapping):
        findings.add(f"expected {example}", option(name))
        return []
    keys: list[Key] = []
    for table, entry in given.items():
        fields = {"index", "name"} if table == "group" else {"index"}
        lists = list(entry.values()) if isinstance(entry, Mapping) and entry and set(entry) <= fields else [None]
        if table not in tables:
            what = "outages" if name == "nminus1_cases" else name
            findings.add(f"{what} of {table!r} cannot be modelled; the tables are {', '.join(tables)}", option(name))
        elif not all(isinstance(labels, Iterable) and not isinstance(labels, str) for labels in lists):
            findings.add('expected {"index": [...]}', option(name), table)
        else:
            labels = [str(label) if field == "name" else label for field in entry for label in entry[field]]
            labels = [_group_named(net, label, findings) for label in labels] if table == "group" else labels
            known = set(net[table].index) if table in net else set()
            valid = [isinstance(x, int | float | np.number) and not isinstance(x, bool) and x in known for x in labels]
            unknown = [label for label, is_valid in zip(labels, valid, strict=True) if not is_valid]
            findings.add_rows(unknown, f"the net has no such {table}", option(name), table)
            keys += [(table, int(label)) for label, is_valid in zip(labels, valid, strict=True) if is_valid]
    return list(dict.fromkeys(keys))


def as_lists(keys: Iterable[Key]) -> dict[str, dict[str, list[int]]]:
    lists: dict[str, dict[str, list[int]]] = {}
    for table, index in keys:
        lists.setdefault(table, {"index": []})["index"].append(index)
    return lists


def _group_named(net: Net, label: Any, findings: Findings) -> Any:
    if not isinstance(label, str) or "name" not in net.get("group", ()):
        return label
    names = net.group["name"].dropna()
    found = (
        names.index[names == label] if (names == label).any() else names.index[names.map(name_key) == name_key(label)]
    )
    if found.nunique() > 1:
        findings.add_rows(found.unique(), f"all are named {label!r}; list the one that is meant by its index", "group")
    return found[0] if len(found) else label


def group_members(net: Net, group: int, findings: Findings) -> tuple[Key, ...]:
    rows, known = net.group[net.group.index == group], len(findings.found)
    title = f"{name!r} " if isinstance(name := rows["name"].iloc[0], str) else ""
    members: list[Key] = []
    spared: list[str] = []
    for row in rows.to_dict("records"):
        name, labels = row["element_type"], row["element_index"]
        labels = list(labels) if pd.api.types.is_list_like(labels) else [] if pd.isna(labels) else [labels]
        column = None if pd.isna(row.get("reference_column")) else row["reference_column"]
        if not isinstance(table := net.get(name), pd.DataFrame) or (column is not None and column not in table):
            findings.add_rows([group], f"{title}refers to {name}.{column or 'index'}, which the net lacks", "group")
            continue
        references = table.index if column is None else pd.Index(table[column])
        if stale := [label for label in labels if label not in references]:
            findings.add_rows([group], f"{title}has the member {name} {listing(stale)}, which the net lacks", "group")
        own = table[references.isin(labels)]
        if name in (*OUTAGE_TABLES[:-1], *FIXED_DEMAND_TABLES):
            members += [(name, index) for index in own.index.tolist()]
            idle = own.index[~flags(own, "in_service", True)]
            findings.assume(name, idle, f"is in group {group}, but is out of service, so it cannot fail")
        elif name in ("switch", "svc", "ssc") or (name == "shunt" and not numbers(own, "p_mw", 0.0).any()):
            spared += [f"{name} {index}" for index in own.index]
            _note_spared(name, own, group, findings)
        elif len(own):
            fault = f"{title}holds {name} {listing(own.index)}, whose loss is not modelled. Take it out of the group"
            findings.add_rows([group], fault, "group")
    if not members and len(findings.found) == known:
        fault = f"{title}is empty: it has no member that could fail"
        if spared:
            fault += f". The loss of {listing(spared)} is not modelled, so list branches, buses or units instead"
        findings.add_rows([group], fault, "group")
    return tuple(dict.fromkeys(members))


def _note_spared(name: str, members: pd.DataFrame, group: int, findings: Findings) -> None:
    """For members that stay as they are when their group fails."""
    if name == "switch":
        is_active = flags(members, "closed", True)
        consequence = "it stays closed. In its place, put the branch or bus that it would disconnect into the group"
    else:
        is_active = flags(members, "in_service", True)
        consequence = (
            "it stays in service. That leaves the DC flows right, but not the AC ones. "
            "Take it out of the group, or set in_service=False to secure the grid without it"
        )
    findings.assume(name, members.index[is_active], f"cannot fail with group {group}, so {consequence}", warn=True)
    findings.assume(name, members.index[~is_active], f"is in group {group}, but its outage leaves it as it is")
