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
_OFTEN = 0.15
_TINY_SHARE = 0.2
# What a plant may draw while it stands still, as a share of all its MW.
_OWN_USE_SHARE = 0.05
_ZERO_MW = 1e-6
_AS_ERRORS = Setting("sample_kind", "error")
_LOOK_LIKE_ERRORS = Message("the samples scatter around 0: if they are errors, pass ", _AS_ERRORS)


def suspicion(samples: Floats, forecast: Floats, low: Floats, high: Floats, sample_kind: str) -> str | None:
    """A likely mix-up of units or of kind, judged on the columns whose forecast is clearly not zero."""
    capacity = np.where(np.isfinite(high), high, 0.0)
    judged = np.abs(forecast) > np.maximum(0.1 * capacity, 1e-9)
    below_zero = _LOOK_LIKE_ERRORS if sample_kind == "output" and _errors_below_zero(samples, low) else None
    if not judged.any():
        return below_zero
    values, expected = samples[:, judged], forecast[judged]
    ratio = float(np.median(np.abs(values).mean(axis=0) / np.abs(expected)))
    bias = float(np.median(values.mean(axis=0) / expected))
    if ratio > 100:
        return f"the samples are about {ratio:,.0f} times the forecasts: are they in kW? They must be in MW"
    if sample_kind == "error":
        if bias > 0.7 and (values * expected >= 0).all() and len(values) > 4:
            return Message("the samples look like outputs, but ", _AS_ERRORS, " adds them to the forecasts")
        return None
    has_both_signs = (values * expected < 0).mean(axis=0) > _OFTEN
    if below_zero or (has_both_signs & (values.mean(axis=0) / expected < 0.3)).any():
        return _LOOK_LIKE_ERRORS
    if np.abs(values).max() <= 1.5 and ratio < 0.3:
        return "the samples are all about 1 or less, far below the forecasts: are they per unit? They must be in MW"
    return None


def _errors_below_zero(samples: Floats, low: Floats) -> bool:
    """Whether a plant that gives at least 0 has samples that scatter around it. This needs no forecast."""
    is_often_negative = (samples < -_ZERO_MW).mean(axis=0) > _OFTEN
    is_centred = np.abs(samples.mean(axis=0)) < 0.5 * np.abs(samples).mean(axis=0)
    return bool(((low >= 0) & is_often_negative & is_centred).any())


def history_suspicion(forecast: Floats, actual: Floats, labels: Sequence[Hashable]) -> str | None:
    """A likely mix-up of the two tables of a history, of their units, or of errors and outputs."""
    if np.array_equal(forecast, actual):
        fault = "Every error is 0: forecast and actual hold the same values. If one file has both, pass "
        return Message(fault, *_for_each_table("columns"), ".")
    for table, values, others in (("actual", actual, forecast), ("forecast", forecast, actual)):
        if names := listing(compress(labels, _look_like_errors(values, others))):
            return (
                f"In {table}, {names} often has a sign that the other table does not: are these errors? "
                "Both tables must hold outputs, so that actual is the forecast plus the error."
            )
    sizes = np.abs(forecast).sum(axis=0), np.abs(actual).sum(axis=0)
    is_long = len(forecast) >= _ENOUGH_TO_JUDGE
    if (judged := (sizes[0] > 0) & (sizes[1] > 0)).any():
        ratios = sizes[1][judged] / sizes[0][judged]
        factors = np.maximum(ratios, 1 / ratios)
        is_energy = len(forecast) >= 24 and any((abs(factors / rows - 1) < 0.07).all() for rows in _ROWS_PER_HOUR)
        if is_energy or (is_long and factors.max() > 300):
            doubt = f"The outcomes are about {ratios[factors.argmax()]:.3g} times the forecasts: is one in kW or MWh? "
            return Message(doubt, "See ", *_for_each_table("unit"), ".")
    if is_long and (names := listing(compress(labels, sizes[1] < _TINY_SHARE * sizes[0]))):
        return (
            f"The outcomes of {names} are under {_TINY_SHARE:.0%} of the forecasts: are they errors, or per unit? "
            "actual must hold outputs in MW."
        )
    if is_long and (names := listing(compress(labels, (forecast == actual).all(axis=0)))):
        return (
            f"Every error of {names} is 0, so it is taken as certain. If its values only stand in for missing data, "
            "bring its real forecasts and outcomes."
        )
    return None


def _for_each_table(option: str) -> tuple[str | Setting, ...]:
    return (
        Setting(option, table="forecast"),
        " for the forecast and ",
        Setting(option, table="actual"),
        " for the outcomes",
    )


def _look_like_errors(values: Floats, outputs: Floats) -> Bools:
    """By column: the outputs keep one sign, while the values often have the other, by more than a plant's own use."""
    mean = outputs.mean(axis=0)
    keeps_its_sign = np.abs(mean) > 0.99 * np.abs(outputs).mean(axis=0)
    opposed = values * mean < 0
    is_often_opposed = opposed.mean(axis=0) > _OFTEN
    is_beyond_own_use = np.abs(values * opposed).sum(axis=0) > _OWN_USE_SHARE * np.abs(values).sum(axis=0)
    return keeps_its_sign & is_often_opposed & is_beyond_own_use & (len(values) > 4)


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
