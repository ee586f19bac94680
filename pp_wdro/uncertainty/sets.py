"""The sets of uncertain values that a dispatch is made to withstand. All are in MW, by column of the samples."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from pp_wdro.base.arrays import Bools, Floats, blocks, row_dots
from pp_wdro.uncertainty.labels import in_column_order
from pp_wdro.uncertainty.polytope import Polytope
from pp_wdro.uncertainty.slabs import Slab
from pp_wdro.uncertainty.support import INSIDE_TOLERANCE, Support


class UncertaintySet(ABC):
    """A set of outcomes. `columns` labels its coordinates; `theta` is the radius that it was built for, if any."""

    columns: Sequence[Hashable] = ()
    theta: float | None = None
    bound_is_exact = False
    rough_is_exact = False
    has_finer_bound = False  # whether `bound` is tighter than `rough_bound`, and much quicker than `argmax`

    def __init__(self, support: Support) -> None:
        self.support = support

    def contains(self, samples: Any) -> Bools:
        """For each row of `samples`, whether it lies in the set."""
        return self._contains(in_column_order(samples, self.columns, len(self.support.low)))

    @abstractmethod
    def _contains(self, points: Floats) -> Bools: ...

    @abstractmethod
    def bound(self, directions: Floats) -> Floats:
        """For each row v, a quick upper bound on max vᵀξ."""

    def rough_bound(self, directions: Floats) -> Floats:
        """One that is quick enough for every branch."""
        return self.bound(directions)

    @abstractmethod
    def argmax(self, directions: Floats) -> Floats:
        """For each row v, a point of the set that maximises vᵀξ."""


class SlabSet(UncertaintySet):
    """Slabs, the axes first, cut with the support: {ξ : G ξ ≤ g}."""

    def __init__(self, slabs: Sequence[Slab], support: Support, partitions: Sequence[Sequence[int]] = ()) -> None:
        super().__init__(support)
        self.slabs = list(slabs)
        self._groups = partitions
        width = len(support.low)
        normals = np.array([slab.normal for slab in slabs])
        lower, upper = np.array([[slab.lower, slab.upper] for slab in slabs]).T
        self.G = np.vstack([normals, -normals, support.rows])
        self.g = np.concatenate([upper, -lower, support.limits])
        polytope = Polytope(
            lower[:width],
            upper[:width],
            np.vstack([normals[width:], support.rows]),
            np.concatenate([lower[width:], np.full(len(support.rows), -np.inf)]),
            np.concatenate([upper[width:], support.limits]),
        )
        self._polytope, self.bound_is_exact = polytope, polytope.bound_is_exact
        self.rough_is_exact, self.has_finer_bound = len(self.G) == 2 * width, not self.bound_is_exact

    @property
    def partitions(self) -> list[list[Hashable]]:
        labels = self.columns or range(len(self.support.low))
        return [[labels[column] for column in group] for group in self._groups]

    def _contains(self, points: Floats) -> Bools:
        return np.all(points @ self.G.T <= self.g + INSIDE_TOLERANCE, axis=1)

    def bound(self, directions: Floats) -> Floats:
        return self._polytope.bound(directions)

    def rough_bound(self, directions: Floats) -> Floats:
        return self._polytope.box_bound(directions)

    def argmax(self, directions: Floats) -> Floats:
        return self._polytope.argmax(directions)

    def __repr__(self) -> str:
        return f"SlabSet({len(self.slabs)} slabs in {len(self.support.low)} dimensions, theta={self.theta})"


class BallSet(UncertaintySet):
    """Balls of the given `radii` around `centres`, each cut with the support."""

    def __init__(self, centres: Floats, radii: Floats, support: Support) -> None:
        super().__init__(support)
        self.centres, self.radii = centres, radii
        self._lifted = np.vstack([centres.T, radii])
        reach = radii[:, None]
        unobstructed = (centres - reach >= support.low).all() and (centres + reach <= support.high).all()
        self.bound_is_exact = not radii.any() or (bool(unobstructed) and not len(support.rows))
        self.rough_is_exact = self.bound_is_exact

    def _contains(self, points: Floats) -> Bools:
        metric = {1.0: "cityblock", 2.0: "euclidean", np.inf: "chebyshev"}[self.support.norm]
        inside = self.support.contains(points)
        for block in blocks(len(points), len(self.centres)):
            inside[block] &= (cdist(points[block], self.centres, metric) <= self.radii + INSIDE_TOLERANCE).any(axis=1)
        return inside

    def _lift(self, directions: Floats) -> Floats:
        """(v, ‖v‖*), whose product with (centre, radius) is the most that a whole ball reaches."""
        return np.column_stack([directions, self.support.dual_norms(directions)])

    def bound(self, directions: Floats) -> Floats:
        lifted, values = self._lift(directions), np.empty(len(directions))
        for block in blocks(len(directions), len(self.centres)):
            values[block] = (lifted[block] @ self._lifted).max(axis=1)
        return values if self.bound_is_exact else np.minimum(values, self.support.box_edge(directions))

    def argmax(self, directions: Floats) -> Floats:
        points = np.empty(directions.shape)
        for block in blocks(len(directions), len(self.centres), numbers=262_144):
            points[block] = self._argmax(directions[block])
        return points

    def _argmax(self, directions: Floats) -> Floats:
        reaches = self._lift(directions) @ self._lifted
        first = reaches.argmax(axis=1)
        if not self.radii.any():
            return self.centres[first]
        points = self.support.farthest(directions, self.centres[first], self.radii[first])
        if self.bound_is_exact:
            return points
        # Where the support cut the leading ball short, another may reach farther.
        values = row_dots(directions, points)
        to_beat = values + 1e-10 * self.support.dual_norms(directions)
        unsettled = np.flatnonzero(to_beat < self.support.box_edge(directions))
        if len(self.support.rows) and len(unsettled):
            unsettled = unsettled[to_beat[unsettled] < self.support.edge(directions[unsettled])]
        rows, balls = np.nonzero(reaches[unsettled] > to_beat[unsettled, None])
        rows = unsettled[rows]
        # The likeliest rivals go first, and rule out most of the others.
        order = np.argsort(values[rows] - reaches[rows, balls], kind="stable")
        for block in blocks(len(order), directions.shape[1]):
            row, ball = rows[order[block]], balls[order[block]]
            row, ball = np.compress(reaches[row, ball] > values[row], [row, ball], axis=1)
            rivals = self.support.farthest(directions[row], self.centres[ball], self.radii[ball])
            rival_values = row_dots(directions[row], rivals)
            np.maximum.at(values, row, rival_values)
            winners = rival_values >= values[row]
            points[row[winners]] = rivals[winners]
        return points

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.centres)} samples in {self.centres.shape[1]} dimensions)"


class ScenarioSet(BallSet):
    """The samples. Linear limits that hold at each of them hold on their convex hull, which `contains` tests."""

    def __init__(self, samples: Floats, support: Support | None = None) -> None:
        unbounded = np.full(samples.shape[1], np.inf)
        super().__init__(samples, np.zeros(len(samples)), support or Support.box(-unbounded, unbounded))

    def _contains(self, points: Floats) -> Bools:
        target = np.append(np.zeros(points.shape[1]), 1.0)
        weights_sum = np.ones(len(self.centres))
        misses = [nnls(np.vstack([(self.centres - point).T, weights_sum]), target)[1] for point in points]
        return np.array(misses) <= INSIDE_TOLERANCE
