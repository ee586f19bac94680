"""How outages move the flows: a gain for each outage, and those line outage distribution factors that matter.

After an outage, flows F become F + h gain F[tripped], where column r of h is the flow of a transfer across tripped[r].
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array

from pp_wdro.base.arrays import Bools, Floats, Ints, blocks
from pp_wdro.network.sensitivities import SOLVES_AT_ONCE, Sensitivities
from pp_wdro.runtime.clock import Clock
from pp_wdro.runtime.machine import require_memory
from pp_wdro.runtime.threads import in_order

# A pair is dropped if the outage of a fully loaded branch moves less than this share of the other's rating.
_NEGLIGIBLE_SHARE = 0.005
# Up to this many pairs, all are kept.
_FEW_PAIRS = 40_000
_PAIRS_AT_ONCE = 500_000
_SINGULAR = 1e-11
_BYTES_PER_PAIR = 60


class Strip(NamedTuple):
    """The kept factors of branches that have about equally many, padded to one width."""

    branches: Ints
    size: Floats  # each factor's absolute value
    entry: Ints  # twice the outage's place in `single`, plus 1 if the factor is negative; beyond all if padding


class OutageFactors:
    """`single` lists the outages that open one branch, which `strips` cover.

    For a dropped pair, |factor| × `typical` flow of the tripped branch ≤ `rest` of the other.
    """

    def __init__(
        self,
        transfers: Sensitivities,
        opened: Sequence[tuple[Any, ...]],
        shares: Floats,
        ratings: Floats,
        is_bridge: Bools,
        clock: Clock,
    ) -> None:
        self.rank = np.array([len(branches) for branches in opened], dtype=int)
        width = max(self.rank.max(initial=0), 1)
        self.tripped = np.array([(*each, *[0] * (width - len(each))) for each in opened], dtype=int).reshape(-1, width)
        self.gain = np.zeros((len(opened), width, width))
        self.singular = np.zeros(len(opened), dtype=bool)
        self.single = np.flatnonzero(self.rank == 1)
        self._transfers, self._shares = transfers, shares
        for outage in np.flatnonzero(self.rank > 1).tolist():
            clock.tick()
            self._find_gain(outage)

        rated = np.isfinite(ratings)
        # Placeholders for "no limit" say nothing of a branch's flow.
        largest = 4 * np.quantile(ratings[rated], 0.5) if rated.any() else 1.0
        self.typical = np.minimum(ratings, largest)[self.tripped[self.single, 0]]
        keeps_all = len(self.single) * rated.sum() <= _FEW_PAIRS
        # A bridge's flow is set by the injections behind it, whatever else trips.
        self.rest = np.where(rated & ~is_bridge & (not keeps_all), _NEGLIGIBLE_SHARE * ratings, 0.0)
        self.is_complete = bool(keeps_all)
        self.strips = list(self._strips(self._kept(np.where(rated, self.rest, np.inf), clock), rated))

    def _find_gain(self, outage: int) -> None:
        """Transfers t across the tripped branches stand in for their loss: t = F + h t, so t = gain F."""
        tripped = self.tripped[outage, : self.rank[outage]]
        system = np.eye(len(tripped)) - self._transfers.block(tripped, tripped)
        self.singular[outage] = np.linalg.svd(system, compute_uv=False)[-1] < _SINGULAR
        if not self.singular[outage]:
            self.gain[outage, : len(tripped), : len(tripped)] = np.linalg.inv(system)

    def _kept(self, least: Floats, clock: Clock) -> coo_array:
        """One pass over the outages of single branches, which also gives their gains."""
        branches = np.arange(len(least))
        least = np.maximum(least, -1.0 if self.is_complete else 1e-9)[:, None]

        def sift(part: slice) -> tuple[Ints, Ints, Floats]:
            outages = self.single[part]
            tripped, shares, column = self.tripped[outages, 0], self._shares[outages], np.arange(len(outages))
            flows = self._transfers.block(branches, tripped)
            left = 1 - shares * flows[tripped, column]
            self.singular[outages] = np.abs(left) < _SINGULAR
            self.gain[outages, 0, 0] = gain = shares / np.where(self.singular[outages], np.inf, left)
            moved = flows * (gain * self.typical[part])
            matters = np.abs(moved, out=moved) >= least
            matters[tripped[shares == 1], column[shares == 1]] = False
            row, column = np.divmod(np.flatnonzero(matters), len(outages))
            return row.astype(np.int32), (column + part.start).astype(np.int32), flows[row, column] * gain[column]

        found: list[tuple[Any, Any, Floats]] = [(np.zeros(0, dtype=np.int32), np.zeros(0, dtype=np.int32), np.zeros(0))]
        count = 0
        parts = list(blocks(len(self.single), 1, max(SOLVES_AT_ONCE, _PAIRS_AT_ONCE // max(len(least), 1))))
        for number, pairs in enumerate(in_order(sift, parts, self._transfers.solves_for(len(branches)))):
            clock.tick()
            found.append(pairs)
            count += len(pairs[0])
            if number % 64 == 15:
                expected = _BYTES_PER_PAIR * count * len(parts) / (number + 1)
                require_memory(expected, f"The factors of {len(self.single):,} outages", "List fewer outages.")
        row, column, factor = (np.concatenate(each) for each in zip(*found, strict=True))
        return coo_array((factor, (row, column)), (len(least), len(self.single)))

    def _strips(self, kept: coo_array, rated: Bools) -> Iterator[Strip]:
        by_row = kept.tocsr()
        counts = np.diff(by_row.indptr)
        order = np.flatnonzero(rated & (counts > 0))
        order, first = order[np.argsort(-counts[order], kind="stable")], 0
        while first < len(order):
            width = counts[order[first]]
            branches = order[first : first + max(2 * _FEW_PAIRS // width, 1)]
            if len(order) * width > 2 * _FEW_PAIRS:
                branches = branches[: max(np.count_nonzero(2 * counts[branches] > width), 16_000 // width)]
            is_real = np.arange(width) < counts[branches, None]
            place = np.where(is_real, by_row.indptr[branches, None] + np.arange(width), 0)
            factor = by_row.data[place]
            entry = np.where(is_real, 2 * by_row.indices[place] + (factor < 0), 2 * len(self.single))
            # Never 0, which times the padding's infinity would give NaN.
            yield Strip(branches, np.maximum(np.abs(factor), 1e-300), entry.astype(np.int64))
            first += len(branches)
