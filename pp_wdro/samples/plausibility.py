"""Samples that are valid numbers, but probably not what the user means."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import compress

import numpy as np

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.errors import listing

_ENOUGH_TO_JUDGE = 10
_HEAVY_CLIPPING = 0.3
_ROWS_PER_HOUR = (2, 4, 6, 12)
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


def history_suspicion(forecast: Floats, actual: Floats) -> str | None:
    """A likely mix-up of the two tables of a history, or of their units."""
    if np.array_equal(forecast, actual):
        fault = "Every error is 0: forecast and actual hold the same values. If one file has both, read each with "
        return Message(fault, Setting("columns"), ".")
    sizes = np.abs(forecast).sum(axis=0), np.abs(actual).sum(axis=0)
    if not (judged := (sizes[0] > 0) & (sizes[1] > 0)).any():
        return None
    ratios = sizes[1][judged] / sizes[0][judged]
    factors = np.maximum(ratios, 1 / ratios)
    is_energy = len(forecast) >= 24 and any((abs(factors / rows - 1) < 0.07).all() for rows in _ROWS_PER_HOUR)
    if is_energy or (len(forecast) >= _ENOUGH_TO_JUDGE and factors.max() > 300):
        doubt = f"The outcomes are about {ratios[factors.argmax()]:.3g} times the forecasts: is one in kW or MWh? See "
        return Message(doubt, Setting("unit"), ".")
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
