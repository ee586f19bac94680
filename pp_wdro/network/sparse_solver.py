"""Solve one sparse symmetric system for many sparse right-hand sides.

SuperLU takes the columns one by one. But the rows of a triangular factor fall into levels that depend only on earlier
ones, so one sparse product solves a level for all columns at once. The last levels are many and thin, and are solved
together, by a small dense inverse.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csc_array, csr_array, diags_array, tril, triu
from scipy.sparse.linalg import splu

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.errors import InputError

# Below these sizes SuperLU is quicker.
_LEAST_COLUMNS, _LEAST_ROWS = 6, 400
# The dense inverse has about this many numbers for each row of the system.
_TAIL_NUMBERS = 6


class SparseSolver:
    """It numbers the unknowns afresh: its i is the matrix's `order[i]`, in right-hand sides and in solutions."""

    def __init__(self, matrix: csc_array) -> None:
        self.size = matrix.shape[0]
        self.order: Ints = np.arange(self.size)
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.01, "options": {"SymmetricMode": True}}
        try:
            self._lu = splu(matrix, **options) if self.size else None
        except RuntimeError:
            fault = "the DC model is singular: look for negative reactances that cancel positive ones"
            raise InputError(fault) from None
        if self.size >= _LEAST_ROWS:
            self._find_levels()
        self._place = np.argsort(self.order)

    def solve(self, rhs: Floats) -> Floats:
        return rhs if self._lu is None else self._lu.solve(rhs[self._place])[self.order]

    def solve_sparse(self, rhs: csc_array, amounts: Floats | None = None) -> Floats:
        """For the columns of `rhs`, or for those of `rhs @ amounts`."""
        if (rhs if amounts is None else amounts).shape[1] < _LEAST_COLUMNS or self.size < _LEAST_ROWS:
            return self.solve(rhs.toarray() if amounts is None else rhs @ amounts)
        scaled = self._scaling @ rhs
        values = scaled.toarray(order="C") if amounts is None else scaled @ amounts
        for rows, matrix in self._forward:
            values[rows] -= matrix @ values
        values[-len(self._tail) :] = self._tail @ values[-len(self._tail) :]
        for rows, matrix in self._backward:
            values[rows] -= matrix @ values
        return values

    def _find_levels(self) -> None:
        assert self._lu is not None
        # With D the pivots, L U = D (D⁻¹ L D) (D⁻¹ U), and both of those have ones on their diagonals.
        pivots = self._lu.U.diagonal()
        scale = diags_array(1 / pivots)
        lower, upper = (
            csr_array(scale @ tril(self._lu.L, -1) @ diags_array(pivots)),
            csr_array(scale @ triu(self._lu.U, 1)),
        )
        pattern = csr_array(abs(lower) + abs(upper.T))
        depth, earlier = [0] * self.size, pattern.indices.tolist()
        for row, (first, last) in enumerate(pairwise(pattern.indptr.tolist())):
            depth[row] = 1 + max([depth[each] for each in earlier[first:last]], default=-1)
        order = np.argsort(depth, kind="stable")
        lower, upper = lower[order][:, order], upper[order][:, order]
        self.order = np.argsort(self._lu.perm_c)[order]
        self._scaling = csc_array(csr_array(scale)[order])[:, self._lu.perm_r[self.order]]

        head = max(self.size - int((_TAIL_NUMBERS * self.size) ** 0.5), 0)
        starts = [start for start in [0, *np.bincount(depth).cumsum().tolist()] if start < head]
        levels = [slice(*ends) for ends in pairwise([*starts, head])]
        from_head = csr_array(lower[head:] @ diags_array((np.arange(self.size) < head) * 1.0))
        self._forward = [*((rows, lower[rows]) for rows in levels[1:]), (slice(head, None), from_head)]
        self._backward = [(rows, upper[rows]) for rows in levels[::-1]]
        tail = solve_triangular(lower[head:, head:].toarray(), np.eye(self.size - head), lower=True, unit_diagonal=True)
        self._tail = solve_triangular(upper[head:, head:].toarray(), tail, unit_diagonal=True)
