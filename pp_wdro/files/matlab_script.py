"""The fields of `mpc` that a MATPOWER .m file assigns, read statement by statement."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from matpowercaseframes.reader import parse_file

from pp_wdro.errors import InputError
from pp_wdro.files.matlab_arithmetic import Expression, NotArithmetic

MAX_STATEMENTS = 2_000

_QUOTED = r"""'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_COMMENT = re.compile(rf"({_QUOTED})|(\.\.\.).*|[%#].*")
_BRACKETED = rf"\[(?:[^\]\['\"]++|{_QUOTED})*+\]|\{{(?:[^}}{{'\"]++|{_QUOTED})*+\}}"
_STATEMENT = re.compile(rf"(?:{_BRACKETED}|{_QUOTED}|\.\.\.\n|[^;\n\[{{'\"])++")
_BETWEEN = re.compile(r"[\s;,]*+")
_LITERAL = re.compile(rf"(mpc\.[\w.]++)\s*+=\s*+({_BRACKETED}|{_QUOTED})\s*+,?")
_INDEX_CALL = re.compile(r"\[([\w\s,~]*+)\]\s*+=\s*+(idx_\w++)(?:\(\))?")
_OPENS_BLOCK = re.compile(r"(if|for|parfor|while|switch|try)\b")


def _numbered(names: str, *runs: range) -> list[tuple[str, int]]:
    return list(zip(names.split(), (number for run in runs for number in run), strict=True))


# What MATPOWER's index functions return, in their order.
_INDEX_FUNCTIONS = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        *(range(1, 5), range(1, 18)),
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX "
        "MU_ANGMIN MU_ANGMAX",
        *(range(1, 12), range(14, 20), range(12, 14), range(20, 22)),
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN PC1 PC2 QC1MIN QC1MAX "
        "QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        *(range(1, 11), range(22, 26), range(11, 22)),
    ),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", range(1, 3), range(1, 6)),
}


def read_fields(text: str, matrices: tuple[str, ...]) -> dict[str, Any]:
    """The named `matrices`, the numbers, and the lists of names. Other literals are passed over."""
    code = "\n".join(_without_comments(text)) + "\n"
    if "mpc." not in code:
        raise InputError("this is not a MATPOWER case of version 2: it assigns no mpc.bus")
    variables: dict[str, Any] = {}
    blocks: list[bool] = []  # For each open `if`, whether its statements count.
    for count, (start, statement) in enumerate(_statements(code)):
        word = statement.split(maxsplit=1)[0]
        if count >= MAX_STATEMENTS:
            raise InputError(f"the case has more than the limit of {MAX_STATEMENTS:,} statements")
        try:
            if statement in ("end", "endif") and blocks:
                blocks.pop()
            elif statement == "else" and blocks:
                blocks[-1] = not blocks[-1]
            elif not all(blocks):
                # What else may close or reopen a block cannot be told without understanding it.
                if _OPENS_BLOCK.match(statement) or re.search(r"(^|,)\s*+(end|else)\w*+\b(?!\s*+[),])", statement):
                    raise NotArithmetic
            elif re.match(r"if\b", statement):
                blocks.append(bool(Expression(statement[2:], variables).value().all()))
            elif statement in ("return", "end", "endfunction") or (word == "function" and count):
                blocks.clear()
                break
            elif word != "function":
                _assign(statement, variables, matrices)
                if sum(getattr(value, "size", 0) for value in variables.values()) > 10 * len(code) + 100:
                    raise NotArithmetic  # No conversion needs that many copies of the data.
        except NotArithmetic:
            raise _refusal(code, start) from None
    if blocks:
        raise InputError("an `if` has no `end`")
    return {name.removeprefix("mpc."): value for name, value in variables.items() if name.startswith("mpc.")}


def _without_comments(text: str) -> Iterator[str]:
    depth = 0
    for line in re.split(r"\r\n?|\n", text):
        depth += line.strip() == "%{"
        yield "" if depth else _COMMENT.sub(lambda match: match[1] or match[2] or "", line)
        depth -= depth > 0 and line.strip() == "%}"


def _statements(code: str) -> Iterator[tuple[int, str]]:
    position = 0
    while (position := _BETWEEN.match(code, position).end()) < len(code):  # type: ignore[union-attr]
        match = _STATEMENT.match(code, position)
        if match is None or code[match.end() : match.end() + 1] not in ";\n":
            raise _refusal(code, position)
        if statement := match[0].replace("...\n", " ").strip():
            yield position, statement
        position = match.end()


def _refusal(code: str, start: int) -> InputError:
    number, beginning = code.count("\n", 0, start) + 1, code[start : start + 50].partition("\n")[0].strip()
    return InputError(
        f"line {number} ({beginning}) is unfinished, or is code that only MATLAB can run; "
        "load the case there and write it with savecase"
    )


def _assign(statement: str, variables: dict[str, Any], matrices: tuple[str, ...]) -> None:
    if literal := _LITERAL.fullmatch(statement):
        name, text = literal.groups()
        field = name.removeprefix("mpc.")
        if field in (*matrices, "baseMVA"):
            if not text.startswith("["):
                raise InputError(f"{name} must hold numbers")
            variables[name] = _matrix(field, text, variables)
        elif field.endswith("_name"):
            rows = re.findall(rf"({_QUOTED})(?:[ \t,]*+(?:{_QUOTED}))*+", text)
            variables[name] = [row[1:-1].replace("''", "'") for row in rows]
    elif (call := _INDEX_CALL.fullmatch(statement)) and call[2] in _INDEX_FUNCTIONS:
        for name, (_, number) in zip(call[1].replace(",", " ").split(), _INDEX_FUNCTIONS[call[2]], strict=False):
            variables[name] = np.array([[float(number)]])
    elif statement == "define_constants":
        variables |= {name: np.array([[float(n)]]) for pairs in _INDEX_FUNCTIONS.values() for name, n in pairs}
    else:
        Expression(statement, variables).assign()


def _matrix(name: str, literal: str, variables: dict[str, Any]) -> np.ndarray:
    lines = literal.replace(";", "\n").replace(",", " ")
    rows = parse_file("bus", f"mpc.bus = {lines};") or []
    for number, row in enumerate(rows, start=1):
        if len(row) != len(rows[0]) and name != "gencost":
            raise InputError(f"mpc.{name}, row {number}: {len(row)} values, but the first row has {len(rows[0])}")
        for column, value in enumerate(row):
            if isinstance(value, str):
                try:
                    row[column] = Expression(value, variables).value().item()
                except ValueError:
                    raise InputError(
                        f"mpc.{name}, row {number}, column {column + 1}: {value!r:.50} is not a number"
                    ) from None
    width = max(map(len, rows), default=0)
    if width * len(rows) > 10 * len(literal):
        raise InputError(f"mpc.{name}: the rows differ too much in length; is a line break missing?")
    return np.array([row + [np.nan] * (width - len(row)) for row in rows], dtype=float, ndmin=2)
