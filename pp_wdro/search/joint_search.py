"""The joint method: move the risk to where the dispatch's own prices say that it saves the most."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_wdro.base.arrays import Floats, row_dots
from pp_wdro.search.dispatch import Dispatch
from pp_wdro.search.grid_solver import Trials
from pp_wdro.uncertainty.joint import Faces, ball_radii, joint_margins
from pp_wdro.uncertainty.observed import Uncertainty
from pp_wdro.uncertainty.sets import BallSet

_MOST_FACES = 200
# A step that gains less than this share of the uncertainty's own cost has stalled. So many of those end the search.
_SMALL_GAIN, _MOST_STALLS = 0.005, 2
# The first set leaves about this share of ε beyond each face.
_FIRST_SHARE = 1 / 4


class JointSearch:
    """Every step's set holds the guarantee, so the search may stop anywhere."""

    def __init__(self, trials: Trials, epsilon: float, theta: float) -> None:
        self._trials = trials
        self._epsilon = epsilon
        self._theta = theta
        self._clock = trials.solver.clock
        # Until prices are known, the faces are the islands' shortfalls and surpluses.
        signs = np.vstack([problem.network.plant_signs for problem in trials.solver.problems])
        self._unpriced = Faces(np.vstack([-signs, signs]), np.ones(2 * len(signs)))

    def first(self, uncertainty: Uncertainty, faces: Faces | None) -> Dispatch:
        """From the samples' own quantiles along the faces that an earlier search has learnt, if any."""
        known = faces or self._unpriced
        levels = np.quantile(known.direction @ uncertainty.samples.T, 1 - _FIRST_SHARE * self._epsilon, axis=1)
        return replace(self._step(uncertainty, known, levels), faces=faces)

    def improved(self, start: Dispatch, steps: int) -> Dispatch:
        """The best of `start` and up to `steps` dispatches that follow from it, with the faces learnt on the way."""
        best = latest = start
        faces = start.faces
        stalls = 0
        for _ in range(steps):
            faces = _blended(latest.priced_faces(self._clock), faces)
            known = faces or self._unpriced
            levels = row_dots(known.direction, best.set.argmax(known.direction))
            reach = np.maximum(levels - known.direction @ best.uncertainty.forecast, 0.0)
            small_gain = _SMALL_GAIN * float(known.price @ reach)

            latest = self._step(start.uncertainty, known, levels)
            has_gained = latest.beats(best, by=small_gain)
            # A dearer step has met limits that were not priced yet, so one more is worth its time.
            has_lost = best.beats(latest, by=small_gain)
            if latest.beats(best):
                best = latest
            if not has_gained:
                stalls += 1
            is_level = not has_gained and not has_lost
            if best.feasible and (is_level or stalls == _MOST_STALLS):
                break
        return replace(best, faces=faces)

    def balls(self, uncertainty: Uncertainty, margins: Floats) -> BallSet:
        radii = ball_radii(margins, self._epsilon, self._theta)
        return BallSet(uncertainty.samples[radii >= 0], radii[radii >= 0], uncertainty.support)

    def with_margins(self, uncertainty: Uncertainty, margins: Floats) -> Dispatch:
        dispatch = self._trials.solve(uncertainty, self.balls(uncertainty, margins))
        return replace(dispatch, theta=self._theta, ball_margins=margins)

    def _step(self, uncertainty: Uncertainty, faces: Faces, levels: Floats) -> Dispatch:
        with self._clock.stage("uncertainty_set"):
            margins = joint_margins(uncertainty.samples, uncertainty.support, faces, levels, self._epsilon, self._theta)
        return self.with_margins(uncertainty, margins)


def _blended(faces: Faces, old: Faces | None) -> Faces | None:
    """Prices jump from one solve to the next, so the new ones are averaged with the old."""
    if not len(faces):
        return old
    if old is not None:
        # Penalties dwarf real prices: the old faces get the same say as the new, whichever were infeasible.
        old = Faces(old.direction, old.price * (_weights(faces).sum() / _weights(old).sum()))
        both = Faces.join([faces, old])
        faces = Faces(both.direction, both.price / 2)
    return faces[np.argsort(-_weights(faces), kind="stable")[:_MOST_FACES]]


def _weights(faces: Faces) -> Floats:
    return faces.price * np.linalg.norm(faces.direction, axis=1)
