"""Choose θ: the smallest at which held-out samples show a violation probability of at most ε, with confidence."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr, betaincinv

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Floats, Ints

_FOLDS = 3
_LEAST_BLOCK_ROWS = 24
_MOST_BLOCKS_PER_FOLD = 4
_MOST_TRIALS = 14
_LEAST_RADIUS_MW = 1e-5
# The search ends once a smaller θ could at best be this share of the one found.
_CLOSE_ENOUGH = 0.75


class Fold(NamedTuple):
    """What was built on the other samples, as seen by the held-out ones."""

    margins: Floats  # signed distance of each held-out sample to a violation
    radius_for: Callable[[float], float]  # about the θ that would add a given amount to every margin


def blocks_held_out(count: int) -> Iterator[tuple[Ints, Ints]]:
    """(kept, held out). Rows are often consecutive hours, so they are held out in contiguous blocks.

    The blocks are dealt to the folds in turn. One block for each fold would hold out whole seasons, which the final
    dispatch, made on all the samples, never has to do without.
    """
    blocks = _FOLDS * min(max(count // (_FOLDS * _LEAST_BLOCK_ROWS), 1), _MOST_BLOCKS_PER_FOLD)
    fold = np.arange(count) * min(blocks, count) // count % _FOLDS
    for number in range(min(_FOLDS, count)):
        yield np.flatnonzero(fold != number), np.flatnonzero(fold == number)


def violation_bound(violations: int, count: int, confidence: float) -> float:
    """The one-sided Clopper-Pearson upper bound on a probability."""
    return 1.0 if violations >= count else float(betaincinv(violations + 1, count - violations, confidence))


def samples_needed(epsilon: float, confidence: float) -> int:
    return math.ceil(math.log1p(-confidence) / math.log1p(-epsilon))


@dataclass
class Calibration:
    """`violations` maps each θ tried to its held-out violations, or to None if it was infeasible."""

    count: int
    epsilon: float
    confidence: float
    violations: dict[float, int | None] = field(default_factory=dict)

    @property
    def allowed(self) -> int:
        """The most violations that still pass. With too few samples, none at all is the best that can be asked."""
        return max(int((bdtr(np.arange(self.count), self.count, self.epsilon) <= 1 - self.confidence).sum()) - 1, 0)

    @property
    def smallest_passing(self) -> float:
        allowed = self.allowed
        return min((t for t, seen in self.violations.items() if seen is not None and seen <= allowed), default=math.inf)

    @property
    def smallest_infeasible(self) -> float:
        return min((theta for theta, seen in self.violations.items() if seen is None), default=math.inf)

    @property
    def theta(self) -> float:
        """The choice. If nothing passed, it is the θ at which the search had to give up."""
        ends = (self.smallest_passing, self.smallest_infeasible, max(self.violations, default=0.0))
        return next(theta for theta in ends if math.isfinite(theta))

    @property
    def by_risk(self) -> list[tuple[float, float]]:
        """(upper bound on the risk, θ) of each trial that was not found infeasible, the safest first."""
        trials = ((seen, theta) for theta, seen in self.violations.items() if seen is not None)
        return [(violation_bound(seen, self.count, self.confidence), theta) for seen, theta in sorted(trials)]

    @property
    def curve(self) -> pd.DataFrame:
        rows = [
            (theta, np.nan, np.nan, np.nan, False)
            if seen is None
            else (theta, seen, seen / self.count, violation_bound(seen, self.count, self.confidence), True)
            for theta, seen in sorted(self.violations.items())
        ]
        curve = pd.DataFrame(rows, columns=["theta", "violations", "violation_probability", "upper_bound", "feasible"])
        return curve.assign(chosen=curve["theta"] == self.theta)

    @property
    def warning(self) -> str | None:
        if self.count < (needed := samples_needed(self.epsilon, self.confidence)):
            return Message(
                Setting("theta", "auto"),
                f" needs at least {needed} samples to show a violation probability of at most "
                f"{self.epsilon:g} with confidence {self.confidence:g}, and there are {self.count}. "
                "The real risk may be higher than epsilon",
            )
        if math.isinf(self.smallest_passing) and math.isinf(self.smallest_infeasible):
            return f"no θ up to {self.theta:g} passed on the held-out samples. The real risk may be higher than epsilon"
        return None

    def search(self, try_radius: Callable[[float], Sequence[Fold] | None], first_guess: float = 0.0) -> None:
        """Each trial costs several solves, so the held-out margins aim the next one."""
        if self.count < 2:
            return
        theta, misses, allowed = first_guess, 0, self.allowed
        for _ in range(_MOST_TRIALS):
            aim = math.nan
            if (folds := try_radius(theta)) is None:
                self.violations[theta] = None
            else:
                margins = np.sort(np.concatenate([fold.margins for fold in folds]))
                self.violations[theta] = int((margins < 0).sum())
                misses += margins[allowed] < 0
                if np.isfinite(lacking := -margins[allowed]):
                    lacking *= 1.3**misses if lacking > 0 else 0.9
                    aim = float(np.mean([fold.radius_for(lacking) for fold in folds]))
            high = min(self.smallest_passing, self.smallest_infeasible)
            low = max((tried for tried in self.violations if tried < high), default=None)
            passed = theta == self.smallest_passing
            if (
                high <= _LEAST_RADIUS_MW
                or (low or 0.0) >= _CLOSE_ENOUGH * high
                or (passed and aim >= _CLOSE_ENOUGH * high)
            ):
                return
            # Three digits, so that the figure that users see is the one that was tried.
            theta = float(f"{_next_radius(aim, low, high):.3g}")


def _next_radius(aim: float, low: float | None, high: float) -> float:
    """The aim, kept well inside the bracket between the largest failure and the smallest θ that ended the search."""
    if low is None:
        return aim if 0.02 * high < aim < high else 0.0
    if math.isinf(high):
        return max(aim, 1.3 * low) if aim > 0 else max(4 * low, 1e-4)
    if low * 1.1 < aim < high * 0.9:
        return max(aim, high / 20)
    return math.sqrt(low * high) if low > 0 else high / 4
