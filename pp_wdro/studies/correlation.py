"""A bound on a share of hours that allows for bad hours coming in spells."""

from __future__ import annotations

import numpy as np
from scipy.special import betaincinv

from pp_wdro.base.arrays import Bools, Floats

_WINDOW_HOURS = (3.0, 12.0, 48.0, 168.0)
# A longer window would see too few stretches of the history to tell a spell from chance.
_LEAST_WINDOWS = 8


def hours_per_independent_one(clock_hours: Floats, marked: Bools) -> float:
    """The variance of the marked share, over what it would be for independent hours: its design effect.

    It is the largest Newey-West estimate over windows from hours to a week, and at least 1. The windows are in real
    time, so hours may be spaced in any way.
    """
    residual = marked - marked.mean()
    if not residual.any():
        return 1.0
    longest, count, effect = max(float(np.ptp(clock_hours)) / _LEAST_WINDOWS, 1e-3), len(marked), 1.0
    for window in np.unique(np.minimum(_WINDOW_HOURS, longest)):
        # What independent hours would give, now that their mean has been taken out.
        expected = residual.var(ddof=1) * (count - _paired_sum(clock_hours, np.ones(count), window) / count)
        effect = max(effect, _paired_sum(clock_hours, residual, window) / max(expected, 1e-6))
    return float(effect)


def _paired_sum(times: Floats, values: Floats, window: float) -> float:
    """Σᵢⱼ vᵢ vⱼ max(0, 1 − |tᵢ − tⱼ| / window), as the integral of the squared sum within a sliding window."""
    edges = np.concatenate([times, times + window])
    order = np.argsort(edges, kind="stable")
    within = np.cumsum(np.concatenate([values, -values])[order])[:-1]
    return float(within**2 @ np.diff(edges[order]) / window)


def share_bound(share: float, independent_hours: float, confidence: float) -> float:
    """The one-sided Clopper-Pearson bound, for a count that need not be whole."""
    count = share * independent_hours
    return 1.0 if share >= 1 else float(betaincinv(count + 1, independent_hours - count, confidence))
