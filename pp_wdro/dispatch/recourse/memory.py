"""What the search for one step's policies carries from round to round, and from one solve to the next."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_wdro.base.arrays import Bools, Ints, largest_per_group
from pp_wdro.problem.exposure import Outcomes
from pp_wdro.problem.network import ZoneNetwork
from pp_wdro.screening.screen import Rows

_REMEMBERED_PER_STATE = 16
# A branch that is found late restarts the slow last rounds. So looks at all branches come early, and then thin out:
# they are so many rounds apart, or this share of the rounds so far.
_LEAST_ROUNDS_APART, _ROUNDS_APART_SHARE = 4, 1 / 3


@dataclass(frozen=True, eq=False)
class Memory:
    """It only decides where to look first. Nothing that is proved depends on it."""

    watched: Bools  # by branch: it has failed before
    decisive: Rows  # those that last decided each state's policy; starting from them saves most of the alternation
    outcomes: Outcomes | None = None  # the set whose worst errors those rows have
    is_far_off: bool = True  # very many limits were broken at the last look
    rounds: int = 0
    next_full_look: int = _LEAST_ROUNDS_APART

    @classmethod
    def blank(cls, network: ZoneNetwork) -> Memory:
        return cls(np.zeros(network.branch_count, dtype=bool), Rows.none(network))

    def watching(self, branches: Ints) -> Memory:
        if self.watched[branches].all():
            return self
        watched = self.watched.copy()
        watched[branches] = True
        return replace(self, watched=watched)

    def in_next_round(self) -> tuple[Memory, bool]:
        """Also returns whether that round must look at all branches."""
        rounds = self.rounds + 1
        if rounds < self.next_full_look:
            return replace(self, rounds=rounds), False
        apart = max(_LEAST_ROUNDS_APART, int(_ROUNDS_APART_SHARE * rounds))
        return replace(self, rounds=rounds, next_full_look=rounds + apart), True

    def moved_to(self, outcomes: Outcomes) -> Memory:
        if self.outcomes is outcomes:
            return self
        decisive = self.decisive.moved_to(outcomes) if len(self.decisive) else self.decisive
        return replace(self, decisive=decisive, outcomes=outcomes)

    def with_decisive(self, new: Rows) -> Memory:
        """The newest distinct rows of each state are kept."""
        rows = Rows.join([new, self.decisive])
        # Irrational weights tell errors apart by one number. A clash would only lose a row from the memory.
        error_digest = rows.error @ np.sqrt(np.arange(2, rows.error.shape[1] + 2))
        keys = (2 * rows.branch + (rows.sign > 0)) + 1j * (rows.state + 1e-3 * error_digest)
        distinct = np.unique(keys, return_index=True)[1]
        newness = -distinct.astype(float)
        kept = distinct[largest_per_group(rows.state[distinct], newness, _REMEMBERED_PER_STATE)]
        return replace(self, decisive=rows[kept])
