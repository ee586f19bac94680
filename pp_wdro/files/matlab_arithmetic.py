"""The arithmetic with which MATPOWER cases convert their units, worked out from the text. Nothing is executed."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np

_TOKEN = re.compile(r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z][\w.]*(?<!\.)|\.[*/^]|\S", re.ASCII)
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1.0, "false": 0.0}
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "sin", "cos", "tan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_LONGEST = 200  # tokens


class NotArithmetic(ValueError):
    """The text needs more of MATLAB than is understood here."""


class Expression:
    """Numbers, `variables`, and rows and columns of them, with + − * / ^ and a few functions. Values are matrices."""

    def __init__(self, text: str, variables: dict[str, Any]) -> None:
        self.tokens, self.variables = _TOKEN.findall(text[: 50 * _LONGEST])[::-1], variables
        if len(self.tokens) > _LONGEST or len(text) > 50 * _LONGEST:
            raise NotArithmetic

    def value(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            result = self._sum()
        if self.tokens:
            raise NotArithmetic
        return result

    def assign(self) -> None:
        """Carry out `name = ...` or `name(rows, columns) = ...`."""
        name = self._next()
        place = self._place(self._matrix(name)) if self._take("(") else None
        self._expect("=")
        value = self.value()
        if not name[0].isalpha() or name == "mpc":
            raise NotArithmetic
        if place is None:
            self.variables[name] = value.copy()
        elif value.size == 1 or value.shape == (place[0].size, place[1].size):
            self.variables[name][place] = value
        else:
            raise NotArithmetic

    def _next(self) -> str:
        if not self.tokens:
            raise NotArithmetic
        return self.tokens.pop()

    def _take(self, *wanted: str) -> str:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in wanted else ""

    def _expect(self, token: str) -> None:
        if not self._take(token):
            raise NotArithmetic

    def _sum(self) -> np.ndarray:
        value = self._product()
        while operator := self._take("+", "-"):
            value = _apply(operator, value, self._product())
        return value

    def _product(self) -> np.ndarray:
        value = self._signed(self._power)
        while operator := self._take("*", "/", ".*", "./"):
            value = _apply(operator, value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], np.ndarray]) -> np.ndarray:
        sign = self._take("+", "-")
        return operand() if not sign else self._signed(operand) * (-1 if sign == "-" else 1)

    def _power(self) -> np.ndarray:
        value = self._operand()
        while operator := self._take("^", ".^"):
            value = _apply(operator, value, self._signed(self._operand))
        return value

    def _operand(self) -> np.ndarray:
        token = self._next()
        if token == "(" or (token in _FUNCTIONS and token not in self.variables and self._take("(")):
            inner = self._sum()
            self._expect(")")
            return inner if token == "(" else _real(_FUNCTIONS[token](inner), inner)
        if re.match(r"\.?[0-9]", token):
            return np.array([[float(token)]])
        matrix = self._matrix(token)
        return matrix[self._place(matrix)] if self._take("(") else matrix

    def _matrix(self, name: str) -> np.ndarray:
        if name not in self.variables and name in _CONSTANTS:
            return np.array([[_CONSTANTS[name]]])
        if not isinstance(matrix := self.variables.get(name), np.ndarray):
            raise NotArithmetic
        return matrix

    def _place(self, matrix: np.ndarray) -> tuple[np.ndarray, ...]:
        rows = self._positions(matrix.shape[0])
        self._expect(",")
        columns = self._positions(matrix.shape[1])
        self._expect(")")
        return np.ix_(rows, columns)

    def _positions(self, size: int) -> np.ndarray:
        if self._take(":"):
            return np.arange(size)
        if not self._take("["):
            return self._run(size)
        runs = [self._run(size)]
        while not self._take("]"):
            self._take(",")
            runs.append(self._run(size))
        if len(positions := np.concatenate(runs)) > size:
            raise NotArithmetic
        return positions

    def _run(self, size: int) -> np.ndarray:
        first = self._position(size)
        return np.arange(first - 1, self._position(size) if self._take(":") else first)

    def _position(self, size: int) -> int:
        value = np.array(size) if self._take("end") else self._operand()
        if value.size != 1 or not 1 <= value.item() <= size or value.item() % 1:
            raise NotArithmetic
        return int(value.item())


def _apply(operator: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Only what works cell by cell: without its dot, an operator between matrices is linear algebra."""
    single = left.size == 1, right.size == 1
    cellwise = {"*": any(single), "/": single[1], "^": all(single)}
    if not cellwise.get(operator, any(single) or left.shape == right.shape):
        raise NotArithmetic
    return _real(_OPERATORS[operator[-1]](left, right), left, right)


def _real(result: np.ndarray, *operands: np.ndarray) -> np.ndarray:
    """A new NaN is where MATLAB would go on with complex numbers, or where the data make no sense."""
    if np.isnan(result).any() and not any(np.isnan(operand).any() for operand in operands):
        raise NotArithmetic
    return result
