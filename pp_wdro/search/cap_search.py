"""Choose output caps: a cutting-plane search in a trust region, with slopes from the dispatch's prices.

The cost is not convex in the caps, so the result is a local optimum. The dispatch for those caps is exact.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pp_wdro.base.arrays import Floats
from pp_wdro.base.tolerances import NO_MW
from pp_wdro.lp.model import SparseRows
from pp_wdro.lp.program import new_model
from pp_wdro.problem.exposure import Outcomes
from pp_wdro.search.dispatch import Dispatch
from pp_wdro.search.grid_solver import GridSolver, generates
from pp_wdro.uncertainty.observed import Uncertainty
from pp_wdro.uncertainty.sets import BallSet

_MOST_STEPS = 16
_MOST_SINGLE_RELEASES = 4
_SPILL_TANGENTS = 24
# The largest move of a step, as a share of the cap's range. It shrinks after a loss, and grows after a clear gain.
_FULL_REACH, _SHRINK, _GROW = 0.5, 0.7, 2
# Caps from an earlier search are nearly right, and a long first step would lead away from them.
_WARM_REACH = 0.1
# The search ends once its model promises less than this share of the cost.
_SMALL_GAIN = 2e-4
# A cap is idle if lifting it all the way would add less than this share, at its present slope.
_IDLE_SHARE = 1e-7
# Among equally good caps the highest are taken, for this share of the steepest slope.
_TIE = 1e-6
# Steps aim this far inside the feasible caps; a cutting plane alone would approach them from outside for ever.
_BACK_OFF_MW = 0.25
_AT_CAP_MW = 1e-4


class _Trial(NamedTuple):
    caps: Floats  # finite: a plant without one has its `top`
    dispatch: Dispatch
    value: float  # the merit without spill
    slope: Floats  # of that, by cap


class CapSearch:
    """`solve` gives the dispatch for capped samples. `top` is the most that the uncapped set lets each plant give."""

    def __init__(
        self, solver: GridSolver, uncertainty: Uncertainty, solve: Callable[[Uncertainty], Dispatch], top: Floats
    ) -> None:
        self._clock = solver.clock
        self._spill_price = solver.spill_price
        self._uncertainty = uncertainty
        self._solve = solve
        self._top = np.maximum(top, uncertainty.forecast)
        self._bottom = np.where(generates(solver.problems), np.minimum(self._top, 0.0), self._top)
        # The set reaches beyond the samples, and so may the wind: without this, a cap there would look free.
        self._outputs = np.vstack([uncertainty.samples, self._top])
        self._trials: list[_Trial] = []

    def search(self, start: Dispatch, until_feasible: bool = False, rival: Dispatch | None = None) -> Dispatch:
        """It gives up once it has no prospect of beating a feasible `rival`."""
        to_beat = rival.merit if rival is not None and rival.feasible else np.inf
        self._record(np.minimum(start.uncertainty.caps, self._top), start)
        if not start.feasible and np.isinf(start.uncertainty.caps).all():
            self._try(np.clip(self._uncertainty.forecast, self._bottom, self._top))
        is_warm = start.feasible and rival is None and np.isfinite(start.uncertainty.caps).any()
        self._descend(until_feasible, to_beat, _WARM_REACH if is_warm else _FULL_REACH)
        if not self._best().feasible and self._try(self._bottom).dispatch.feasible:
            self._descend(until_feasible, to_beat, _FULL_REACH)
        best = self._best()
        if until_feasible or not best.feasible or best.merit > to_beat:
            return best
        return self._without_idle_caps(best)

    def _descend(self, until_feasible: bool, to_beat: float, reach: float) -> None:
        for _ in range(_MOST_STEPS):
            centre = self._centre()
            if until_feasible and centre.dispatch.feasible:
                return
            merit = self._merit(centre)
            caps, promised = self._most_promising(centre, reach)
            if promised <= _SMALL_GAIN * abs(merit - centre.dispatch.penalty):
                return
            if centre.dispatch.feasible and merit - promised > to_beat:
                return
            gain = merit - self._merit(self._try(caps))
            if gain <= 0:
                reach *= _SHRINK
            elif gain > promised / 2:
                reach = min(_GROW * reach, _FULL_REACH)

    # --- The trials ---

    def _spill(self, caps: Floats) -> Floats:
        """The mean MW of each plant."""
        return np.maximum(self._outputs - caps, 0.0).mean(axis=0)

    def _spill_cost(self, caps: Floats) -> float:
        return self._spill_price * float(self._spill(caps).sum()) if self._spill_price else 0.0

    def _merit(self, trial: _Trial) -> float:
        return trial.value + self._spill_cost(trial.caps)

    def _centre(self) -> _Trial:
        """The best trial so far."""
        return min(self._trials, key=lambda trial: (not trial.dispatch.feasible, self._merit(trial)))

    def _best(self) -> Dispatch:
        return self._centre().dispatch

    def _try(self, caps: Floats) -> _Trial:
        real_caps = np.where(caps < self._top - _AT_CAP_MW, caps, np.inf)
        return self._record(caps, self._solve(self._uncertainty.capped(real_caps)))

    def _record(self, caps: Floats, dispatch: Dispatch) -> _Trial:
        slope = self._slope(caps, dispatch)
        value = dispatch.merit - dispatch.spill_cost
        if not dispatch.feasible:
            value += _BACK_OFF_MW * float(np.abs(slope).max())
        self._trials.append(_Trial(caps, dispatch, value, slope))
        return self._trials[-1]

    def _slope(self, caps: Floats, dispatch: Dispatch) -> Floats:
        """A cap moves each priced limit's worst outcome that lies on it, and a forecast that lies above it."""
        faces = dispatch.priced_faces(self._clock)
        forecast = dispatch.uncertainty.forecast
        worst = Outcomes(dispatch.set, forecast).argmax(faces.direction) + forecast
        # The low side of a ball moves with its centre, so it counts if that is on the cap.
        radius = dispatch.set.radii.max() if isinstance(dispatch.set, BallSet) else 0.0
        is_on_cap = np.where(faces.direction < 0, worst + radius, worst) >= caps - _AT_CAP_MW
        by_outcomes = faces.price @ np.where(is_on_cap, faces.direction, 0.0)
        by_forecast = -faces.price @ faces.direction - sum(zone.plant_worth() for zone in dispatch.zones)
        return by_outcomes + np.where(caps <= self._uncertainty.forecast, by_forecast, 0.0)

    # --- The model of the cost ---

    def _planes(self, centre: _Trial) -> tuple[Floats, Floats]:
        """Each trial's slope, and how far below the centre its plane passes.

        A plane that passes above betrays a non-convex stretch, and is lowered to pass below.
        """
        slopes = np.array([trial.slope for trial in self._trials])
        at_centre = [trial.value + trial.slope @ (centre.caps - trial.caps) for trial in self._trials]
        return slopes, np.abs(centre.value - np.array(at_centre))

    def _least_rise(self, caps: Floats) -> float:
        """What these caps add to the centre's merit, unless the cost is far from convex."""
        centre = self._centre()
        slopes, gaps = self._planes(centre)
        saved = self._spill_cost(centre.caps) - self._spill_cost(caps)
        return float((slopes @ (caps - centre.caps) - gaps).max()) - 2 * saved

    def _most_promising(self, centre: _Trial, reach: float) -> tuple[Floats, float]:
        """The caps that the cutting planes favour, and the gain that they promise.

        The columns are each cap's move, each plant's spill, and the change in the rest of the cost.
        """
        count = len(self._top)
        span = reach * (self._top - self._bottom)
        low = np.maximum(self._bottom, centre.caps - span)
        high = np.minimum(self._top, centre.caps + span)
        scale = max(float(np.abs(centre.slope).max()), self._spill_price, NO_MW)
        cost = np.concatenate([np.full(count, -_TIE), np.full(count, self._spill_price / scale), [1.0]])
        free = np.full(count + 1, np.inf)
        model = new_model(cost, np.append(low - centre.caps, -free), np.append(high - centre.caps, free))

        # slope·move − change ≤ gap
        slopes, gaps = self._planes(centre)
        planes = np.column_stack([slopes / scale, np.zeros_like(slopes), -np.ones(len(slopes))])
        model.add_rows(csr_array(planes), gaps / scale)
        points = np.linspace(low, high, _SPILL_TANGENTS if self._spill_price else 0)
        model.add_rows(*self._spill_tangents(centre, np.vstack([centre.caps, points])))

        optimum = model.solve()
        if optimum is None:
            return centre.caps, 0.0
        caps = np.clip(centre.caps + optimum.values[:count], low, high)
        return caps, self._spill_cost(centre.caps) - self._spill_cost(caps) - optimum.values[-1] * scale

    def _spill_tangents(self, centre: _Trial, points: Floats) -> tuple[SparseRows, Floats]:
        """spill ≥ its value at a point − the share of outputs above that × (centre + move − point), for each plant."""
        share = np.array([(self._outputs > caps).mean(axis=0) for caps in points])
        spill = np.array([self._spill(caps) for caps in points])
        plant = np.tile(np.arange(len(self._top)), len(points))
        factors = np.column_stack([-share.ravel(), -np.ones(len(plant))])
        columns = np.column_stack([plant, len(self._top) + plant])
        rows = SparseRows.of(factors.ravel(), columns.ravel(), np.full(len(plant), 2))
        return rows, (share * (centre.caps - points) - spill).ravel()

    def _without_idle_caps(self, best: Dispatch) -> Dispatch:
        """Lift the caps that no price leans on, together, and then the shallowest one by one."""
        capped = np.flatnonzero(np.isfinite(best.uncertainty.caps))
        idle_slope = _IDLE_SHARE * abs(best.merit) / np.maximum(self._top[capped], 1.0)
        idle = capped[self._centre().slope[capped] <= idle_slope]
        shallowest = capped[np.argsort(best.uncertainty.spill[capped], kind="stable")[:_MOST_SINGLE_RELEASES]]
        groups = [idle] if len(idle) > 1 else []
        for plants in [*groups, *shallowest[:, None]]:
            if np.isinf(best.uncertainty.caps[plants]).all():
                continue
            lifted = best.uncertainty.caps.copy()
            lifted[plants] = np.inf
            if self._least_rise(np.minimum(lifted, self._top)) <= _SMALL_GAIN * abs(best.merit):
                best = best.or_else(self._solve(self._uncertainty.capped(lifted)))
        return best
