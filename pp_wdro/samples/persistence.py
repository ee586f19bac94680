"""One plant's forecast, corrected by how wrong it was last. No row uses an outcome that was not known at its lead.

With f the forecast and e = actual − f its error, let k be the last metered row that is known for row t, and j the one
before it. The error that is expected at t is linear in six terms:

    ê_t = β · (1, f_t, e_k, e_j, f_t − f_k, f_k − f_j)

β is the least-squares fit to the rows up to k, so each lead has its own. It solves (Σ x xᵀ) β = Σ x e, and running
totals of those two sums give every day's fit in one pass. The first two terms alone learn the forecast's bias, which
samples of similar hours hold anyway. So a correction is made only while its own past predictions have clearly beaten
both that fit and the forecast as given.

Times are whole nanoseconds, and every array has an entry for each row unless its shape is given.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.files.series.steps import Nanoseconds

_BIAS_TERMS = 2
_ROWS_PER_FIT = 24
# A fit needs so many rows, and then as many again to prove itself on.
_LEAST_ROWS = 48
# The share of the squared error that a correction must have removed so far.
_LEAST_GAIN = 0.2
# Relative to each term's own size. It only keeps terms that are constant or alike from making the fit singular.
_RIDGE = 1e-6
# Each further step costs a fit, and an older outcome says less.
_MOST_STEPS_BRIDGED = 6
# The weight of the last row in the running mean of squared errors.
_RECENT_WEIGHT = 0.4
# A forecast of 0 means night if the plant then gave at most this share of its usual output.
_NIGHT_OUTPUT_SHARE = 0.02
# Samples take a forecast of 0 for night, so a correction leaves at least this share of any other.
_LEAST_SHARE_LEFT = 0.01
_ZERO_MW = 1e-6


class Correction(NamedTuple):
    """`recent_square` is the running mean of the squared errors of `forecast` that were known for each row, in MW²."""

    forecast: Floats
    is_corrected: Bools
    recent_square: Floats


class PlantSeries:
    """One plant's rows, sorted by time. A gap is NaN."""

    def __init__(self, starts: Nanoseconds, ends: Nanoseconds, forecast: Floats, actual: Floats) -> None:
        self._starts = starts
        self._ends = ends
        self._forecast = forecast
        self._actual = actual
        self._is_metered = np.isfinite(forecast) & np.isfinite(actual)
        self._metered_rows = np.flatnonzero(self._is_metered)
        self._metered_ends = ends[self._metered_rows]
        self._errors = np.where(self._is_metered, actual - forecast, np.nan)
        self._predictions: dict[int, Floats] = {}
        self._corrections: dict[int, Correction] = {}

    def own_lead(self, row: int, lead: int) -> int | None:
        """From the end of the last known outcome to this row: `lead`, or more after a gap. None if there is none."""
        known = np.searchsorted(self._metered_ends, self._starts[row] - lead, "right")
        return int(self._starts[row] - self._metered_ends[known - 1]) if known else None

    def corrected(self, lead: int) -> Correction:
        """After a short gap, a row is corrected as for the longer lead that its last outcome has."""
        if lead not in self._corrections:
            self._corrections[lead] = self._correct(lead)
        return self._corrections[lead]

    def _correct(self, lead: int) -> Correction:
        last = self._last_known(lead)
        own_leads = self._starts - self._ends[last]
        is_near = (last >= 0) & (self._steps_missed(last, lead) <= _MOST_STEPS_BRIDGED)
        predicted = np.full(len(last), np.nan)
        for own_lead in np.unique(own_leads[is_near]).tolist():
            rows = is_near & (own_leads == own_lead)
            predicted[rows] = self._predicted(own_lead)[rows]
        is_corrected = np.isfinite(predicted)
        forecast = np.where(is_corrected, predicted, self._forecast)

        squares = pd.Series((self._actual - forecast) ** 2).where(self._is_metered)
        running = squares.ewm(alpha=_RECENT_WEIGHT, ignore_na=True).mean().to_numpy()
        return Correction(forecast, is_corrected, np.where(last >= 0, running[last], 0.0))

    def _last_known(self, lead: int) -> Ints:
        """The last metered row that ended at least `lead` before each row's start, or -1."""
        known = np.searchsorted(self._metered_ends, self._starts - lead, "right")
        return np.append(-1, self._metered_rows)[known]

    def _steps_missed(self, last: Ints, lead: int) -> Ints:
        """How many more rows would have been known, but for a gap."""
        return (self._starts - lead - self._ends[last]) // (self._ends[last] - self._starts[last])

    def _predicted(self, lead: int) -> Floats:
        """The output that is expected at exactly this lead; NaN where there is nothing better than the forecast."""
        if lead not in self._predictions:
            self._predictions[lead] = self._predict(lead)
        return self._predictions[lead]

    def _predict(self, lead: int) -> Floats:
        last = self._last_known(lead)
        is_open = (last >= 0) & (self._steps_missed(last, lead) == 0) & np.isfinite(self._forecast)
        is_open &= ~self._is_night(last)
        terms = np.where(is_open[:, None], self._terms(last), 0.0)
        by_all, by_bias = _expected_errors(terms, self._errors, is_open & self._is_metered, last)
        low, high = self._bounds(last)
        predicted = np.clip(self._forecast + by_all, low, high)
        unbiased = np.clip(self._forecast + by_bias, low, high)

        is_scored = is_open & self._is_metered & np.isfinite(predicted)

        def squared_error_so_far(outputs: Floats) -> Floats:
            return _total_until(np.where(is_scored, self._actual - outputs, 0.0) ** 2, last)

        as_given = squared_error_so_far(self._forecast)
        to_beat = np.minimum(as_given, squared_error_so_far(unbiased))
        # Where the bias is the whole error, the two fits differ only by the ridge.
        is_better = squared_error_so_far(predicted) < (1 - _LEAST_GAIN) * to_beat - _RIDGE * as_given
        is_proven = _total_until(is_scored, last) >= _LEAST_ROWS
        return np.where(is_open & is_better & is_proven, predicted, np.nan)

    def _terms(self, last: Ints) -> Floats:
        """Rows by the six terms. Where the row before the last is a gap, the last stands in for it."""
        forecast, errors = self._forecast, self._errors
        before = np.maximum(last - 1, 0)
        adjoins = self._is_metered[before] & (self._ends[before] == self._starts[last])
        before = np.where(adjoins, before, last)
        changes = forecast - forecast[last], forecast[last] - forecast[before]
        return np.column_stack([np.ones(len(last)), forecast, errors[last], errors[before], *changes])

    def _is_night(self, last: Ints) -> Bools:
        """Where the forecast is 0, and such forecasts have come true so far. Those of wind often do not."""
        is_zero = np.abs(self._forecast) < _ZERO_MW
        output = np.where(self._is_metered, np.abs(self._actual), 0.0)

        def mean_output(rows: Bools) -> Floats:
            return _total_until(np.where(rows, output, 0.0), last) / np.maximum(_total_until(rows, last), 1)

        at_zero = mean_output(is_zero & self._is_metered)
        return is_zero & (at_zero <= _NIGHT_OUTPUT_SHARE * mean_output(self._is_metered))

    def _bounds(self, last: Ints) -> tuple[Floats, Floats]:
        """The range of the known outcomes and the row's own forecast. A sign that no forecast had is not predicted."""
        forecast = self._forecast
        outcomes = np.where(self._is_metered, self._actual, np.nan)
        low = np.fmin(np.fmin.accumulate(outcomes)[last], forecast)
        high = np.fmax(np.fmax.accumulate(outcomes)[last], forecast)
        left = _LEAST_SHARE_LEFT * forecast
        was_never_negative = np.fmin.accumulate(forecast) >= 0
        was_never_positive = np.fmax.accumulate(forecast) <= 0
        return (
            np.where(was_never_negative, np.maximum(low, left), low),
            np.where(was_never_positive & ~was_never_negative, np.minimum(high, left), high),
        )


