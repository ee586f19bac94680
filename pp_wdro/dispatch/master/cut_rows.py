"""One step's cuts, as rows of the master."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, hstack

from pp_wdro.base.arrays import Floats, Ints, blocks
from pp_wdro.base.tolerances import NO_FACTOR
from pp_wdro.dispatch.cuts.inequalities import Inequalities, inequalities
from pp_wdro.dispatch.cuts.recipes import Cuts
from pp_wdro.dispatch.master.angles import Angles
from pp_wdro.dispatch.master.step import StepBlock
from pp_wdro.lp.model import SparseRows
from pp_wdro.problem.units import DOWN, UP

_FACTORS_AT_ONCE = 500_000
# A cut without a price for so many solves is idle. They are dropped once they are so many, and such a share of all.
_IDLE_SOLVES = 3
_LEAST_DROPPED, _LEAST_DROPPED_SHARE = 20, 0.2


class CutRows:
    def __init__(self, block: StepBlock) -> None:
        self.block = block
        self.cuts = Cuts.none(block.problem.network)
        self.rows: Ints = np.zeros(0, dtype=int)  # for each cut, its number in the program
        self._solves_without_price = np.zeros(0, dtype=int)
        self._purges = 0

    def add(self, cuts: Cuts) -> None:
        for some in blocks(len(cuts), len(self.block.columns.units), _FACTORS_AT_ONCE):
            self.rows = np.append(self.rows, self._add_rows(cuts.select(some)))
        self.cuts = self.cuts.extended(cuts)
        self._solves_without_price = np.append(self._solves_without_price, np.zeros(len(cuts), dtype=int))

    def factors(self, cuts: Cuts, units: Ints) -> Inequalities:
        """For the columns of these units: `max_alpha` is that of the `alpha` columns."""
        block = self.block
        found = inequalities(block.exposure, cuts, units)
        if found.max_alpha is not None:
            island = block.problem.units.island[units]
            if UP in found.reserves:
                # The largest α brings its part of the UP and DOWN reserves with it.
                shortfall, surplus = block.exposure.intact_ranges[island].T
                found.max_alpha += found.reserves[UP] * shortfall + found.reserves[DOWN] * surplus
            found.max_alpha /= block.alpha_mw[island]
        return found

    def _add_rows(self, cuts: Cuts) -> Ints:
        block = self.block
        found = self.factors(cuts, block.columns.units)
        dense = slice(None) if block.angles is None else slice(len(block.members), None)
        families: list[tuple[Ints, Floats]] = [(block.columns.p[dense], found.p[:, dense])]  # columns, and cuts by them
        if block.columns.alpha is not None and found.max_alpha is not None:
            families.append((block.columns.alpha, found.max_alpha))
        families += [(columns, found.reserves[product]) for product, columns in block.columns.reserves.items()]
        branches, place = np.unique(cuts.rows.branch, return_inverse=True)
        per_overload = np.bincount(cuts.owner * len(branches) + place, -cuts.weights, len(cuts) * len(branches))
        families.append((block.overload[branches], per_overload.reshape(len(cuts), -1).astype(float)))

        columns = np.concatenate([columns for columns, _ in families])
        factors = np.hstack([factors for _, factors in families])
        if block.angles is not None:
            return block.program.add_matrix(self._with_angles(block.angles, cuts, found, columns, factors), found.rhs)
        used = np.abs(factors) >= NO_FACTOR
        matrix = SparseRows.of(factors[used], np.broadcast_to(columns, used.shape)[used], used.sum(axis=1))
        return block.program.add_matrix(matrix, found.rhs)

    def _with_angles(
        self, angles: Angles, cuts: Cuts, found: Inequalities, columns: Ints, factors: Floats
    ) -> SparseRows:
        """The rows with these other `factors`, and with the members' setpoints in their sparse form."""
        flows = angles.weighted_flows(cuts)
        cut, unit, amount = found.of_lost
        is_member = unit < len(self.block.members)
        first_setpoint = len(angles.columns) - len(self.block.members)
        flows += csr_array((amount[is_member], (cut[is_member], first_setpoint + unit[is_member])), flows.shape)
        matrix = csr_array(hstack([flows, csr_array(factors)]))
        matrix.data[np.abs(matrix.data) < NO_FACTOR] = 0.0
        matrix.eliminate_zeros()
        return SparseRows(matrix.data, np.append(angles.columns, columns)[matrix.indices], matrix.indptr)

    def note_prices(self, prices: Floats) -> None:
        """Of all the program's rows, after a solve."""
        self._solves_without_price = np.where(prices[self.rows] != 0, 0, self._solves_without_price + 1)

    def purge(self) -> None:
        """Drop the cuts that have long been idle. Each purge makes the next more patient, so rounds cannot cycle."""
        idle = self._solves_without_price >= _IDLE_SOLVES + self._purges // 2
        if idle.sum() < max(_LEAST_DROPPED, int(_LEAST_DROPPED_SHARE * len(idle))):
            return
        self._purges += 1
        self.block.program.delete_rows(self.rows[idle])
        self.cuts = self.cuts.select(~idle)
        self.rows = self.rows[~idle]
        self._solves_without_price = self._solves_without_price[~idle]
