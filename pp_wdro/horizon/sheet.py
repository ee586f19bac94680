"""The master's columns as tables of steps by units, and rows that are written for whole tables at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.dispatch.master.step import ReserveRows, StepBlock
from pp_wdro.horizon.data import Places
from pp_wdro.lp.program import Entries, Program

_NO_COLUMN = -1


class _Term(NamedTuple):
    """factor × column in each cell."""

    columns: Ints
    factor: Floats


class _Reserve(NamedTuple):
    """Which unit's reserve stands in each cell, and with what factor. The prices of the reserves need that."""

    product: int
    part: Ints
    unit: Ints
    factor: Floats


@dataclass(frozen=True, eq=False)
class Sum:
    """A linear expression for each step and unit."""

    constant: Floats
    terms: list[_Term] = field(default_factory=list)
    reserves: list[_Reserve] = field(default_factory=list)
    __array_ufunc__ = None  # So that an array times this is one of these.

    @classmethod
    def of(cls, columns: Ints) -> Sum:
        return cls(np.zeros(columns.shape), [_Term(columns, np.ones(columns.shape))])

    def __add__(self, other: Sum | Floats | float) -> Sum:
        if not isinstance(other, Sum):
            return Sum(self.constant + other, self.terms, self.reserves)
        return Sum(self.constant + other.constant, self.terms + other.terms, self.reserves + other.reserves)

    def __sub__(self, other: Sum | Floats | float) -> Sum:
        return self + -1.0 * other

    def __rmul__(self, factor: Floats | float) -> Sum:
        terms = [term._replace(factor=factor * term.factor) for term in self.terms]
        reserves = [each._replace(factor=factor * each.factor) for each in self.reserves]
        return Sum(factor * self.constant, terms, reserves)

    def before(self, first: Floats | float = 0.0) -> Sum:
        """In each step, its value in the step before. For the first step that is `first`."""

        def shifted(table: np.ndarray, filling: Floats | float) -> np.ndarray:
            return np.vstack([np.full(table.shape[1], filling, dtype=table.dtype), table[:-1]])

        terms = [_Term(shifted(term.columns, _NO_COLUMN), shifted(term.factor, 0)) for term in self.terms]
        reserves = [
            _Reserve(each.product, shifted(each.part, -1), shifted(each.unit, -1), shifted(each.factor, 0))
            for each in self.reserves
        ]
        return Sum(shifted(self.constant, first), terms, reserves)


class Sheet:
    """With `is_soft`, a row that has a name may be missed at a steep price."""

    def __init__(self, program: Program, blocks: Sequence[StepBlock], is_soft: bool) -> None:
        self.program = program
        self.scales = blocks[0].scales
        # The columns whose values the caller gets, as steps by units.
        self.named: dict[str, Ints] = {}
        self._blocks = blocks
        self._is_soft = is_soft

    def setpoints(self, places: Places) -> Sum:
        return self._of_members(places, [(block.p, 1.0) for block in self._blocks])

    def reserves(self, places: Places, product: int) -> Sum:
        shape = places.part.shape
        total = Sum(np.zeros(shape), [], [_Reserve(product, places.part, places.unit, np.ones(shape))])
        held = [block.held.get(product, []) for block in self._blocks]
        for number in range(max(map(len, held))):
            total += self._of_members(places, [terms[number] if number < len(terms) else None for terms in held])
        return total

    def _of_members(self, places: Places, terms: Sequence[tuple[Ints, Floats | float] | None]) -> Sum:
        """From a term for each block, which has an entry for each of its members."""
        columns, factors = [], []
        for block, term in zip(self._blocks, terms, strict=True):
            columns.append(np.zeros(len(block.problem.units), dtype=int))
            factors.append(np.zeros(len(block.problem.units)))
            if term is not None:
                columns[-1][block.members], factors[-1][block.members] = term
        return Sum(np.zeros(places.part.shape), [_Term(places.of(columns).astype(int), places.of(factors))])

    def columns(
        self,
        where: Bools,
        lower: Floats | float = 0.0,
        upper: Floats | float = np.inf,
        cost: Floats | float = 0.0,
        name: str | None = None,
        whole: bool = False,
    ) -> Sum:
        """One for each chosen cell. The other cells hold 0. `cost` is in the user's money."""
        lower, upper, cost = (np.broadcast_to(each, where.shape)[where] for each in (lower, upper, cost))
        columns = np.full(where.shape, _NO_COLUMN)
        columns[where] = self.program.add_columns(len(lower), cost * self.scales.money, lower, upper, whole)
        if name is not None:
            self.named[name] = columns
        return Sum.of(columns)

    def at_most(self, left: Sum, right: Sum | Floats | float, where: Bools, name: str | None = None) -> None:
        if self._is_soft and name is not None:
            left -= self.columns(where, cost=self.scales.power_penalty, name=name)
        self._add_rows(left - right, where, equal=False)

    def equal(self, left: Sum, right: Sum | Floats | float, where: Bools) -> None:
        self._add_rows(left - right, where, equal=True)

    def _add_rows(self, difference: Sum, where: Bools, equal: bool) -> None:
        if not where.any():
            return
        row = np.arange(np.count_nonzero(where))
        columns = np.array([term.columns[where] for term in difference.terms]).reshape(-1, len(row))
        factors = np.array([term.factor[where] for term in difference.terms]).reshape(-1, len(row))
        used = (columns != _NO_COLUMN) & (factors != 0)
        # A column may stand in a row twice, such as the largest α in both of a unit's reserves.
        cells, place = np.unique(columns[used] * len(row) + np.nonzero(used)[1], return_inverse=True)
        entries: Entries = cells % len(row), cells // len(row), np.bincount(place, factors[used]).astype(float)
        rows = self.program.add_sparse_rows([entries], -difference.constant[where], equal)
        for reserve in difference.reserves:
            part, unit, factor = reserve.part[where], reserve.unit[where], reserve.factor[where]
            for number in np.unique(part[part >= 0]).tolist():
                own = part == number
                self._blocks[number].reserve_rows[reserve.product].append(
                    ReserveRows(unit[own], rows[own], factor[own])
                )