def _total_until(values: Floats | Bools, last: Ints) -> Floats:
    """For each row, the sum of the values up to and including its `last` one."""
    return np.append(0.0, np.cumsum(values))[last + 1]


def _expected_errors(terms: Floats, errors: Floats, is_fitted: Bools, last: Ints) -> tuple[Floats, Floats]:
    """ê from all terms and from the bias alone, fitted to the whole blocks of rows up to `last`. NaN if too few."""
    blocks, width = len(terms) // _ROWS_PER_FIT, terms.shape[1]
    table = np.where(is_fitted[:, None], np.column_stack([terms, errors]), 0.0)
    table = table[: blocks * _ROWS_PER_FIT].reshape(blocks, _ROWS_PER_FIT, width + 1)
    # Entry b holds the sums over the first b blocks: (blocks + 1, terms + 1, terms + 1), with Σ x e in the last column.
    sums = np.zeros((blocks + 1, width + 1, width + 1))
    np.cumsum(table.transpose(0, 2, 1) @ table, axis=0, out=sums[1:])
    known_blocks = (last + 1) // _ROWS_PER_FIT
    has_enough = sums[known_blocks, 0, 0] >= _LEAST_ROWS  # The first term is 1, so its sum counts the rows.

    def by_first(count: int) -> Floats:
        products = sums[:, :count, :count]
        ridge = np.eye(count) * (_RIDGE * products + _ZERO_MW**2)
        weights = np.linalg.solve(products + ridge, sums[:, :count, width:])[:, :, 0]
        return np.where(has_enough, np.einsum("rt,rt->r", terms[:, :count], weights[known_blocks]), np.nan)

    return by_first(width), by_first(_BIAS_TERMS)
