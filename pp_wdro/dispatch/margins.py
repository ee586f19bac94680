"""How far each sample is from breaking any limit in any state, and the worst-case risk that follows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pp_wdro.base.arrays import Floats, blocks
from pp_wdro.dispatch.exposure import Outcomes
from pp_wdro.dispatch.flows import Flows, Pairs
from pp_wdro.dispatch.problem import CON, CON_DOWN, DOWN, UP, VIOLATION_TOLERANCE
from pp_wdro.dispatch.screening import Screen
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.runtime.clock import Clock
from pp_wdro.uncertainty.sets import BallSet
from pp_wdro.uncertainty.support import Support
from pp_wdro.uncertainty.transport import affordable_radius, allowed_outside, nearest, sample_shares, worst_case_risk

_FAR_MW = 1e7


class Margins:
    """Signed distances, within the support, from samples to the outside of the polyhedron of all limits.

    The reserves and the priced branch limits give upper bounds at once. Any limit that is nearer to a sample cuts the
    ball of that radius around it, so screening against those balls finds every one that matters.
    """

    def __init__(
        self,
        zones: Sequence[ZoneDispatch],
        samples: Floats,
        support: Support,
        clock: Clock,
        paid_overload: bool = False,
    ) -> None:
        self._zones, self._samples, self._support, self._clock = zones, samples, support, clock
        self._allowances = [zone.overload * paid_overload + VIOLATION_TOLERANCE for zone in zones]
        self.upper_bounds = np.full(len(samples), np.inf)
        self._exact = 0
        for zone, allowance in zip(zones, self._allowances, strict=True):
            self._meet_reserves(zone)
            flows = zone.flows(clock)
            self._meet(*_faces(flows, flows.pairs(zone.prices.limits), allowance))

    def exact_for_nearest(self, count: int) -> Floats:
        """Distances that are right in sign, and exact for the `count` smallest that are not negative."""
        if (count := min(count, len(self._samples))) <= self._exact:
            return self.upper_bounds
        self._exact, depth = count, float(np.clip(nearest(self.upper_bounds, count)[-1], 0.0, _FAR_MW))
        for zone, allowance in zip(self._zones, self._allowances, strict=True):
            inside = self.upper_bounds >= 0
            if not inside.any():
                break
            balls = BallSet(self._samples[inside], np.minimum(self.upper_bounds[inside], depth), self._support)
            flows, problem = zone.flows(self._clock, Outcomes(balls, zone.outcomes.forecast)), zone.problem
            screen = Screen(flows, allowance, problem.rated, np.arange(len(problem.states)), distinct=True)
            for pairs in screen.suspects():
                directions, levels = _faces(flows, pairs, allowance)
                near = balls.bound(directions) > levels
                self._meet(directions[near], levels[near], depth)
        return self.upper_bounds

    def certified_risk(self, theta: float) -> float:
        """The largest violation probability over the Wasserstein ball of radius `theta`."""
        while True:
            risk = worst_case_risk(self.upper_bounds, theta)
            moved = min(int(risk * len(self._samples)) + 1, len(self._samples))
            if self._exact >= moved or (self._exact and theta == 0):
                return risk
            self.exact_for_nearest(1 if theta == 0 else moved + moved // 2 + 1)

    def certified_radius(self, epsilon: float) -> float:
        """The largest θ at which the risk is at most `epsilon`; NaN if the samples themselves fail more often."""
        distances = self.exact_for_nearest(len(sample_shares(epsilon, len(self._samples))))
        if np.count_nonzero(distances < 0) > allowed_outside(epsilon, len(distances)):
            return np.nan
        return float(affordable_radius(distances, epsilon))

    def _meet_reserves(self, zone: ZoneDispatch) -> None:
        if zone.missing_power.any() or zone.missing_reserve[:, [CON, CON_DOWN]].any():
            self.upper_bounds[:] = -np.inf
        units, used, responding = zone.problem.units, zone.reserves, zone.policies.units
        held = used[:, [UP, DOWN]]
        if zone.missing_reserve.any():
            # A dispatch that misses reserve uses more than its units can give.
            room = np.column_stack([units.p_max - zone.p - used[:, CON], zone.p - units.p_min - used[:, CON_DOWN]])
            held = np.minimum(held, np.minimum(room, units.reserve_max[:, None]))
        shares, covered = zone.policies.largest_shares(zone.exposure), np.full(zone.exposure.ranges.shape, np.inf)
        kind, column = np.nonzero(shares > 0)
        reach = (held[responding[column]] + VIOLATION_TOLERANCE) / shares[kind, column, None]
        np.minimum.at(covered, (kind, units.island[responding[column]]), reach)
        directions = zone.exposure.directions.reshape(covered.size, zone.problem.plant_count)
        self._meet(directions, covered.ravel() + directions @ zone.outcomes.forecast)

    def _meet(self, directions: Floats, levels: Floats, depth: float = np.inf) -> None:
        """Lower the bounds to the distances from these faces, where those are below `depth`."""
        support, samples = self._support, self._samples
        reachable = support.box_edge(directions) > levels
        directions, levels = directions[reachable], levels[reachable]
        norms = np.maximum(support.dual_norms(directions), 1e-300)
        for block in blocks(len(levels), len(samples), numbers=262_144):
            self._clock.tick()
            some, some_levels = directions[block], levels[block]
            with np.errstate(over="ignore"):
                straight = (some_levels[:, None] - some @ samples.T) / norms[block, None]
            # Each sample's nearest plane first: unless the support is in the way, it rules out all the others.
            first = np.zeros(straight.shape, dtype=bool)
            first[straight.argmin(axis=0), np.arange(len(samples))] = True
            for chosen in (first, ~first):
                face, sample = np.nonzero(chosen & (straight < np.minimum(self.upper_bounds, depth)))
                distances = support.distances(some[face], samples[sample], some_levels[face])
                np.minimum.at(self.upper_bounds, sample, distances)


def _faces(flows: Flows, pairs: Pairs, allowance: Floats) -> tuple[Floats, Floats]:
    """(v, level) of limits that read vᵀξ ≤ level."""
    offset, directions = flows.affine(pairs)
    room = flows.problem.rating(pairs) + allowance[pairs.branch] - offset
    return directions, room + directions @ flows.outcomes.forecast
