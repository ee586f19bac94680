"""`net.flowgate`: limits on weighted sums of flows, as users create them or type them into a workbook.

Members and buses are held as text, so that the table survives JSON and spreadsheets unchanged:

    members     line 6 * -1; line 17; trafo 0 * 0.5
    buses       3; 5; 7
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Floats
from pp_wdro.base.flowgate_columns import COLUMNS, LIMIT_COLUMNS, LIMITS, TABLE
from pp_wdro.errors import InputError, listing
from pp_wdro.grid.checks import require_net
from pp_wdro.grid.element_lists import BRANCH_TABLES
from pp_wdro.grid.tables import Findings, Net, flags, numbers

MEMBER_TABLES = (*BRANCH_TABLES, "dcline")
_EXAMPLE = '"line 6 * -1; trafo 0 * 0.5"'
_NUMBER = r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?"
_MEMBER = re.compile(rf"([a-z][a-z0-9_]*?)[\s:]+(\d+)(?:\s*[*×x:]\s*({_NUMBER}))?")
# A comma parts members only before a word, since it may be a decimal one.
_BETWEEN_MEMBERS = re.compile(r"[;\n]|,(?=\s*[a-z])")


class Member(NamedTuple):
    table: str
    label: int
    weight: float


class GateRow(NamedTuple):
    """It has either members or buses."""

    label: int
    members: list[Member]
    buses: list[int]
    limits: Floats  # (intact, after an outage) by sides: the largest signed flow


def create_flowgate(
    net: Net,
    name: str | None = None,
    members: Any = None,
    buses: Any = None,
    *,
    min_p_mw: float = math.nan,
    max_p_mw: float = math.nan,
    min_p_mw_nminus1: float = math.nan,
    max_p_mw_nminus1: float = math.nan,
    in_service: bool = True,
    index: int | None = None,
) -> int:
    """Add a limit on a sum of flows to `net.flowgate`, and return its index.

    Parameters
    ----------
    members
        Such as `[("line", 6, -1.0), ("trafo", 0, 0.5)]`; a missing weight is 1. Each flow is measured from the
        member's `from_bus` or `hv_bus`. A lost member carries nothing.
    buses
        In place of `members`: the flow is then what these buses export, DC links included.
    min_p_mw, max_p_mw
        The limits in the intact grid. A missing limit is none.
    min_p_mw_nminus1, max_p_mw_nminus1
        The limits after every outage. A missing one is none there too.

    Raises
    ------
    InputError
        The net is then as it was.
    """
    require_net(net)
    table = flowgate_table(net)
    if index is None:
        index = int(table.index.max()) + 1 if len(table) else 0
    elif isinstance(index, bool) or not isinstance(index, Integral) or index in table.index:
        raise InputError(f"flowgate: index must be a whole number that is not in use, not {index!r}")
    limits = [max_p_mw, min_p_mw, max_p_mw_nminus1, min_p_mw_nminus1]
    cells = name, members, buses, *(math.nan if limit is None else limit for limit in limits), in_service
    row = pd.DataFrame(
        {column: pd.Series([cell], [index], object) for column, cell in zip(COLUMNS, cells, strict=True)}
    )

    findings = Findings()
    _require_numbers(row, "in_service", "must be True or False", findings)
    gates = _read_rows(net, row, findings)
    findings.raise_any()
    (gate,) = gates
    row["members"] = pd.Series(["; ".join(map(_member_text, gate.members)) or None], [index], object)
    row["buses"] = pd.Series(["; ".join(map(str, gate.buses)) or None], [index], object)
    row = row.assign(**{column: numbers(row, column) for column in LIMITS})
    row["in_service"] = flags(row, "in_service", True)
    net[TABLE] = pd.concat([table, row]) if len(table) else row
    return int(index)


def flowgate_table(net: Net) -> pd.DataFrame:
    table = net.get(TABLE)
    if table is None:
        return pd.DataFrame(columns=list(COLUMNS))
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"flowgate: expected a table, as create_flowgate makes it, not {type(table).__name__}")
    return table


def read_gate_rows(net: Net, findings: Findings) -> list[GateRow]:
    """Those in service."""
    if net.get(TABLE) is None:
        return []
    table = flowgate_table(net)
    if len(table) and (table.index.dtype.kind not in "iu" or table.index.has_duplicates):
        findings.add("its index must hold a different whole number for each row", TABLE)
        return []
    # A limit under a name that is nearly right would otherwise count as none.
    for column in table.columns:
        if column not in COLUMNS and re.search(r"mw|max|min|limit", str(column), re.IGNORECASE):
            known = listing(LIMITS)
            findings.add_rows(table.index[table[column].notna()], f"is not read; the limits are {known}", TABLE, column)
    _require_numbers(table, "in_service", "must be True or False", findings)
    return _read_rows(net, table[flags(table, "in_service", True)], findings)


def _read_rows(net: Net, table: pd.DataFrame, findings: Findings) -> list[GateRow]:
    limits = _read_limits(table, findings)
    gates = []
    for position, label in enumerate(table.index.tolist()):
        cells = {column: table[column].iat[position] if column in table else None for column in ("members", "buses")}
        given = [column for column, cell in cells.items() if not _is_blank(cell)]
        if len(given) != 1:
            findings.add_rows([label], "needs either members or buses", TABLE)
            continue
        try:
            members = _members(net, cells["members"]) if given == ["members"] else []
            buses = _buses(net, cells["buses"]) if given == ["buses"] else []
        except ValueError as error:
            findings.add_rows([label], str(error), TABLE, given[0])
            continue
        gates.append(GateRow(label, members, buses, limits[position]))
    return gates


def _read_limits(table: pd.DataFrame, findings: Findings) -> Floats:
    """Rows by (intact, after an outage) by sides."""
    limits = np.empty((len(table), len(LIMIT_COLUMNS), 2))
    for stage, (most_column, least_column) in enumerate(LIMIT_COLUMNS):
        for column in (most_column, least_column):
            _require_numbers(table, column, "is not a number", findings)
        most, least = numbers(table, most_column, np.inf), numbers(table, least_column, -np.inf)
        is_empty = (least > most) | (least == np.inf) | (most == -np.inf)
        findings.add_rows(table.index[is_empty], f"is above {most_column}", TABLE, least_column)
        limits[:, stage] = np.column_stack([most, -least])
    return limits


def _require_numbers(table: pd.DataFrame, column: str, fault: str, findings: Findings) -> None:
    """Any other entry would count as a gap."""
    if column in table:
        is_given = np.array([not _is_blank(cell) for cell in table[column]], dtype=bool)
        findings.add_rows(table.index[is_given & np.isnan(numbers(table, column))], fault, TABLE, column)


def _is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return len(cell) == 0 if hasattr(cell, "__len__") else not isinstance(cell, Iterable) and bool(pd.isna(cell))


def _members(net: Net, cell: Any) -> list[Member]:
    """A member that is named twice counts with the sum of its weights."""
    if isinstance(cell, str):
        parts = _BETWEEN_MEMBERS.split(cell.lower().replace("−", "-"))
        listed = [_parsed_member(part.strip()) for part in parts if part.strip()]
    elif isinstance(cell, Iterable):
        listed = [_listed_member(entry) for entry in cell]
    else:
        listed = []
    if not listed:
        raise ValueError(f"must be a list of (table, index, weight), or text such as {_EXAMPLE}")
    weights: dict[tuple[str, int], float] = {}
    for table, label, weight in listed:
        if table not in MEMBER_TABLES:
            raise ValueError(f"{table} {label} cannot be a member; only {listing(MEMBER_TABLES)} can")
        if label not in net[table].index:
            raise ValueError(f"{table} {label} is not in the net")
        if not math.isfinite(weight):
            raise ValueError(f"the weight of {table} {label} must be a finite number")
        weights[table, label] = weights.get((table, label), 0.0) + weight
    return [Member(*key, weight) for key, weight in weights.items()]


def _parsed_member(text: str) -> Member:
    found = _MEMBER.fullmatch(text)
    if found is None:
        raise ValueError(f"cannot read {text!r}; write members like {_EXAMPLE}")
    table, label, weight = found.groups()
    return Member(table, int(label), float((weight or "1").replace(",", ".")))


def _listed_member(entry: Any) -> Member:
    parts = list(entry) if isinstance(entry, Iterable) and not isinstance(entry, str) else []
    if len(parts) == 2:
        parts.append(1.0)
    if len(parts) != 3 or not isinstance(parts[0], str) or not _is_whole(parts[1]) or not isinstance(parts[2], Real):
        raise ValueError(f'each member must be (table, index, weight), such as ("line", 6, -1.0), not {entry!r}')
    return Member(parts[0], int(parts[1]), float(parts[2]))


def _buses(net: Net, cell: Any) -> list[int]:
    if isinstance(cell, str):
        listed: list[Any] = [int(word) if word.isdecimal() else word for word in re.findall(r"[^\s;,\[\]]+", cell)]
    else:
        listed = list(cell) if isinstance(cell, Iterable) else [cell]
    if not listed or not all(map(_is_whole, listed)):
        raise ValueError('must be indices of net.bus, as a list or as text such as "3; 5; 7"')
    buses = list(dict.fromkeys(map(int, listed)))
    unknown = [bus for bus in buses if bus not in net.bus.index]
    if unknown:
        raise ValueError(f"bus {listing(unknown)} is not in the net")
    return buses


def _is_whole(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()


def _member_text(member: Member) -> str:
    weight = repr(member.weight).removesuffix(".0")
    return f"{member.table} {member.label}" + ("" if member.weight == 1 else f" * {weight}")
