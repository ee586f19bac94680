"""What we ask of a solver. Only the modules of this package and `reference/solvers.py` talk to one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from pp_wdro.base.arrays import Floats, Ints


class SparseRows(NamedTuple):
    """The arrays of a `csr_array`, which takes longer to check them than a small program takes to solve."""

    data: Floats
    indices: Ints
    indptr: Ints

    @classmethod
    def of(cls, factors: Floats, columns: Ints, lengths: Ints) -> SparseRows:
        """From the entries, row after row, and the number in each row."""
        return cls(factors, columns, np.concatenate([[0], lengths.cumsum()]))


class Optimum(NamedTuple):
    """Of a program whose columns all count as continuous."""

    values: Floats  # by column
    prices: Floats  # by row: what one more unit on its right-hand side would save


class WholeOptimum(NamedTuple):
    """The best solution found in which the whole-number columns are whole."""

    values: Floats
    cost: float
    bound: float  # no such solution costs less


class PartialBasis(NamedTuple):
    """The statuses of some columns and rows, given by their positions, in one solve."""

    whole: Any  # the solver's own basis
    columns: Ints
    rows: Ints


class SolverModel(Protocol):
    """min costᵀx over bounded columns, with rows A x ≤ rhs or A x = rhs. Both are numbered by position."""

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, transposed: SparseRows | None = None) -> None:
        """`transposed` has a row for each new column, with its factors in the rows that exist."""

    def add_rows(self, matrix: csr_array | SparseRows, rhs: Floats, equal: bool = False) -> None: ...
    def delete_rows(self, rows: Ints) -> None: ...
    def set_equalities(self, rows: Ints, rhs: Floats) -> None: ...
    def set_costs(self, columns: Ints, costs: Floats) -> None: ...
    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None: ...

    def basis(self) -> Any:
        """Of the last solve, or None if this solver gains nothing from one."""

    def start_from(self, parts: Sequence[tuple[PartialBasis, Ints, Ints]]) -> None:
        """Give these columns and rows the statuses of each part. The other rows start as if they did not bind."""

    def solve(self) -> Optimum | None:
        """None if the program is infeasible."""

    def solve_whole(
        self, whole: Ints, gap: float, start: tuple[Ints, Floats] | None, seconds: float
    ) -> WholeOptimum | None:
        """With these columns whole, until the cost is within the share `gap` of the bound. None if there is none.

        `start` has columns of a known solution. After `seconds` the best so far is returned, if there is one. The
        model is continuous again afterwards, with the basis that it had.
        """
