"""The matrices and names of a MATPOWER case, from a .m or .mat file."""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np
import scipy.io
from matpowercaseframes.reader import parse_file

from pp_wdro.errors import InputError, listing

Case = dict[str, Any]

_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 5, "dcline": 17}
_NAMED = ("bus", "gen", "branch")
_QUOTED = r"""'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_COMMENT = re.compile(rf"({_QUOTED})|^[ \t]*%\{{[ \t]*$(?s:.*?)^[ \t]*%\}}|[%#].*", re.MULTILINE)
_ASSIGNMENT = re.compile(rf"mpc\.([\w.]+)\s*=\s*(\[[^\]]*\]|\{{(?:{_QUOTED}|[^}}])*+\}}|{_QUOTED}|[-+.\deE]+)")
_FRAME = re.compile(r"^\s*(function\b.*|end(function)?|return)\s*;?\s*$", re.MULTILINE)


def read_m(text: str) -> Case:
    """Read a case that consists of plain assignments. One that computes its data is refused, as no code is run."""
    text = re.sub(r"\r\n?", "\n", text)
    text = _COMMENT.sub(lambda match: match[1] or "\n" * match[0].count("\n"), text)
    fields = dict(_ASSIGNMENT.findall(text))
    if not fields:
        raise InputError("this is not a MATPOWER case of version 2: it assigns no mpc.bus")
    rest = _ASSIGNMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    for number, line in enumerate(rest.split("\n"), start=1):
        if line.strip("; \t") and not _FRAME.match(line):
            raise InputError(
                f"line {number} ({line.strip()[:50]}) is unfinished, or is code that only MATLAB can run; "
                "load the case there and write it with savecase"
            )
    case: Case = {name: _matrix(name, fields[name]) for name in _LEAST_COLUMNS if name in fields}
    if "baseMVA" in fields:
        case["baseMVA"] = fields["baseMVA"].strip("[]")
    for name in (f"{table}_name" for table in _NAMED):
        if name in fields:
            rows = re.findall(rf"({_QUOTED})(?:[ \t,]*(?:{_QUOTED}))*", fields[name])
            case[name] = [row[1:-1].replace("''", "'") for row in rows]
    return _checked(case)


def _matrix(name: str, literal: str) -> list[list[Any]]:
    lines = re.sub(r"\.\.\..*\n", " ", literal).replace(";", "\n").replace(",", " ")
    rows = parse_file(name, f"mpc.{name} = {lines};") or []
    for number, row in enumerate(rows, start=1):
        if len(row) != len(rows[0]) and name != "gencost":
            raise InputError(f"mpc.{name}, row {number}: {len(row)} values, but the first row has {len(rows[0])}")
        for column, value in enumerate(row, start=1):
            if isinstance(value, str) and value.lower().lstrip("+-") not in ("inf", "nan"):
                raise InputError(f"mpc.{name}, row {number}, column {column}: {value!r} is not a number")
    width = max(map(len, rows), default=0)
    return [row + [np.nan] * (width - len(row)) for row in rows]


def read_mat(data: bytes) -> Case:
    """Read a case saved as one struct of any name, or as separate variables."""
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MAT files of version 7.3 cannot be read; save the case with the option '-v7'")
    content = scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)
    structs = {name: value for name, value in content.items() if isinstance(value, dict) and "bus" in value}
    if len(structs) > 1 and "mpc" not in structs:
        raise InputError(f"the file holds several cases ({listing(structs)}); name the one to read 'mpc'")
    case = structs.get("mpc", next(iter(structs.values()), content))
    for name in (f"{table}_name" for table in _NAMED):
        if name in case:
            case[name] = [str(np.atleast_1d(row)[0]).strip() for row in np.atleast_1d(case[name])]
    return _checked(case)


def _checked(fields: Case) -> Case:
    """The fields that are used, as float matrices whose rows fit together."""
    if missing := [name for name in ("baseMVA", *_NAMED) if not np.size(fields.get(name, []))]:
        raise InputError(f"the MATPOWER case has no {listing(f'mpc.{name}' for name in missing)}")
    case: Case = {"baseMVA": float(fields["baseMVA"])}
    if not case["baseMVA"] > 0:
        raise InputError("mpc.baseMVA must be positive")
    for name, least in _LEAST_COLUMNS.items():
        if np.size(fields.get(name, [])):
            case[name] = np.array(fields[name], dtype=float, ndmin=2)
            if case[name].shape[1] < least:
                raise InputError(f"mpc.{name} has {case[name].shape[1]} columns, but needs {least}")
    for table in _NAMED:
        names = fields.get(f"{table}_name") or [None] * len(case[table])
        if len(names) != len(case[table]):
            raise InputError(f"mpc.{table}_name has {len(names)} names for {len(case[table])} rows")
        case[f"{table}_name"] = np.array(names, dtype=object)
    buses, counts = np.unique(case["bus"][:, 0], return_counts=True)
    if (counts > 1).any():
        raise InputError(f"mpc.bus repeats bus {listing(buses[counts > 1].astype(int))}")
    for name, ends in (("gen", 1), ("branch", 2), ("dcline", 2)):
        if name in case and (unknown := ~np.isin(case[name][:, :ends], buses).all(axis=1)).any():
            raise InputError(f"mpc.{name}, row {listing(np.flatnonzero(unknown) + 1)}: the bus is not in mpc.bus")
    if "gencost" in case and len(case["gencost"]) not in (len(case["gen"]), 2 * len(case["gen"])):
        raise InputError(f"mpc.gencost has {len(case['gencost'])} rows for {len(case['gen'])} generators")
    return case
