"""The matrices and names of a MATPOWER case, from a .m or .mat file."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
import scipy.io

from pp_wdro.errors import InputError, listing
from pp_wdro.files.matlab_script import read_fields

Case = dict[str, Any]

_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 5, "dcline": 17}
_NAMED = ("bus", "gen", "branch")
_MAX_BUS_NUMBER = 100_000_000  # pandapower allocates arrays as long as the highest index.
# The columns in which a gap has no meaning, by their number from 0.
_NEEDED = {
    "bus": (0, 1, 2, 4),
    "gen": (0, 7, 8, 9),
    "branch": (0, 1, 3, 5, 7, 8, 9, 10),
    "dcline": (0, 1, 2, 3, 15, 16),
}


def read_m(text: str) -> Case:
    """Read a case that consists of assignments and arithmetic. Any other code is refused, as none is run."""
    return _checked(read_fields(text, tuple(_LEAST_COLUMNS)))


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
    base = np.ravel(fields["baseMVA"])
    if len(base) > 1 or base.dtype.kind not in "fiu" or not 0 < base[0] < np.inf:
        raise InputError("mpc.baseMVA must be one positive number")
    case: Case = {"baseMVA": float(base[0])}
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
    _check_values(case)
    buses, counts = np.unique(case["bus"][:, 0], return_counts=True)
    if (counts > 1).any():
        raise InputError(f"mpc.bus repeats bus {listing(buses[counts > 1].astype(int))}")
    for name, ends in (("gen", 1), ("branch", 2), ("dcline", 2)):
        if name in case and (unknown := ~np.isin(case[name][:, :ends], buses).all(axis=1)).any():
            raise InputError(f"mpc.{name}, row {listing(np.flatnonzero(unknown) + 1)}: the bus is not in mpc.bus")
    if "gencost" in case and len(case["gencost"]) not in (len(case["gen"]), 2 * len(case["gen"])):
        raise InputError(f"mpc.gencost has {len(case['gencost'])} rows for {len(case['gen'])} generators")
    return case


def _check_values(case: Case) -> None:
    def refuse(name: str, wrong: np.ndarray, message: str) -> None:
        if wrong.any():
            raise InputError(f"mpc.{name}, row {listing(np.flatnonzero(wrong) + 1)}: {message}")

    for name, columns in _NEEDED.items():
        for column in columns if name in case else ():
            refuse(name, np.isnan(case[name][:, column]), f"column {column + 1} must be a number, not NaN")
    number, kind = case["bus"][:, :2].T
    unfit = (number != np.round(number)) | (number < 1) | (number > _MAX_BUS_NUMBER)
    refuse("bus", unfit, f"the bus number must be a whole number from 1 to {_MAX_BUS_NUMBER:,}")
    refuse("bus", ~np.isin(kind, (1, 2, 3, 4)), "the type must be 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)")
    refuse("branch", (case["branch"][:, [5, 7]] < 0).any(axis=1), "RATE_A and RATE_C must not be negative")
    refuse("branch", case["branch"][:, 8] < 0, "the ratio must not be negative")
