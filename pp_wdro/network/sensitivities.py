"""Branch flows for each unit of some sources. Nothing outside knows whether they are held or solved for."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from pp_wdro.base.arrays import Floats, Ints, blocks
from pp_wdro.network.sparse_solver import SparseSolver

# A matrix up to this many numbers is held whole. Of a larger one, rows are kept as they are asked for.
WHOLE_NUMBERS = 4_200_000
_KEPT_NUMBERS = 12_000_000
SOLVES_AT_ONCE = 32
# One solve takes about as long as so many products of a dense matrix.
_PRODUCTS_PER_SOLVE, _PRODUCTS_PER_NODE = 200_000, 150


class Sensitivities:
    """The matrix `flow_per_angle` B⁻¹ `sources` + `direct`, of branches by sources."""

    def __init__(self, solver: SparseSolver, flow_per_angle: csr_array, sources: csc_array, direct: csc_array) -> None:
        self._solver, self._flow_per_angle, self._sources = solver, flow_per_angle, sources
        self._direct = direct if direct.nnz else None
        self.shape = (flow_per_angle.shape[0], sources.shape[1])
        self.is_whole = self.shape[0] * self.shape[1] <= WHOLE_NUMBERS
        self._room = max(_KEPT_NUMBERS // max(self.shape[1], 1), 1000 * (self.shape[1] < 20_000), 64)
        self._slot, self._used = np.full(self.shape[0], -1), 0

    def solves_for(self, branch_count: int) -> bool:
        """Whether flows on so many branches come from solves, which threads may share, and not from kept rows."""
        return not self.is_whole and branch_count > min(self._room, self.shape[0] // 8)

    def combines_by_solves(self, branch_count: int, source_count: int) -> bool:
        """Whether `combined` is quicker than a product with `block`."""
        is_wide = branch_count * source_count > _PRODUCTS_PER_NODE * self._solver.size + _PRODUCTS_PER_SOLVE
        return is_wide or self.solves_for(branch_count)

    def flows(self, amounts: Floats) -> Floats:
        """On every branch, for an amount of each source."""
        if self.is_whole:
            return self._whole @ amounts
        flows = self._flow_per_angle @ self._solver.solve(self._sources @ amounts)
        return flows if self._direct is None else flows + self._direct @ amounts

    def combined(self, branches: Ints, sources: Ints, amounts: Floats) -> Floats:
        """Branches by the columns of `amounts`, which has a row for each of these sources."""
        flows = self._flow_rows(branches) @ self._solver.solve_sparse(self._sources[:, sources], amounts)
        return flows if self._direct is None else flows + self._direct[:, sources][branches] @ amounts

    def block(self, branches: Ints, sources: Ints | None = None) -> Floats:
        """These branches by these sources, or by all."""
        if sources is not None and self.solves_for(len(branches)) and len(sources) < len(branches):
            return self._columns(branches, sources)
        if not self.is_whole and len(branches) > self._room:
            parts = blocks(len(branches), 1, self._room)
            return np.vstack([self.block(branches[part], sources) for part in parts])
        held, rows = self._rows(branches)
        if sources is None:
            return held[rows]
        if len(sources) * 6 > self.shape[1]:
            return held[rows].take(sources, axis=1)
        return held.ravel().take(rows[:, None] * self.shape[1] + sources)

    def entries(self, branches: Ints, sources: Ints) -> Floats:
        """One for each pair; `sources` may have several columns."""
        values = np.empty(sources.shape)
        order = np.arange(len(branches)) if len(branches) <= self._room else np.argsort(branches, kind="stable")
        for part in blocks(len(branches), 1, len(branches) if self.is_whole else self._room):
            held, rows = self._rows(branches[order[part]])
            values[order[part]] = held[rows, sources[order[part]].T].T
        return values

    def sparse_parts(self, sources: Ints) -> tuple[csr_array, csc_array, csc_array]:
        """`flow_per_angle`, and the columns of `sources` and of `direct` for these sources."""
        direct = csc_array((self.shape[0], len(sources))) if self._direct is None else self._direct[:, sources]
        return self._flow_per_angle, self._sources[:, sources], direct

    def weighted(self, weights: Floats) -> Floats:
        """The sum of the rows, with a weight for each branch."""
        total = self._sources.T @ self._solver.solve(self._flow_per_angle.T @ weights)
        return total if self._direct is None else total + self._direct.T @ weights

    def _flow_rows(self, branches: Ints) -> csr_array:
        is_all = len(branches) == self.shape[0] and np.array_equal(branches, np.arange(len(branches)))
        return self._flow_per_angle if is_all else self._flow_per_angle[branches]

    def _columns(self, branches: Ints, sources: Ints) -> Floats:
        rows = self._flow_rows(branches)
        parts = [
            rows @ self._solver.solve_sparse(self._sources[:, sources[part]])
            for part in blocks(len(sources), 1, max(SOLVES_AT_ONCE, 200_000 // max(self._solver.size, 1)))
        ]
        flows = parts[0] if len(parts) == 1 else np.hstack([np.zeros((len(branches), 0)), *parts])
        if self._direct is not None:
            direct = self._direct[:, sources][branches].tocoo()
            flows[direct.row, direct.col] += direct.data
        return flows

    @cached_property
    def _whole(self) -> Floats:
        return np.ascontiguousarray(self._columns(np.arange(self.shape[0]), np.arange(self.shape[1])))

    @cached_property
    def _kept(self) -> Floats:
        return np.empty((self._room, self.shape[1]))

    def _rows(self, branches: Ints) -> tuple[Floats, Ints]:
        """An array that holds these branches' rows, and where."""
        if self.is_whole:
            return self._whole, branches
        missing = np.unique(branches[self._slot[branches] < 0])
        if self._used + len(missing) > self._room:
            self._slot[:], self._used, missing = -1, 0, np.unique(branches)
        for part in blocks(len(missing), 1, SOLVES_AT_ONCE):
            some, slots = missing[part], slice(self._used + part.start, self._used + part.stop)
            # B is symmetric, so a row takes one solve.
            self._kept[slots] = (self._sources.T @ self._solver.solve_sparse(self._flow_per_angle[some].T)).T
            if self._direct is not None:
                self._kept[slots] += self._direct[some].toarray()
        self._slot[missing] = self._used + np.arange(len(missing))
        self._used += len(missing)
        return self._kept, self._slot[branches]
