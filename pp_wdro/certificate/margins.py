"""How far each sample is from breaking any limit in any state, and the worst-case risk that follows.

Under fixed policies every limit is a face vᵀξ ≤ level, so the outcomes that break none form a polyhedron. A sample's
*margin* is its signed distance, within the support, to the outside of that. `uncertainty/transport.py` turns the
smallest margins into the risk.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pp_wdro.base.arrays import LARGE_BLOCK, Floats, blocks
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.problem.exposure import Outcomes
from pp_wdro.problem.units import CON, CON_DOWN, DOWN, UP
from pp_wdro.runtime.clock import Clock
from pp_wdro.screening.flows import Flows, Pairs
from pp_wdro.screening.screen import Screen
from pp_wdro.uncertainty.sets import BallSet
from pp_wdro.uncertainty.support import Support
from pp_wdro.uncertainty.transport import affordable_radius, allowed_outside, nearest, sample_shares, worst_case_risk

# No limit is sought farther from a sample than this.
_FAR_MW = 1e7


class Margins:
    """The reserves and the priced branch limits give `upper_bounds` at once.

    Any limit that is nearer to a sample cuts the ball of that radius around it, so screening against those balls finds
    every one that matters. With `paid_overload`, a branch may use the overload that the dispatch allows it.
    """

    def __init__(
        self,
        zones: Sequence[ZoneDispatch],
        samples: Floats,
        support: Support,
        clock: Clock,
        paid_overload: bool = False,
    ) -> None:
        self._zones = zones
        self._samples = samples
        self._support = support
        self._clock = clock
        self._paid_overload = paid_overload
        self._exact_count = 0
        self.upper_bounds = np.full(len(samples), np.inf)
        for zone in zones:
            self._meet_reserves(zone)
            self._meet_shedding(zone)
            flows = zone.flows(clock)
            self._meet(*_faces(flows, flows.pairs(zone.prices.limits), self._allowance(zone)))

    def exact_for_nearest(self, count: int) -> Floats:
        """Margins that are right in sign, and exact for the `count` smallest that are not negative."""
        count = min(count, len(self._samples))
        if count > self._exact_count:
            self._exact_count = count
            depth = float(np.clip(nearest(self.upper_bounds, count)[-1], 0.0, _FAR_MW))
            for zone in self._zones:
                self._meet_branch_limits(zone, depth)
        return self.upper_bounds

    def certified_risk(self, theta: float) -> float:
        """The largest violation probability over the Wasserstein ball of radius `theta`."""
        if theta == 0:
            return worst_case_risk(self.exact_for_nearest(1), theta)
        while True:
            risk = worst_case_risk(self.upper_bounds, theta)
            # Only the margins of the samples that the adversary moves count.
            moved = min(int(risk * len(self._samples)) + 1, len(self._samples))
            if self._exact_count >= moved:
                return risk
            self.exact_for_nearest(moved + moved // 2 + 1)

    def certified_radius(self, epsilon: float) -> float:
        """The largest θ at which the risk is at most `epsilon`; NaN if the samples themselves fail more often."""
        margins = self.exact_for_nearest(len(sample_shares(epsilon, len(self._samples))))
        if np.count_nonzero(margins < 0) > allowed_outside(epsilon, len(margins)):
            return np.nan
        return float(affordable_radius(margins, epsilon))

    def _allowance(self, zone: ZoneDispatch) -> Floats:
        return VIOLATION_MW + (zone.overload if self._paid_overload else np.zeros_like(zone.overload))

    def _meet_reserves(self, zone: ZoneDispatch) -> None:
        """A unit with the share α runs out at a shortfall of its reserve / α."""
        if zone.missing_power.any() or zone.missing_reserve[:, [CON, CON_DOWN]].any():
            self.upper_bounds[:] = -np.inf
        units, responding = zone.problem.units, zone.policies.units
        held = zone.reserves[:, [UP, DOWN]]
        if zone.missing_reserve.any():
            # A dispatch that misses reserve uses more than its units can give.
            room = np.column_stack([units.p_max - zone.p, zone.p - units.p_min]) - zone.reserves[:, [CON, CON_DOWN]]
            held = np.minimum(held, np.minimum(room, units.reserve_max[:, None]))
        shares = zone.policies.largest_shares(zone.exposure)
        kind, column = np.nonzero(shares > 0)
        unit = responding[column]
        covered = np.full(zone.exposure.ranges.shape, np.inf)
        np.minimum.at(covered, (kind, units.island[unit]), (held[unit] + VIOLATION_MW) / shares[kind, column, None])
        directions = zone.exposure.directions.reshape(covered.size, zone.problem.network.plant_count)
        self._meet(directions, covered.ravel() + directions @ zone.outcomes.forecast)

    def _meet_shedding(self, zone: ZoneDispatch) -> None:
        """An uncertain load must turn out large enough for all that is shed and armed of it."""
        if zone.problem.uncertain_shedding is None:
            return
        units, plants, share = zone.problem.uncertain_shedding
        promised = zone.p[units] + zone.reserves[units, UP] + zone.reserves[units, CON]
        used = promised > VIOLATION_MW
        downward = -np.eye(zone.problem.network.plant_count)[plants[used]]
        self._meet(downward, (VIOLATION_MW - promised[used]) / share[used])

    def _meet_branch_limits(self, zone: ZoneDispatch, depth: float) -> None:
        """All that lie within `depth` of a sample that breaks none so far."""
        inside = self.upper_bounds >= 0
        if not inside.any():
            return
        balls = BallSet(self._samples[inside], np.minimum(self.upper_bounds[inside], depth), self._support)
        flows = zone.flows(self._clock, Outcomes(balls, zone.outcomes.forecast))
        allowance = self._allowance(zone)
        for pairs in Screen(flows, allowance, zone.problem.rated, np.arange(len(zone.problem.states))).suspects():
            directions, levels = _faces(flows, pairs, allowance)
            near = balls.bound(directions) > levels
            self._meet(directions[near], levels[near], depth)

    def _meet(self, directions: Floats, levels: Floats, depth: float = np.inf) -> None:
        """Lower the bounds to the distances from these faces, where those are below `depth`."""
        support, samples = self._support, self._samples
        reachable = support.box_edge(directions) > levels
        directions, levels = directions[reachable], levels[reachable]
        norms = np.maximum(support.dual_norms(directions), np.finfo(float).tiny)
        for block in blocks(len(levels), len(samples), LARGE_BLOCK):
            self._clock.tick()
            some, some_levels = directions[block], levels[block]
            with np.errstate(over="ignore"):
                straight = (some_levels[:, None] - some @ samples.T) / norms[block, None]  # faces by samples
            # Each sample's nearest plane first: unless the support is in the way, it rules out all the others.
            is_nearest = np.zeros(straight.shape, dtype=bool)
            is_nearest[straight.argmin(axis=0), np.arange(len(samples))] = True
            for chosen in (is_nearest, ~is_nearest):
                face, sample = np.nonzero(chosen & (straight < np.minimum(self.upper_bounds, depth)))
                distances = support.distances(some[face], samples[sample], some_levels[face])
                np.minimum.at(self.upper_bounds, sample, distances)


def _faces(flows: Flows, pairs: Pairs, allowance: Floats) -> tuple[Floats, Floats]:
    """(v, level) of limits that read vᵀξ ≤ level."""
    offset, directions = flows.affine(pairs)
    room = flows.problem.rating(pairs) + allowance[pairs.branch] - offset
    return directions, room + directions @ flows.outcomes.forecast
