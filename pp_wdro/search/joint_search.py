"""The joint method: move the risk to where the dispatch's own prices say that it saves the most."""

from __future__ import annotations

import numpy as np

from pp_wdro.base.arrays import Floats, row_dots
from pp_wdro.search.grid_solver import Dispatch, GridSolver
from pp_wdro.uncertainty.joint import Faces, ball_radii, joint_margins
from pp_wdro.uncertainty.observed import Uncertainty
from pp_wdro.uncertainty.sets import BallSet

_MOST_FACES = 200
# A step that gains less than this share of the uncertainty's own cost ends the search.
_SMALL_GAIN = 0.005


class JointSearch:
    """Every step's set holds the guarantee, so the search may stop anywhere.

    `faces` are the priced faces that an earlier search ended with, or None to start from the islands' imbalances.
    """

    def __init__(self, solver: GridSolver, epsilon: float) -> None:
        self._solver, self._epsilon = solver, epsilon
        signs = np.vstack([problem.plant_signs for problem in solver.problems])
        self._unpriced = Faces(np.vstack([-signs, signs]), np.ones(2 * len(signs)))

    def first_step(self, uncertainty: Uncertainty, theta: float, faces: Faces | None) -> Dispatch:
        """From the samples' own quantiles along the faces."""
        known = faces or self._unpriced
        levels = np.quantile(known.direction @ uncertainty.samples.T, 1 - self._epsilon / 4, axis=1)
        return self._step(uncertainty, known, levels, theta)

    def improve(self, start: Dispatch, theta: float, faces: Faces | None, steps: int) -> tuple[Dispatch, Faces | None]:
        """The best of `start` and up to `steps` dispatches that follow from it, and the faces learnt on the way."""
        best = latest = start
        stalled = 0
        for _ in range(steps):
            faces = _blended(latest.priced_faces(self._solver.clock), faces)
            known = faces or self._unpriced
            levels = row_dots(known.direction, best.set.argmax(known.direction))
            at_stake = float(known.price @ np.maximum(levels - known.direction @ best.uncertainty.forecast, 0.0))
            latest = self._step(start.uncertainty, known, levels, theta)
            gained = latest.beats(best, by=_SMALL_GAIN * at_stake)
            # A dearer step has met limits that were not priced yet, so one more is worth its time.
            settled = not gained and not best.beats(latest, by=_SMALL_GAIN * at_stake)
            stalled += not gained
            best = latest if latest.beats(best) else best
            if best.feasible and (settled or stalled == 2):
                break
        return best, faces

    def balls(self, uncertainty: Uncertainty, margins: Floats, theta: float) -> BallSet:
        radii = ball_radii(margins, self._epsilon, theta)
        return BallSet(uncertainty.samples[radii >= 0], radii[radii >= 0], uncertainty.support)

    def with_margins(self, uncertainty: Uncertainty, margins: Floats, theta: float) -> Dispatch:
        return self._solver.solve(uncertainty, self.balls(uncertainty, margins, theta), margins)

    def _step(self, uncertainty: Uncertainty, faces: Faces, levels: Floats, theta: float) -> Dispatch:
        with self._solver.clock.stage("uncertainty_set"):
            margins = joint_margins(uncertainty.samples, uncertainty.support, faces, levels, self._epsilon, theta)
        return self.with_margins(uncertainty, margins, theta)


def _blended(faces: Faces, old: Faces | None) -> Faces | None:
    """Prices jump from one solve to the next, so the new ones are averaged with the old."""
    if not len(faces):
        return old
    if old is not None:
        # Penalties dwarf real prices: the old faces get the same say as the new, whichever were infeasible.
        both = Faces.join([faces, Faces(old.direction, old.price * (_weights(faces).sum() / _weights(old).sum()))])
        faces = Faces(both.direction, both.price / 2)
    return faces[np.argsort(-_weights(faces), kind="stable")[:_MOST_FACES]]


def _weights(faces: Faces) -> Floats:
    return faces.price * np.linalg.norm(faces.direction, axis=1)
