"""Solve one sparse symmetric system for many right-hand sides."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, tril, triu
from scipy.sparse.linalg import splu

from pp_wdro.arrays import Floats, Ints
from pp_wdro.errors import InputError

# SuperLU takes the columns one by one. From these sizes on, sweeping the levels for all at once is quicker.
_LEAST_COLUMNS, _LEAST_ROWS = 12, 400


class _Levels(NamedTuple):
    """The rows of a level depend only on earlier levels, so one sparse product solves them all."""

    row_of: Ints
    unknown_at: Ints
    pivots: Floats
    forward: list[tuple[slice, csr_array]]
    backward: list[tuple[slice, csr_array]]


class SparseSolver:
    def __init__(self, matrix: csc_array) -> None:
        self.size = matrix.shape[0]
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.01, "options": {"SymmetricMode": True}}
        try:
            self._lu = splu(matrix, **options) if self.size else None
        except RuntimeError:
            raise InputError(
                "the DC model is singular: look for negative reactances that cancel positive ones"
            ) from None

    def solve(self, rhs: Floats) -> Floats:
        if self._lu is None:
            return rhs
        if rhs.ndim == 1 or rhs.shape[1] < _LEAST_COLUMNS or self.size < _LEAST_ROWS:
            return self._lu.solve(rhs)
        return self._sweep(rhs[self._levels.row_of])

    def solve_sparse(self, rhs: csc_array) -> Floats:
        if rhs.shape[1] < _LEAST_COLUMNS or self.size < _LEAST_ROWS:
            return self.solve(rhs.toarray())
        values = np.zeros(rhs.shape)
        values[self._row_at[rhs.indices], np.repeat(np.arange(rhs.shape[1]), np.diff(rhs.indptr))] = rhs.data
        return self._sweep(values)

    def _sweep(self, values: Floats) -> Floats:
        levels = self._levels
        for rows, matrix in levels.forward:
            values[rows] -= matrix @ values
        values /= levels.pivots
        for rows, matrix in levels.backward:
            values[rows] -= matrix @ values
        return values[levels.unknown_at]

    @cached_property
    def _row_at(self) -> Ints:
        return np.argsort(self._levels.row_of)

    @cached_property
    def _levels(self) -> _Levels:
        assert self._lu is not None
        pivots = self._lu.U.diagonal()
        lower, upper = csr_array(tril(self._lu.L, -1)), csr_array(diags_array(1 / pivots) @ triu(self._lu.U, 1))
        pattern = csr_array(abs(lower) + abs(upper.T))
        depth, earlier = [0] * self.size, pattern.indices.tolist()
        for row, (first, last) in enumerate(pairwise(pattern.indptr.tolist())):
            depth[row] = 1 + max([depth[each] for each in earlier[first:last]], default=-1)
        order = np.argsort(depth, kind="stable")
        lower, upper = lower[order][:, order], upper[order][:, order]
        spans = [slice(*ends) for ends in pairwise([0, *np.bincount(depth).cumsum().tolist()])]
        return _Levels(
            np.argsort(self._lu.perm_r)[order],
            np.argsort(order)[self._lu.perm_c],
            pivots[order, None],
            [(rows, lower[rows]) for rows in spans[1:]],
            [(rows, upper[rows]) for rows in spans[-2::-1]],
        )
