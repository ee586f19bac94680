"""What one more MW would cost (of demand, or of a reserve requirement) or save (of a rating)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Sets
from pp_wdro.network.sensitivities import Sensitivities
from pp_wdro.problem.network import Limits, ZoneNetwork
from pp_wdro.problem.units import CON, CON_DOWN

# A limit whose price is below so many ties only decides between equally cheap dispatches.
_LEAST_TIES = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class Prices:
    balance: Floats  # by island
    ranges: Floats  # of the largest shortfall and surplus, shaped like the exposure's ranges
    limits: Limits  # those that have a price
    limit: Floats  # for each of them
    cover: Floats  # states by islands by products: what each state's requirement of reserve costs
    replacement: Floats  # states by islands: what one more MW lost would cost, in reserves and in flows

    @property
    def reserve(self) -> Floats:
        """Islands by products."""
        return np.hstack([self.ranges.sum(axis=0), self.cover[:, :, [CON, CON_DOWN]].sum(axis=0)])

    def worth(self, network: ZoneNetwork, sources: Sensitivities, injection: Floats, lost: Sets) -> Floats:
        """What one more unit of each source would save.

        `injection` is islands by sources, and `lost` has the sources that each state takes. A source serves its
        island's balance and loads the priced limits. In a state that has lost it, it loads none, and must be replaced.
        """
        worth = self.balance @ injection - self._congestion(network, sources, np.ones(len(self.limits), dtype=bool))
        for state in np.unique(self.limits.state[lost.counts[self.limits.state] > 0]).tolist():
            gone = lost.row(state)
            worth[gone] += self._congestion(network, sources, self.limits.state == state)[gone]
        replaced = (self.replacement[lost.owners] * injection[:, lost.items].T).sum(axis=1)
        return worth - np.bincount(lost.items, replaced, len(worth))

    def _congestion(self, network: ZoneNetwork, sources: Sensitivities, chosen: Bools) -> Floats:
        """For each source, its flow on the chosen limits, times their prices."""
        limits = self.limits[chosen]
        signed = limits.sign * self.limit[chosen]
        weights = np.bincount(limits.branch, signed, network.branch_count).astype(float)
        np.add.at(weights, network.tripped(limits.state), limits.factors * signed[:, None])
        return sources.weighted(weights)


def priced_limits(limits: Limits, prices: Floats, tie: float) -> tuple[Limits, Floats]:
    """Add up the prices of repeated limits, and drop those that only break ties."""
    keys = (limits.state * (limits.branch.max(initial=0) + 1) + limits.branch) * 2 + (limits.sign > 0)
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.bincount(group, prices, len(first)).astype(float)
    kept = totals > _LEAST_TIES * tie
    return limits[first[kept]], totals[kept]
