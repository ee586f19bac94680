"""The set of the joint method: a ball around each sample, with the risk placed where it saves the most."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_wdro.base.arrays import Columns, Floats
from pp_wdro.uncertainty.support import Support
from pp_wdro.uncertainty.transport import allowed_outside, nearest, needed_margin, sample_shares

_MOST_BUNDLES = 10
_BUNDLE_COSINE = 0.9
# Trial moves of a bundle, as shares of the samples' spread along it, from coarse to fine.
_MOVE_SCALES = (1.5, 0.5, 0.1)
_MOVES = np.linspace(-1, 1, 25)


@dataclass(frozen=True)
class Faces(Columns):
    """Directions v, each with the cost of protecting one more unit of vᵀξ."""

    direction: Floats
    price: Floats


def joint_margins(
    samples: Floats, support: Support, faces: Faces, levels: Floats, epsilon: float, theta: float
) -> Floats:
    """Each sample's signed distance to faces that were moved from `levels` to lower their priced sum.

    The distances meet the transport budget exactly, so balls with these radii hold the guarantee whatever the faces.
    """
    norms = support.dual_norms(faces.direction)
    real = norms > 1e-9
    directions = faces.direction[real] / norms[real, None]
    prices, levels = (faces.price * norms)[real], levels[real] / norms[real]
    if not real.any():
        return _fitted(np.zeros(len(samples)), epsilon, theta)
    bundle = _bundles(directions, prices)
    heights = directions @ samples.T
    distances = _distances(samples, support, directions, levels, heights, epsilon)
    distances = np.where(np.isfinite(distances), distances, levels[:, None] - heights)
    by_bundle = np.array([distances[bundle == label].min(axis=0) for label in range(bundle.max() + 1)])
    room = support.box_edge(directions) - levels
    spread = np.array([heights[bundle == label].std(axis=1).max() for label in range(len(by_bundle))])

    moves, margin = np.zeros(len(by_bundle)), float(needed_margin(by_bundle.min(axis=0), epsilon, theta))
    for scale in _MOVE_SCALES:
        for label in range(len(by_bundle)):
            trials = np.tile(moves, (len(_MOVES), 1))
            trials[:, label] += scale * spread[label] * _MOVES
            others = np.delete(by_bundle + moves[:, None], label, axis=0).min(axis=0, initial=np.inf)
            margins = needed_margin(np.minimum(others, by_bundle[label] + trials[:, [label]]), epsilon, theta)
            # A face beyond the support's edge costs no more than one on it.
            costs = np.minimum(trials[:, bundle] + margins[:, None], room) @ prices
            best = np.argmin(costs + 1e-9 * prices.sum() * np.abs(_MOVES))
            moves, margin = trials[best], margins[best]

    levels = levels + moves[bundle] + margin
    distances = _distances(samples, support, directions, levels, heights, epsilon).min(axis=0)
    return _fitted(np.minimum(distances, distances[np.isfinite(distances)].max(initial=0.0)), epsilon, theta)


def ball_radii(margins: Floats, epsilon: float, theta: float) -> Floats:
    """The radius to protect around each sample, negative for one that is given up. Far samples need no large ball."""
    if theta == 0:
        given_up = np.argsort(margins, kind="stable")[: allowed_outside(epsilon, len(margins))]
        radii = np.zeros(len(margins))
        radii[given_up] = -1.0
        return radii
    radii = np.minimum(margins, nearest(margins, len(sample_shares(epsilon, len(margins))))[-1])
    return np.where(radii > 0, radii, -1.0)


def _fitted(distances: Floats, epsilon: float, theta: float) -> Floats:
    return distances + needed_margin(distances, epsilon, theta)


def _distances(
    samples: Floats, support: Support, directions: Floats, levels: Floats, heights: Floats, epsilon: float
) -> Floats:
    """Faces by samples. The support is taken into account for the samples that are near enough to matter."""
    distances = levels[:, None] - heights
    reachable = support.box_edge(directions) > levels + 1e-9
    distances[~reachable] = np.inf
    count = min(len(samples), 4 * len(sample_shares(epsilon, len(samples))))
    near = nearest(distances.min(axis=0), count)[-1]
    face, sample = np.nonzero((distances <= near) & reachable[:, None])
    distances[face, sample] = support.distances(directions[face], samples[sample], levels[face])
    return distances


def _bundles(directions: Floats, prices: Floats) -> np.ndarray:
    """Labels that group nearly parallel faces: they are near the same samples, so only moving them together helps."""
    unit = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    labels = np.full(len(prices), -1)
    for label in range(_MOST_BUNDLES):
        free = labels < 0
        if not free.any():
            break
        leader = np.argmax(np.where(free, prices, -np.inf))
        labels[free & ((unit @ unit[leader] > _BUNDLE_COSINE) | (label == _MOST_BUNDLES - 1))] = label
    return labels
