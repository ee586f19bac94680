"""The dispatch problem of one zone in one step."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.problem.network import Limits, ZoneNetwork
from pp_wdro.problem.offsets import Offsets
from pp_wdro.problem.states import EMERGENCY, NORMAL, TEMPORARY, States
from pp_wdro.problem.units import Units

# By (state, lever): the least and the most that its value may be once the operator has acted.
BoundsAfter = Mapping[tuple[int, int], tuple[float, float]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Steps may share `network`. All else is the step's own."""

    network: ZoneNetwork
    units: Units
    fixed_flow: Floats  # by branch, of fixed injections and phase shifts
    fixed_injection: Floats  # by island
    ratings: Floats  # levels by branches
    overload_cost: float | None = None  # None makes the ratings hard
    offsets: Offsets | None = None
    hours: float = 1.0  # the weight of its cost among those of other steps
    taps: Mapping[int, Floats] = field(default_factory=dict)  # the only values, in order, that these levers can take

    # What `dispatch/choices.py` has decided so far, beside narrowing the levers' setpoints.
    delta_sign: Ints | None = None  # states by islands: the sign that every δ must have, or 0 while it is open
    bounds_after: BoundsAfter = field(default_factory=dict)

    @property
    def states(self) -> States:
        return self.network.states

    @property
    def branch_count(self) -> int:
        return self.network.branch_count

    @cached_property
    def rated(self) -> Ints:
        """The branches that have a limit in any state."""
        return np.flatnonzero(np.isfinite(self.ratings).any(axis=0))

    @cached_property
    def has_uniform_limits(self) -> bool:
        """Whether a branch has one limit in all outages of a stage, and none stricter than in the intact grid."""
        if self.offsets is not None or self.network.island_count > 1:
            return False
        return bool((self.ratings[EMERGENCY] >= self.ratings[NORMAL]).all())

    def with_states(self, keep: Bools) -> Problem:
        """With only these outages, and the intact grid. No choice has been made in this problem."""
        states = self.states[np.flatnonzero(keep | self.states.is_intact)]
        return replace(self, network=replace(self.network, states=states))

    def demand(self, forecast: Floats) -> Floats:
        """What each island's units must inject in all."""
        return -self.fixed_injection - self.network.plant_signs @ forecast

    def stated_rating(self, branch: Ints, state: Ints) -> Floats:
        """As the user gave it."""
        level = self.states.level[state, self.network.branch_island[branch]]
        return self.ratings[level, branch]

    def rating(self, limits: Limits) -> Floats:
        """What the model's flow may reach."""
        rating = self.stated_rating(limits.branch, limits.state)
        if self.offsets is None:
            return rating
        return rating - self.offsets.of(self.states, limits.state, limits.branch, limits.side)

    def least_ratings(self, states: Ints) -> Floats:
        """Sides by branches: none of these states has a lower `rating`."""
        present = self.states.level[states]
        levels = [level for level in (NORMAL, EMERGENCY, TEMPORARY) if (present == level).any()]
        least = self.ratings[levels].min(axis=0)
        if self.offsets is None:
            return np.array([least, least])
        return least - self.offsets.largest
