"""Assemble the columns and rows of a sparse linear program, a family at a time."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from pp_wdro.arrays import Floats, Ints
from pp_wdro.clock import Clock
from pp_wdro.linear_program import LinearProgram, new_program

Term = tuple[Ints, Floats | float]


class ProgramBuilder:
    def __init__(self) -> None:
        self.column_count = self.row_count = 0
        self._columns: list[Floats] = []
        self._rows: list[tuple[bool, Ints, Floats, Floats]] = []

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self._columns = [np.hstack(self._columns)]
        self._columns[0][0, columns] = costs

    def columns(self, count: int, cost: Floats | float, lower: Floats | float, upper: Floats | float) -> Ints:
        family = np.empty((3, count))
        family[0], family[1], family[2] = cost, lower, upper
        self._columns.append(family)
        self.column_count += count
        return np.arange(self.column_count - count, self.column_count)

    def rows(self, terms: Sequence[Term], rhs: Floats, equal: bool = False) -> Ints:
        """One row for each entry of `rhs`: Σ factor × column over the terms, at most or equal to it."""
        factors = np.empty((len(rhs), len(terms)))
        for position, (_, factor) in enumerate(terms):
            factors[:, position] = factor
        return self.dense_rows(np.column_stack([columns for columns, _ in terms]), factors, rhs, equal)

    def dense_rows(self, columns: Ints, factors: Floats, rhs: Floats, equal: bool = False) -> Ints:
        self._rows.append((equal, columns, factors, rhs))
        self.row_count += len(rhs)
        return np.arange(self.row_count - len(rhs), self.row_count)

    def total(self, columns: Ints, value: float, less: Ints | None = None, at_least: bool = False) -> int:
        """The single row Σ columns − Σ less = value, or ≥ value."""
        factors = np.ones(len(columns))
        if less is not None:
            columns, factors = np.append(columns, less), np.append(factors, -np.ones(len(less)))
        sign = -1.0 if at_least else 1.0
        return int(self.dense_rows(columns[None], sign * factors[None], np.array([sign * value]), not at_least)[0])

    def program(self, solver: str = "highs", clock: Clock | None = None) -> LinearProgram:
        cost, lower, upper = np.hstack(self._columns)
        program = new_program(cost, lower, upper, solver, clock)
        for equal, run in itertools.groupby(self._rows, key=lambda family: family[0]):
            _, columns, factors, rhs = zip(*run, strict=True)
            lengths = np.concatenate([np.full(len(family), family.shape[1]) for family in columns])
            parts = (
                np.concatenate(factors, axis=None),
                np.concatenate(columns, axis=None),
                np.append(0, lengths.cumsum()),
            )
            matrix = csr_array(parts, (len(lengths), self.column_count))
            matrix.eliminate_zeros()  # Padding may repeat a column, which solvers refuse.
            program.add_rows(matrix, np.concatenate(rhs), equal)
        return program
