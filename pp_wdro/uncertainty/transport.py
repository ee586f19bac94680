"""The worst that a Wasserstein ball can do, given each sample's distance to the outside of a set.

An adversary with the budget θN moves the nearest samples out first, and the last one in part. So the risk is at most
ρ exactly when the ρN smallest distances sum to at least θN. Distances are signed: negative means already outside.
"""

from __future__ import annotations

import math

import numpy as np

from pp_wdro.base.arrays import Floats

_ROUNDING = 1e-9


def allowed_outside(risk: float, count: int) -> int:
    """How many of `count` samples may lie outside at θ = 0."""
    return min(math.floor(risk * count + _ROUNDING), count - 1)


def sample_shares(risk: float, count: int) -> Floats:
    """Weights of the nearest samples that add up to `risk * count`: ones, then a fraction."""
    mass = risk * count
    return np.minimum(1.0, mass - np.arange(max(math.ceil(mass - _ROUNDING), 1)))


def nearest(distances: Floats, count: int) -> Floats:
    """The `count` smallest entries along the last axis, in order."""
    return np.sort(np.partition(distances, count - 1, axis=-1)[..., :count], axis=-1)


def affordable_radius(distances: Floats, risk: float, count: int | None = None) -> Floats:
    """The largest θ that keeps the risk. `count` is N, if `distances` holds only the nearer samples."""
    count = count or distances.shape[-1]
    shares = sample_shares(risk, count)
    return np.maximum(nearest(distances, len(shares)), 0.0) @ shares / count


def needed_margin(distances: Floats, risk: float, theta: float, count: int | None = None) -> Floats:
    """The least amount, of either sign, to add to every distance so that the risk is kept."""
    count = count or distances.shape[-1]
    if theta == 0:
        return -nearest(distances, allowed_outside(risk, count) + 1)[..., -1]
    shares = sample_shares(risk, count)
    weighted = nearest(distances, len(shares)) * shares
    # Entry j gives up on all but the j + 1 farthest of these samples.
    return ((theta * count - np.cumsum(weighted[..., ::-1], axis=-1)) / np.cumsum(shares[::-1])).min(axis=-1)


def worst_case_risk(distances: Floats, theta: float) -> float:
    """The largest probability that a distribution within θ of the samples puts outside."""
    if theta == 0:
        return float(np.mean(distances < 0))
    costs = np.sort(np.maximum(distances, 0.0))
    spent = np.concatenate([[0.0], np.cumsum(costs)])
    budget = theta * len(costs)
    moved = int(np.searchsorted(spent, budget, side="right")) - 1
    if moved == len(costs):
        return 1.0
    return float((moved + (budget - spent[moved]) / costs[moved]) / len(costs))
