"""How far each sample is from breaking any limit in any state, and the worst-case risk that follows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pp_wdro.arrays import Floats, blocks
from pp_wdro.clock import Clock
from pp_wdro.dispatch.flows import Flows
from pp_wdro.dispatch.problem import CON, CON_DOWN, DOWN, UP, VIOLATION_TOLERANCE, Outcomes
from pp_wdro.dispatch.screening import Limits, suspects
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.uncertainty.sets import BallSet
from pp_wdro.uncertainty.support import Support
from pp_wdro.uncertainty.transport import nearest, worst_case_risk

_FAR_MW = 1e7


class Margins:
    """Signed distances, within the support, from samples to the outside of the polyhedron of all limits.

    The reserves and the priced branch limits give upper bounds at once. Any limit that is nearer to a sample cuts the
    ball of that radius around it, so screening against those balls finds every one that matters.
    """

    def __init__(
        self,
        islands: Sequence[ZoneDispatch],
        samples: Floats,
        support: Support,
        clock: Clock,
        paid_overload: bool = False,
    ) -> None:
        self._islands, self._samples, self._support, self._clock = islands, samples, support, clock
        self._allowances = [island.overload * paid_overload + VIOLATION_TOLERANCE for island in islands]
        self.upper_bounds = np.full(len(samples), np.inf)
        for island, allowance in zip(islands, self._allowances, strict=True):
            self._meet_reserves(island)
            self._meet(*self._faces(island, island.flows(clock), island.prices.limits, allowance))

    def exact_for_nearest(self, count: int) -> Floats:
        """Distances that are right in sign, and exact for the `count` smallest that are not negative."""
        depth = float(np.clip(nearest(self.upper_bounds, min(count, len(self._samples)))[-1], 0.0, _FAR_MW))
        for island, allowance in zip(self._islands, self._allowances, strict=True):
            inside = self.upper_bounds >= 0
            if not inside.any():
                break
            balls = BallSet(self._samples[inside], np.minimum(self.upper_bounds[inside], depth), self._support)
            outcomes = Outcomes(balls, island.outcomes.forecast)
            flows, problem = island.flows(self._clock, outcomes), island.problem
            for limits in suspects(flows, allowance, problem.rated, np.arange(len(problem.states)), distinct=True):
                directions, levels = self._faces(island, flows, limits, allowance)
                near = balls.bound(directions) > levels
                self._meet(directions[near], levels[near], depth)
        return self.upper_bounds

    def certified_risk(self, theta: float) -> float:
        """The largest violation probability over the Wasserstein ball of radius `theta`."""
        exact = 0
        while True:
            risk = worst_case_risk(self.upper_bounds, theta)
            moved = min(int(risk * len(self._samples)) + 1, len(self._samples))
            if exact >= moved or (exact and theta == 0):
                return risk
            exact = 1 if theta == 0 else moved + moved // 2 + 1
            self.exact_for_nearest(exact)

    @staticmethod
    def _faces(island: ZoneDispatch, flows: Flows, limits: Limits, allowance: Floats) -> tuple[Floats, Floats]:
        """(v, level) of limits that read vᵀξ ≤ level."""
        offset, directions = flows.affine(limits.branch, limits.state, limits.sign)
        room = island.problem.rating(limits.branch, limits.state) + allowance[limits.branch] - offset
        return directions, room + directions @ island.outcomes.forecast

    def _meet_reserves(self, island: ZoneDispatch) -> None:
        if island.missing_power or island.missing_reserve[[CON, CON_DOWN]].any():
            self.upper_bounds[:] = -np.inf
        units, used = island.problem.units, island.reserves
        # A dispatch that misses reserve uses more than its units can give.
        room = np.column_stack([units.p_max - island.p - used[:, CON], island.p - units.p_min - used[:, CON_DOWN]])
        held = used[:, [UP, DOWN]]
        if island.missing_reserve.any():
            held = np.minimum(held, np.minimum(room, units.reserve_max[:, None]))
        shares = island.policies.alpha.max(axis=0)
        covered = (held[island.policies.units][shares > 0] + VIOLATION_TOLERANCE) / shares[shares > 0, None]
        directions = np.array([-island.problem.plant_sign, island.problem.plant_sign])
        self._meet(directions, covered.min(axis=0) + directions @ island.outcomes.forecast)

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
