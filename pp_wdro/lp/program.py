"""A program that is built a family of columns or rows at a time, solved, changed, and solved again."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.lp.gurobi import GurobiModel
from pp_wdro.lp.highs import HighsModel
from pp_wdro.lp.model import Optimum, PartialBasis, SolverModel, SparseRows, WholeOptimum
from pp_wdro.runtime.clock import Clock

Term = tuple[Ints, Floats | float]  # for each row of a family: a column, and its factor
Entries = tuple[Ints, Ints, Floats | float]  # rows within a family, columns, and factors


def new_model(
    cost: Floats, lower: Floats, upper: Floats, solver: str = "highs", clock: Clock | None = None
) -> SolverModel:
    """With these columns and no rows. For small programs that are solved once, and need no `Program` around them."""
    model = _empty_model(solver, clock or Clock())
    model.add_columns(cost, lower, upper)
    return model


def _empty_model(solver: str, clock: Clock) -> SolverModel:
    return GurobiModel(clock) if solver == "gurobi" else HighsModel(clock)


def gathered(entries: Sequence[Entries]) -> tuple[Ints, Ints, Floats]:
    """The rows, the columns and the factors of all the entries that are not zero."""
    rows = np.concatenate([rows for rows, _, _ in entries])
    columns = np.concatenate([columns for _, columns, _ in entries])
    factors = np.concatenate([np.full(len(rows), factors, dtype=float) for rows, _, factors in entries])
    used = np.flatnonzero(factors)
    return rows[used], columns[used], factors[used]


class Span(NamedTuple):
    """Some of a program's columns and rows, in an order that their owner keeps from one program to the next."""

    columns: Ints
    rows: Ints

    def extended(self, other: Span) -> Span:
        return Span(np.append(self.columns, other.columns), np.append(self.rows, other.rows))


class _RowFamily(NamedTuple):
    equal: bool
    lengths: Ints
    columns: Ints
    factors: Floats
    rhs: Floats


