"""What AC flows have shown a branch to carry beyond the model's flow. The model takes it off the rating."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.problem.states import States


@dataclass(frozen=True, eq=False)
class Offsets:
    """In MW, on each side of a branch: forward (0) and backward (1)."""

    usual: Floats  # sides by branches
    keys: Ints  # sorted, from `key`: the sides of a branch in a state that have an offset of their own
    own: Floats  # for each key

    @staticmethod
    def key(states: States, state: Ints, branch: Ints, side: Ints) -> Ints:
        """It names the state by outage and stage, so it stays valid where other states are left out."""
        outage_and_stage = 2 * states.outage[state] + states.acted[state]
        return (outage_and_stage * states.dead.width + branch) * 2 + side

    def of(self, states: States, state: Ints, branch: Ints, side: Ints) -> Floats:
        usual = self.usual[side, branch]
        if not len(self.keys):
            return usual
        keys = self.key(states, state, branch, side)
        place = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[place] == keys, self.own[place], usual)

    @cached_property
    def largest(self) -> Floats:
        """Sides by branches, over all states."""
        largest = self.usual.copy()
        side = self.keys % 2
        branch = self.keys // 2 % largest.shape[1]
        np.maximum.at(largest, (side, branch), self.own)
        return largest
