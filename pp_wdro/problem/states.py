"""The states of a zone: intact, and after each outage."""

from __future__ import annotations

from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property

import numpy as np

from pp_wdro.base.arrays import Bools, Ints, Sets

# Which of a branch's ratings holds.
NORMAL, EMERGENCY, TEMPORARY = range(3)
# Every zone has the intact state, under this number.
INTACT_STATE = 0


class Stage(IntEnum):
    INTACT = 0
    # After an outage, once the units have responded by themselves.
    AT_ONCE = 1
    # Once the operator has acted too. Only a curative dispatch has such states.
    AFTER_ACTIONS = 2


@dataclass(frozen=True, eq=False)
class States:
    """Each field has a row for each state. They are sorted by outage, and then by stage."""

    label: Ints  # the caller's number for the outage, -1 for the intact grid
    outage: Ints  # its place in the network's outage factors
    stage: Ints
    level: Ints  # states by islands: which rating holds
    lost: Sets  # ports
    dead: Sets  # branches that carry nothing
    cut_off: Sets  # nodes

    def __len__(self) -> int:
        return len(self.label)

    def __getitem__(self, rows: Ints) -> States:
        return States(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def is_intact(self) -> Bools:
        return self.stage == Stage.INTACT.value

    @cached_property
    def acted(self) -> Bools:
        return self.stage == Stage.AFTER_ACTIONS.value

    @cached_property
    def is_curative(self) -> bool:
        return bool(self.acted.any())

    @cached_property
    def at_once(self) -> Ints:
        """For each state, the one that its outage leads to before anyone acts. That one stands for the outage."""
        return self._of_same_outage(~self.acted)

    @cached_property
    def final(self) -> Ints:
        """For each state, the one that its outage ends in."""
        after_actions = self._of_same_outage(self.acted)
        return np.where(after_actions >= 0, after_actions, self.at_once)

    @property
    def stage_count(self) -> int:
        """Of an outage."""
        return 2 if self.is_curative else 1

    def stages(self, states: Ints) -> Ints:
        """These states by `stage_count`: all the states of each one's outage. The intact state is its own in both."""
        if self.is_curative:
            return np.column_stack([self.at_once[states], self.final[states]])
        return states[:, None]

    def of_outages(self, count: int) -> Ints:
        """For each of the caller's outages, its state at once. One that strikes only other zones leaves this intact."""
        states = np.full(count, INTACT_STATE)
        struck = np.flatnonzero(~self.is_intact)
        states[self.label[struck]] = self.at_once[struck]
        return states

    def _of_same_outage(self, chosen: Bools) -> Ints:
        """For each state, the chosen one with the same outage, or -1."""
        by_outage = np.full(self.outage.max() + 1, -1)
        by_outage[self.outage[chosen]] = np.flatnonzero(chosen)
        return by_outage[self.outage]
