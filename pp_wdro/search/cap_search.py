"""Choose output caps: a cutting-plane search in a trust region, with slopes from the dispatch's prices.

The cost is not convex in the caps, so the result is a local optimum. The dispatch for those caps is exact.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pp_wdro.base.arrays import Floats
from pp_wdro.dispatch.exposure import Outcomes
from pp_wdro.lp.solvers import new_program
from pp_wdro.search.grid_solver import Dispatch, GridSolver, generates
from pp_wdro.uncertainty.observed import Uncertainty
from pp_wdro.uncertainty.sets import BallSet

_MOST_STEPS = 16
_MOST_SINGLE_RELEASES = 4
_SPILL_TANGENTS = 24
# The largest move of a step, as a share of the cap's range. Caps from an earlier search are nearly right.
_FULL_REACH, _WARM_REACH = 0.5, 0.1
# The search ends once its model promises less than this share of the cost.
_SMALL_GAIN = 2e-4
# Steps aim this far inside the feasible caps; a cutting plane alone would approach them from outside for ever.
_BACK_OFF_MW = 0.25
_AT_CAP_MW = 1e-4


class _Trial(NamedTuple):
    caps: Floats
    dispatch: Dispatch
    value: float  # the merit without spill
    slope: Floats


class CapSearch:
    def __init__(
        self, solver: GridSolver, uncertainty: Uncertainty, solve: Callable[[Uncertainty], Dispatch], top: Floats
    ) -> None:
        """`top` is the most that the uncapped set lets each plant give; a cap there is no cap."""
        self._solver, self._uncertainty, self._solve = solver, uncertainty, solve
        self._top = np.maximum(top, uncertainty.forecast)
        self._bottom = np.where(generates(solver.problems), np.minimum(self._top, 0.0), self._top)
        # The set reaches beyond the samples, and so may the wind: without this, a cap there would look free.
        self._outputs = np.vstack([uncertainty.samples, self._top])
        self._trials: list[_Trial] = []
        self._to_beat = np.inf

    def search(self, start: Dispatch, until_feasible: bool = False, rival: Dispatch | None = None) -> Dispatch:
        """It gives up once it has no prospect of beating a feasible `rival`."""
        self._to_beat = rival.merit if rival is not None and rival.feasible else np.inf
        self._record(np.minimum(start.uncertainty.caps, self._top), start)
        if not start.feasible and np.isinf(start.uncertainty.caps).all():
            self._try(np.clip(self._uncertainty.forecast, self._bottom, self._top))
        is_warm = start.feasible and rival is None and np.isfinite(start.uncertainty.caps).any()
        self._descend(until_feasible, _WARM_REACH if is_warm else _FULL_REACH)
        if not self._best().feasible and self._try(self._bottom).dispatch.feasible:
            self._descend(until_feasible)
        best = self._best()
        is_last = until_feasible or not best.feasible or best.merit > self._to_beat
        return best if is_last else self._without_idle_caps(best)

    def _descend(self, until_feasible: bool, reach: float = _FULL_REACH) -> None:
        for _ in range(_MOST_STEPS):
            if until_feasible and self._best().feasible:
                return
            centre = self._centre()
            caps, promised = self._most_promising(centre, reach)
            if promised <= _SMALL_GAIN * abs(self._merit(centre) - centre.dispatch.penalty):
                return
            if centre.dispatch.feasible and self._merit(centre) - promised > self._to_beat:
                return
            trial = self._try(caps)
            if self._merit(trial) >= self._merit(centre):
                reach *= 0.7
            elif self._merit(centre) - self._merit(trial) > promised / 2:
                reach = min(2 * reach, _FULL_REACH)

    def _spill_cost(self, caps: Floats) -> float:
        price = self._solver.spill_price
        return price and price * float(np.maximum(self._outputs - caps, 0.0).mean(axis=0).sum())

    def _merit(self, trial: _Trial) -> float:
        return trial.value + self._spill_cost(trial.caps)

    def _centre(self) -> _Trial:
        return min(self._trials, key=lambda trial: (not trial.dispatch.feasible, self._merit(trial)))

    def _best(self) -> Dispatch:
        return self._centre().dispatch

    def _try(self, caps: Floats) -> _Trial:
        real_caps = np.where(caps < self._top - _AT_CAP_MW, caps, np.inf)
        return self._record(caps, self._solve(self._uncertainty.capped(real_caps)))

    def _record(self, caps: Floats, dispatch: Dispatch) -> _Trial:
        slope = self._slope(caps, dispatch)
        back_off = 0.0 if dispatch.feasible else _BACK_OFF_MW * float(np.abs(slope).max())
        self._trials.append(_Trial(caps, dispatch, dispatch.merit - dispatch.spill_cost + back_off, slope))
        return self._trials[-1]

    def _slope(self, caps: Floats, dispatch: Dispatch) -> Floats:
        """A cap moves each priced limit's worst outcome that lies on it, and a forecast that lies above it."""
        faces, forecast = dispatch.priced_faces(self._solver.clock), dispatch.uncertainty.forecast
        worst = Outcomes(dispatch.set, forecast).argmax(faces.direction) + forecast
        radius = dispatch.set.radii.max() if isinstance(dispatch.set, BallSet) else 0.0
        on_cap = worst + radius * (faces.direction < 0) >= caps - _AT_CAP_MW
        by_forecast = -faces.price @ faces.direction - sum(zone.plant_worth() for zone in dispatch.zones)
        return faces.price @ (faces.direction * on_cap) + by_forecast * (caps <= self._uncertainty.forecast)

    def _planes(self, centre: _Trial) -> tuple[Floats, Floats]:
        """Each trial's slope, and how far below the centre its plane passes.

        A plane that passes above betrays a non-convex stretch, and is lowered to pass below.
        """
        gaps = [centre.value - t.value - t.slope @ (centre.caps - t.caps) for t in self._trials]
        return np.array([trial.slope for trial in self._trials]), np.abs(gaps)

    def _least_rise(self, caps: Floats) -> float:
        """What these caps add to the centre's merit, unless the cost is far from convex."""
        centre = self._centre()
        slopes, gaps = self._planes(centre)
        saved = self._spill_cost(centre.caps) - self._spill_cost(caps)
        return float((slopes @ (caps - centre.caps) - gaps).max()) - 2 * saved

    def _most_promising(self, centre: _Trial, reach: float) -> tuple[Floats, float]:
        """The caps that the cutting planes favour, and the gain that they promise."""
        width, price = len(self._top), self._solver.spill_price
        span = reach * (self._top - self._bottom)
        low, high = np.maximum(self._bottom, centre.caps - span), np.minimum(self._top, centre.caps + span)
        slopes, gaps = self._planes(centre)
        scale = max(float(np.abs(centre.slope).max()), price, 1e-9)
        # Columns: each cap's move, each plant's spill, and the change in the rest of the cost. Ties go to high caps.
        cost = np.concatenate([np.full(width, -1e-6), np.full(width, price / scale), [1.0]])
        free = np.full(width + 1, np.inf)
        program = new_program(cost, np.append(low - centre.caps, -free), np.append(high - centre.caps, free))
        planes = np.column_stack([slopes / scale, np.zeros_like(slopes), -np.ones(len(slopes))])
        program.add_rows(csr_array(planes), gaps / scale)
        points = np.vstack([centre.caps, np.linspace(low, high, _SPILL_TANGENTS)]) if price else centre.caps[None]
        share = np.array([(self._outputs > caps).mean(axis=0) for caps in points])
        spill = np.array([np.maximum(self._outputs - caps, 0.0).mean(axis=0) for caps in points])
        plant = np.tile(np.arange(width), len(points))
        factors, columns = (
            np.column_stack([-share.ravel(), -np.ones(len(plant))]),
            np.column_stack([plant, width + plant]),
        )
        tangents = csr_array((factors.ravel(), columns.ravel(), 2 * np.arange(len(plant) + 1)), (len(plant), len(cost)))
        program.add_rows(tangents, (share * (centre.caps - points) - spill).ravel())
        if (optimum := program.solve()) is None:
            return centre.caps, 0.0
        caps = np.clip(centre.caps + optimum.values[:width], low, high)
        return caps, self._spill_cost(centre.caps) - self._spill_cost(caps) - optimum.values[-1] * scale

    def _without_idle_caps(self, best: Dispatch) -> Dispatch:
        """Lift the caps that no price leans on, together, and then the shallowest one by one."""
        caps = best.uncertainty.caps
        capped = np.flatnonzero(np.isfinite(caps))
        idle = capped[self._centre().slope[capped] <= 1e-7 * abs(best.merit) / np.maximum(self._top[capped], 1.0)]
        shallowest = capped[np.argsort(best.uncertainty.spill[capped], kind="stable")[:_MOST_SINGLE_RELEASES]]
        for plants in [*([idle] if len(idle) > 1 else []), *shallowest[:, None]]:
            lifted = best.uncertainty.caps.copy()
            is_new, lifted[plants] = np.isfinite(lifted[plants]).any(), np.inf
            if is_new and self._least_rise(np.minimum(lifted, self._top)) <= _SMALL_GAIN * abs(best.merit):
                best = best.or_else(self._solve(self._uncertainty.capped(lifted)))
        return best
