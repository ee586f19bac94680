"""When a trial of a search may stop early, with a draft."""

from __future__ import annotations

import numpy as np

from pp_wdro.base.tolerances import LOST_COST
from pp_wdro.dispatch.recourse.separator import Separator
from pp_wdro.problem.problem import Problem

# With more pairs of branch and state, a zone's last rounds are too dear for a trial.
_LARGE_ZONE = 500_000
# The cost has levelled off once it has risen by less than this share in so many rounds.
_LEVEL_SHARE, _LEVEL_ROUNDS = 3e-4, 3


class EarlyStop:
    """The master's cost only rises from round to round. So a trial has lost as soon as that passes `to_beat`.

    A large zone stops even if it wins, once its cost has stayed level since before a look at every limit.
    """

    def __init__(self, problem: Problem, separator: Separator, to_beat: float) -> None:
        self._separator = separator
        self._to_beat = to_beat
        self._is_large = problem.branch_count * len(problem.states) > _LARGE_ZONE
        self._costs: list[float] = []  # by round
        self._full_looks = separator.full_looks
        self._round_of_last_look: int | None = None

    def is_reached(self, cost: float) -> bool:
        """To be asked once in each round."""
        if cost > self._to_beat + LOST_COST * abs(cost):
            return True
        if self._separator.full_looks > self._full_looks:
            self._full_looks = self._separator.full_looks
            self._round_of_last_look = len(self._costs) - 1
        self._costs.append(cost)
        if not self._is_large or len(self._costs) <= _LEVEL_ROUNDS:
            return False
        level = (1 - _LEVEL_SHARE * np.sign(cost)) * cost
        if self._costs[-1 - _LEVEL_ROUNDS] < level:
            return False
        if self._round_of_last_look is None or self._costs[self._round_of_last_look] < level:
            self._separator.look_everywhere_next()
            return False
        return len(self._costs) > self._round_of_last_look + _LEVEL_ROUNDS
