"""Assemble the columns and rows of a sparse linear program, a family at a time."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.lp.solvers import LinearProgram, SparseRows, new_program
from pp_wdro.runtime.clock import Clock

Term = tuple[Ints, Floats | float]  # a column and its factor, for each row
Entries = tuple[Ints, Ints, Floats | float]  # rows, columns and factors


class ProgramBuilder:
    def __init__(self) -> None:
        self.column_count = self.row_count = 0
        self._columns: list[Floats] = []
        self._rows: list[tuple[bool, Ints, Ints, Floats, Floats]] = []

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
        row = np.arange(len(rhs))
        return self.sparse_rows([(row, *term) for term in terms], rhs, equal)

    def sparse_rows(self, entries: Sequence[Entries], rhs: Floats, equal: bool = False) -> Ints:
        row, column = np.concatenate([each[0] for each in entries]), np.concatenate([each[1] for each in entries])
        factor = np.concatenate([np.full(len(rows), factors, dtype=float) for rows, _, factors in entries])
        used = np.flatnonzero(factor)
        used = used[np.argsort(row[used], kind="stable")]
        self._rows.append((equal, np.bincount(row[used], minlength=len(rhs)), column[used], factor[used], rhs))
        self.row_count += len(rhs)
        return np.arange(self.row_count - len(rhs), self.row_count)

    def program(self, solver: str = "highs", clock: Clock | None = None) -> LinearProgram:
        cost, lower, upper = np.hstack(self._columns)
        program = new_program(cost, lower, upper, solver, clock)
        for equal, run in itertools.groupby(self._rows, key=lambda family: family[0]):
            lengths, columns, factors, rhs = map(np.concatenate, list(zip(*run, strict=True))[1:])
            program.add_rows(SparseRows.of(factors, columns, lengths), rhs, equal)
        return program
