"""Samples that are valid numbers, but probably not what the user means."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import compress

import numpy as np

from pp_wdro.advice import Message, Setting
from pp_wdro.arrays import Bools, Floats
from pp_wdro.errors import listing

_ENOUGH_TO_JUDGE = 10
_HEAVY_CLIPPING = 0.3
_AS_ERRORS = Setting("sample_kind", "error")


def suspicion(samples: Floats, forecast: Floats, high: Floats, sample_kind: str) -> str | None:
    """A likely mix-up of units or of kind, judged on the columns whose forecast is clearly not zero."""
    capacity = np.where(np.isfinite(high), high, 0.0)
    judged = np.abs(forecast) > np.maximum(0.1 * capacity, 1e-9)
    if not judged.any():
        return None
    values, expected = samples[:, judged], forecast[judged]
    ratio = float(np.median(np.abs(values).mean(axis=0) / np.abs(expected)))
    bias = float(np.median(values.mean(axis=0) / expected))
    both_signs = bool(((values * expected < 0).mean(axis=0) > 0.15).all())
    if ratio > 100:
        return f"the samples are about {ratio:,.0f} times the forecasts: are they in kW? They must be in MW"
    if sample_kind == "error":
        if bias > 0.7 and (values * expected >= 0).all() and len(values) > 4:
            return Message("the samples look like outputs, but ", _AS_ERRORS, " adds them to the forecasts")
        return None
    if both_signs and abs(bias) < 0.3:
        return Message("the samples scatter around 0, far from the forecasts: if they are errors, pass ", _AS_ERRORS)
    if np.abs(values).max() <= 1.5 and ratio < 0.3:
        return "the samples are all about 1 or less, far below the forecasts: are they per unit? They must be in MW"
    return None


def beside_own_samples(samples: Floats, forecast: Floats) -> Bools:
    """Columns whose forecast is more than a deviation beyond all their samples, as after a mix-up of columns."""
    spread = samples.std(axis=0)
    beyond = np.maximum(samples.min(axis=0) - forecast, forecast - samples.max(axis=0))
    return (len(samples) >= _ENOUGH_TO_JUDGE) & (spread > 1e-6) & (beyond > spread)


def clipping_warning(labels: Sequence[Hashable], outputs: Floats, low: Floats, high: Floats) -> str | None:
    """For columns that lose much of their error at a limit. Wind often stops at 0, so that limit does not count."""
    share = (outputs < low).mean(axis=0) * (low != 0) + (outputs > high).mean(axis=0) * (high != 0)
    if len(outputs) < _ENOUGH_TO_JUDGE or not (clipped := share > _HEAVY_CLIPPING).any():
        return None
    return (
        f"over {_HEAVY_CLIPPING:.0%} of the errors of {listing(compress(labels, clipped))} reach beyond the support "
        "and were clipped. min_p_mw and max_p_mw must be what the plant could ever give, not its forecast"
    )
