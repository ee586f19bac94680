"""Find the limits that a dispatch breaks: by the bound of `rises.py` first, and by asking the set about the rest."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pp_wdro.base.arrays import LARGE_BLOCK, Floats, Ints, blocks, largest_per_group, row_dots
from pp_wdro.base.tolerances import SCREENING_MW
from pp_wdro.problem.exposure import Outcomes
from pp_wdro.problem.network import Limits, ZoneNetwork
from pp_wdro.screening.flows import Flows, Pairs
from pp_wdro.screening.plain_outages import PlainOutages
from pp_wdro.screening.rises import Rises
from pp_wdro.screening.solved_states import solved_rises

_SUSPECTS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Rows(Limits):
    """Limits, each at the one forecast error that was worst for it."""

    direction: Floats  # rows by plants: the slope of its signed flow, when it was found
    error: Floats  # rows by plants
    excess: Floats  # MW over the limit, when it was found

    @classmethod
    def none(cls, network: ZoneNetwork) -> Rows:
        index, number = np.zeros(0, dtype=int), np.zeros(0)
        by_plant = np.zeros((0, network.plant_count))
        return cls(index, index, number, np.zeros((0, network.most_tripped)), by_plant, by_plant, number)

    def moved_to(self, outcomes: Outcomes) -> Rows:
        return replace(self, error=outcomes.argmax(self.direction))

    def worst(self, per_state: int) -> Rows:
        return self[largest_per_group(self.state, self.excess, per_state)]


@dataclass(frozen=True, eq=False)
class Screen:
    """A look at these branches in these states. Each branch may pass its ratings by its `allowance` in MW.

    `worst_only` looks only at the likeliest state for each branch, side and block of outages. That is quicker where
    very many limits are broken, and proves nothing.
    """

    flows: Flows
    allowance: Floats
    branches: Ints
    states: Ints

    def suspects(self, worst_only: bool = False) -> Iterator[Pairs]:
        """The limits that the bound cannot prove to hold, in batches."""
        batch: list[Pairs] = []
        for pairs in self._suspects_by_block(worst_only):
            batch.append(pairs)
            if sum(map(len, batch)) > _SUSPECTS_AT_ONCE:
                yield Pairs.join(batch)
                batch = []
        if batch:
            yield Pairs.join(batch)

    def violations(self, worst_only: bool = False) -> Rows:
        """The limits that some outcome breaks by more than `SCREENING_MW`."""
        network = self.flows.network
        found = [Rows.none(network)]
        for batch in replace(self, allowance=self.allowance + SCREENING_MW).suspects(worst_only):
            for block in blocks(len(batch), network.plant_count, LARGE_BLOCK):
                self.flows.clock.tick()
                found.append(self._broken(batch[block]))
        return Rows.join(found)

    def _broken(self, pairs: Pairs) -> Rows:
        outcomes = self.flows.outcomes
        offset, directions = self.flows.affine(pairs)
        room = self.flows.problem.rating(pairs) + self.allowance[pairs.branch] - offset
        likely = np.flatnonzero(outcomes.rough_bound(directions) > room + SCREENING_MW)
        if not len(likely):
            return Rows.none(self.flows.network)
        pairs, directions = pairs[likely], directions[likely]
        errors = outcomes.argmax(directions)
        excess = row_dots(directions, errors) - room[likely]
        rows = Rows(pairs.branch, pairs.state, pairs.sign, pairs.factors, directions, errors, excess)
        return rows[excess > SCREENING_MW]

    def _suspects_by_block(self, worst_only: bool) -> Iterator[Pairs]:
        flows, states, branches = self.flows, self.states, self.branches
        is_intact = flows.network.states.is_intact[states]
        if is_intact.any():
            side, position = flows.above(branches, self._ceiling(states[is_intact])[:, branches])
            yield flows.intact_pairs(side, branches[position])
        # The stages have other ratings, and so other ceilings.
        acted = flows.network.states.acted[states]
        for stage in (states[acted], states[~acted & ~is_intact]):
            if not len(stage):
                continue
            ceiling = self._ceiling(stage)
            plain = PlainOutages(flows, stage)
            for kind in (plain.rises(branches, ceiling), solved_rises(flows, branches, plain.others, ceiling)):
                for block in kind:
                    yield from self._suspects_in(block, ceiling, worst_only)

    def _ceiling(self, states: Ints) -> Floats:
        """Sides by branches: a flow up to this holds in all these states."""
        return self.flows.problem.least_ratings(states) + self.allowance

    def _suspects_in(self, block: Rises, ceiling: Floats, worst_only: bool) -> Iterator[Pairs]:
        flows = self.flows
        # First the sides of branches that any state could take past the ceiling, and then those states.
        side, row = flows.above(block.branches, ceiling[:, block.branches] - block.rise.max(axis=2))
        if not len(row):
            return
        branch = block.branches[row]
        peak, rises = flows.peak[side, branch], block.rise[side, row]
        if worst_only:
            chosen, column = np.arange(len(row)), rises.argmax(axis=1)
        else:
            chosen, column = np.nonzero(rises > (ceiling[side, branch] - peak)[:, None])
        pairs = block.pairs(side[chosen], row[chosen], column)
        # A pair's own rating may be above the ceiling.
        bound = peak[chosen] + rises[chosen, column]
        yield pairs[bound > flows.problem.rating(pairs) + self.allowance[pairs.branch]]
