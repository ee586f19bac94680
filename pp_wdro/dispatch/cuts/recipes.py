"""Where a cut comes from: a condition on the proposal that holds whenever one outage has a policy that works.

**Rows.** A row j is one branch limit, in one state of the outage, at one forecast error. With mⱼ the shortfall at that
error, and gⱼ the signed flow on the branch for each MW of each unit, the MW over the limit are

    excessⱼ = aⱼ + mⱼ gⱼᵀα + gⱼᵀδ        (δ is that of the row's stage).

aⱼ is the excess if no unit responded. It is affine in the setpoints p and in the overload that the proposal allows.

**A weighted sum.** A policy that works has every excessⱼ ≤ 0. So for any weights w ≥ 0, with c = Σ wⱼ mⱼ gⱼ, and
d = Σ wⱼ gⱼ over the rows of each stage,

    Σ wⱼ aⱼ  +  min cᵀα  +  Σ over stages of min dᵀδ  ≤  0,

where α and δ range over all that the proposal allows: each lies within its reserves, α sums to 1 in each island, and δ
sums to what the island has lost.

**Each minimum is a continuous knapsack.** For any price λ on the sum,

    min {cᵀx : lower ≤ x ≤ upper, Σx = t}  ≥  λ t − Σ upper (λ − c)⁺ + Σ lower (c − λ)⁺.

The right side is linear in `lower`, `upper` and t, and those are linear in the proposal. Putting it in place of each
minimum gives the cut. It is valid for any w and any λ, and for any proposal; they only decide how deep it is.

Two cases need more. A *cover cut* has w = 0 and λ > 0: it only asks that the survivors' α can sum to 1. And in a state
with its own range, α has two upper limits, from the up and the down reserve; either may stand for `upper`.

`recourse/repair.py` finds w as the duals of a small program, unless one row with w = 1 is enough. `multipliers.py`
finds the λ that makes the two sides equal. `inequalities.py` writes out the coefficients.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pp_wdro.base.arrays import Bools, Columns, Floats, Ints
from pp_wdro.problem.exposure import Exposure, Outcomes
from pp_wdro.problem.network import ZoneNetwork
from pp_wdro.screening.screen import Rows


@dataclass(frozen=True)
class Multipliers(Columns):
    """For each cut, what makes it of its rows."""

    state: Ints  # its outage's state at once
    row_count: Ints
    alpha_pivot: Ints  # cuts by islands: the unit whose c is the λ of α
    delta_price: Floats  # cuts by stages by islands: the λ of δ
    covers: Bools  # cuts by islands: it has no rows, and only asks that the survivors' α can sum to 1
    by_up: Bools  # cuts by units: in a state with its own range, whether the up reserve stands for the limit on α

    @classmethod
    def blank(cls, network: ZoneNetwork, state: Ints, row_count: Ints) -> Multipliers:
        count, islands = len(state), network.island_count
        return cls(
            state=state,
            row_count=row_count,
            alpha_pivot=np.zeros((count, islands), dtype=int),
            delta_price=np.zeros((count, network.states.stage_count, islands)),
            covers=np.zeros((count, islands), dtype=bool),
            # Only a state that has lost a plant has its own range.
            by_up=np.zeros((count, network.unit_count if network.loses_plants else 0), dtype=bool),
        )


class Costs(NamedTuple):
    """c and d above. Each is cuts by the ports asked for."""

    alpha: Floats
    delta: list[Floats]  # by stage


@dataclass(frozen=True, eq=False)
class Cuts:
    """The recipes of cuts. They hold no coefficients, so they can be made again for another set or other limits."""

    rows: Rows  # those of the first cut, then those of the second, and so on
    weights: Floats  # by row
    multipliers: Multipliers

    @classmethod
    def none(cls, network: ZoneNetwork) -> Cuts:
        nothing = np.zeros(0, dtype=int)
        return cls(Rows.none(network), np.zeros(0), Multipliers.blank(network, nothing, nothing))

    def __len__(self) -> int:
        return len(self.multipliers)

    @property
    def state(self) -> Ints:
        return self.multipliers.state

    @property
    def owner(self) -> Ints:
        """For each row, its cut."""
        return np.repeat(np.arange(len(self)), self.multipliers.row_count)

    def select(self, cuts: Ints | Bools | slice) -> Cuts:
        """With a slice, the multipliers are views of these."""
        if isinstance(cuts, slice) and cuts == slice(0, len(self)):
            return self
        all_counts = self.multipliers.row_count
        old_starts = (all_counts.cumsum() - all_counts)[cuts]
        counts = all_counts[cuts]
        new_starts = counts.cumsum() - counts
        rows = np.arange(counts.sum()) + np.repeat(old_starts - new_starts, counts)
        return Cuts(self.rows[rows], self.weights[rows], self.multipliers[cuts])

    def extended(self, other: Cuts) -> Cuts:
        if not len(other):
            return self
        if not len(self):
            return other
        return Cuts(
            Rows.join([self.rows, other.rows]),
            np.append(self.weights, other.weights),
            Multipliers.join([self.multipliers, other.multipliers]),
        )

    def moved_to(self, outcomes: Outcomes) -> Cuts:
        return replace(self, rows=self.rows.moved_to(outcomes))

    def summed(self, values: Floats, scale: Floats | float = 1.0) -> Floats:
        """For each cut, the sum over its rows of weight × `scale` × the row of `values`."""
        row_count = len(self.weights)
        starts = np.append(0, self.multipliers.row_count.cumsum())
        return csr_array((self.weights * scale, np.arange(row_count), starts), (len(self), row_count)) @ values

    def costs(self, network: ZoneNetwork, ports: Ints) -> Costs:
        rows = self.rows
        flows = network.port_flows(rows, ports)
        stage = network.states.acted[rows.state]
        return Costs(
            alpha=self.summed(flows, rows.sign * network.shortfall(rows, rows.error)),
            delta=[self.summed(flows, rows.sign * (stage == number)) for number in range(network.states.stage_count)],
        )


def cover_mw(exposure: Exposure) -> Floats:
    """Kinds of state by islands: the λ of a cut that `covers`, which puts it in MW like the others."""
    return np.maximum(exposure.ranges.max(axis=2), 1.0) * exposure.is_own