class Program:
    """min costᵀx over bounded columns, with rows A x ≤ rhs or A x = rhs.

    Whoever adds columns or rows gets their numbers, and those stay valid whatever others add or delete. So several
    steps can share one program without knowing of each other.
    """

    def __init__(self, solver: str = "highs", clock: Clock | None = None) -> None:
        self._model = _empty_model(solver, clock or Clock())
        self._column_count = 0
        self._costs: list[Floats] = []
        self._changed_costs: list[tuple[Ints, Floats]] = []
        self.whole = np.zeros(0, dtype=int)
        self._next_row = 0
        self._deleted_rows = np.zeros(0, dtype=int)  # sorted
        # Each call to the solver has its price, so families wait here until they are needed.
        self._new_columns: list[Floats] = []
        self._new_rows: list[_RowFamily] = []

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of columns and of rows."""
        return self._column_count, self._next_row - len(self._deleted_rows)

    def add_columns(
        self, count: int, cost: Floats | float, lower: Floats | float, upper: Floats | float, whole: bool = False
    ) -> Ints:
        """`whole` columns take whole numbers in `solve_whole`, and count as continuous in `solve`."""
        family = np.empty((3, count))
        family[0], family[1], family[2] = cost, lower, upper
        self._new_columns.append(family)
        self._costs.append(family[0])
        columns = np.arange(self._column_count, self._column_count + count)
        self._column_count += count
        if whole:
            self.whole = np.append(self.whole, columns)
        return columns

    def add_columns_to_rows(self, cost: Floats, upper: Floats, entries: Sequence[Entries]) -> Ints:
        """Columns from 0 to `upper`, with entries in rows that exist. The entries count the new columns from 0."""
        rows, columns, factors = gathered(entries)
        order = np.argsort(columns, kind="stable")
        lengths = np.bincount(columns, minlength=len(cost))
        transposed = SparseRows.of(factors[order], self._positions(rows[order]), lengths)
        self._current().add_columns(cost, np.zeros(len(cost)), upper, transposed)
        self._costs.append(cost)
        self._column_count += len(cost)
        return np.arange(self._column_count - len(cost), self._column_count)

    def add_rows(self, terms: Sequence[Term], rhs: Floats, equal: bool = False) -> Ints:
        """One row for each entry of `rhs`: the sum of the terms is at most that, or equal to it."""
        rows = np.arange(len(rhs))
        return self.add_sparse_rows([(rows, columns, factors) for columns, factors in terms], rhs, equal)

    def add_sparse_rows(self, entries: Sequence[Entries], rhs: Floats, equal: bool = False) -> Ints:
        """Like `add_rows`, for rows of unequal lengths. A row must not name a column twice."""
        rows, columns, factors = gathered(entries)
        order = np.argsort(rows, kind="stable")
        lengths = np.bincount(rows, minlength=len(rhs))
        self._new_rows.append(_RowFamily(equal, lengths, columns[order], factors[order], rhs))
        return self._numbers_for(len(rhs))

    def add_matrix(self, matrix: SparseRows, rhs: Floats) -> Ints:
        """Rows `matrix` x ≤ `rhs`. They may be large, so they go to the solver at once."""
        self._current().add_rows(matrix, rhs)
        return self._numbers_for(len(rhs))

    def costs(self, columns: Ints) -> Floats:
        """Those that they were added with."""
        return np.concatenate(self._costs)[columns]

    def cost_at(self, values: Floats) -> float:
        """At the present costs."""
        costs = np.concatenate(self._costs)
        for columns, changed in self._changed_costs:
            costs[columns] = changed
        return float(costs @ values)

    def delete_rows(self, rows: Ints) -> None:
        self._current().delete_rows(np.sort(self._positions(rows)))
        self._deleted_rows = np.union1d(self._deleted_rows, rows)

    def set_equalities(self, rows: Ints, rhs: Floats) -> None:
        self._current().set_equalities(self._positions(rows), rhs)

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self._current().set_costs(columns, costs)
        self._changed_costs.append((columns, costs))

    def set_bounds(self, columns: Ints, lower: Floats | float, upper: Floats | float) -> None:
        count = len(columns)
        self._current().set_bounds(columns, np.full(count, lower, dtype=float), np.full(count, upper, dtype=float))

    def span_since(self, mark: tuple[int, int]) -> Span:
        """All that was added since this `mark`."""
        return Span(np.arange(mark[0], self._column_count), np.arange(mark[1], self._next_row))

    @property
    def mark(self) -> tuple[int, int]:
        return self._column_count, self._next_row

    def bases(self, spans: Sequence[Span]) -> list[PartialBasis | None]:
        """Each span's part of the last solve's basis."""
        basis = self._current().basis()
        return [None if basis is None else PartialBasis(basis, own.columns, self._positions(own.rows)) for own in spans]

    def start_from(self, spans: Sequence[Span], bases: Sequence[PartialBasis | None]) -> None:
        """They may come from different programs. One whose size is not that of its span is ignored."""
        fitting = [
            (basis, span.columns, self._positions(span.rows))
            for span, basis in zip(spans, bases, strict=True)
            if basis is not None and (len(basis.columns), len(basis.rows)) == (len(span.columns), len(span.rows))
        ]
        if any(len(columns) for _, columns, _ in fitting):
            self._current().start_from(fitting)

    def solve(self) -> Optimum | None:
        """None if the program is infeasible. Prices are indexed by the rows' numbers, and are 0 for deleted ones."""
        optimum = self._current().solve()
        if optimum is None or not len(self._deleted_rows):
            return optimum
        is_present = np.ones(self._next_row, dtype=bool)
        is_present[self._deleted_rows] = False
        prices = np.zeros(self._next_row)
        prices[is_present] = optimum.prices
        return Optimum(optimum.values, prices)

    def solve_whole(
        self, gap: float, start: tuple[Ints, Floats] | None = None, seconds: float = np.inf
    ) -> WholeOptimum | None:
        """Until the cost is within the share `gap` of a proven bound. None if no solution has whole numbers.

        `start` has the whole-number columns of a known solution. After `seconds`, the best so far is returned.
        """
        return self._current().solve_whole(self.whole, gap, start, seconds)

    def _numbers_for(self, count: int) -> Ints:
        self._next_row += count
        return np.arange(self._next_row - count, self._next_row)

    def _positions(self, rows: Ints) -> Ints:
        return rows - np.searchsorted(self._deleted_rows, rows)

    def _current(self) -> SolverModel:
        """The solver's model, with all that was waiting."""
        if self._new_columns:
            cost, lower, upper = np.hstack(self._new_columns)
            self._model.add_columns(cost, lower, upper)
        for equal, run in itertools.groupby(self._new_rows, key=lambda family: family.equal):
            families = list(run)
            matrix = SparseRows.of(
                np.concatenate([family.factors for family in families]),
                np.concatenate([family.columns for family in families]),
                np.concatenate([family.lengths for family in families]),
            )
            self._model.add_rows(matrix, np.concatenate([family.rhs for family in families]), equal)
        self._new_columns = []
        self._new_rows = []
        return self._model
