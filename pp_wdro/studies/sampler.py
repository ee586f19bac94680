"""The forecast and the samples that one step of a history would have had, from what was known before it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Floats, nan_for_infinite
from pp_wdro.errors import InputError
from pp_wdro.grid.plants import Plants
from pp_wdro.runtime.silence import no_warnings
from pp_wdro.samples.history import Draw, History
from pp_wdro.samples.update import Updater, within_limits


class Drawn(NamedTuple):
    forecast: Floats
    samples: pd.DataFrame
    given: Floats  # the forecast before any update
    draw: Draw  # before the plants' limits
    known_rows: int
    corrected_lead: pd.Timedelta | None  # as `UpdatedStep.lead`


class Sampler:
    """Studies and single dispatches share it, so that a θ calibrated by the one holds for the other."""

    def __init__(self, history: History, plants: Plants, n: int, lead: pd.Timedelta, update: bool) -> None:
        self.n = n
        self.lead = lead
        self.update = update
        self._history = history
        self._plants = plants
        self._updater = Updater(history.paired) if update else None
        # A strided row would reach a worker as a contiguous one, and its sums would round differently there.
        self._forecasts = np.ascontiguousarray(history.paired.forecast)

    def draw(self, row: int) -> Drawn:
        """`row` counts in the history's `stamps`, and has a forecast for every plant."""
        history = self._history
        index = history.forecast.index
        known = int(index.searchsorted(history.stamps[row] - self.lead))
        if not known:
            raise InputError(f"nothing is known {self.lead} before this hour")
        given = current = self._forecasts[row]
        corrected_lead = None
        if self._updater is not None:
            step = self._updater.step(row, self.lead)
            current = step.forecast.to_numpy()
            history = step.history
            corrected_lead = step.lead
        with no_warnings():
            draw = history.draw(current, min(self.n, known), known_until=index[known - 1])
        low, high = self._plants.low, self._plants.high
        # Without their stamps, which could pass for a time series.
        samples = draw.within((nan_for_infinite(low), nan_for_infinite(high))).reset_index(drop=True)
        return Drawn(within_limits(current, given, low, high), samples, given, draw, known, corrected_lead)
