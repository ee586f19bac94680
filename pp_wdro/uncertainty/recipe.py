"""Step 1: from samples and a radius to the set that a method protects."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from pp_wdro.base.advice import Detail, Message, Setting
from pp_wdro.base.arrays import Floats
from pp_wdro.errors import InputError, listing
from pp_wdro.uncertainty.partitions import slab_normals
from pp_wdro.uncertainty.sets import ScenarioSet, SlabSet, UncertaintySet
from pp_wdro.uncertainty.slabs import Slab, narrowest_slab
from pp_wdro.uncertainty.support import EDGE_TOLERANCE, Support
from pp_wdro.uncertainty.transport import affordable_radius

METHODS_WITH_RADIUS = ("polyset", "boxset", "joint")


@dataclass(frozen=True, eq=False)
class Recipe:
    """A method and its settings. For "joint", whose own set depends on the grid, it builds the polyset."""

    method: str
    epsilon: float
    groups: list[list[int]]
    kappas: list[int]

    def build(self, samples: Floats, support: Support, theta: float) -> UncertaintySet:
        if self.method == "scenario":
            return ScenarioSet(samples, support)
        if self.method == "worst_case":
            axes = np.eye(len(support.low))
            return SlabSet([Slab(*slab) for slab in zip(axes, support.low, support.high, strict=True)], support)
        # Each slab reads only a few columns.
        samples = np.asfortranarray(samples)
        normals = slab_normals(samples, self.groups, self.kappas)
        # The union bound: each slab gets an equal part of the risk.
        slabs = [narrowest_slab(samples, normal, support, self.epsilon / len(normals), theta) for normal in normals]
        return SlabSet(slabs, support, self.groups)

    def require_bounded(self, support: Support, labels: Sequence[Hashable]) -> None:
        unbounded = [label for label, span in zip(labels, support.high - support.low, strict=True) if span == np.inf]
        if self.method == "worst_case" and unbounded:
            fault = f" needs a bounded support, and {listing(unbounded)} has none: "
            advice = ("pass ", Detail("support", "support=(low, high)"), ", or set min_p_mw and max_p_mw")
            raise InputError(Message(Setting("method", "worst_case"), fault, *advice))


def slab_margins(slab_set: SlabSet, samples: Floats) -> Floats:
    """Slabs by samples: the signed distance to the nearer face, leaving out faces on the support's edge."""
    support, count = slab_set.support, len(slab_set.slabs)
    normals, levels = slab_set.G[: 2 * count], slab_set.g[: 2 * count]
    margins = (levels[:, None] - normals @ samples.T) / support.dual_norms(normals)[:, None]
    margins[support.edge(normals) <= levels + EDGE_TOLERANCE] = np.inf
    return np.minimum(margins[:count], margins[count:])


def radius_that_widens(slab_set: SlabSet, samples: Floats, epsilon: float, distance: float) -> float:
    """About the θ at which every slab's faces would stand `distance` farther out."""
    radii = affordable_radius(slab_margins(slab_set, samples) + distance, epsilon / len(slab_set.slabs))
    return float(np.median(radii[np.isfinite(radii)])) if np.isfinite(radii).any() else 0.0
