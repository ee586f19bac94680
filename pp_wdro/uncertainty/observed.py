"""The samples, with the forecast and the support that they belong to."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.uncertainty.support import Support


@dataclass(frozen=True, eq=False)
class Uncertainty:
    labels: list[Hashable]
    samples: Floats
    forecast: Floats
    support: Support
    caps: Floats  # already applied to the three above; infinite where there is none
    spill: Floats  # mean MW that the caps took from each column

    @classmethod
    def uncapped(cls, labels: list[Hashable], samples: Floats, forecast: Floats, support: Support) -> Uncertainty:
        return cls(labels, samples, forecast, support, np.full(len(labels), np.inf), np.zeros(len(labels)))

    @classmethod
    def none(cls) -> Uncertainty:
        return cls.uncapped([], np.zeros((1, 0)), np.zeros(0), Support.box(np.zeros(0), np.zeros(0)))

    def capped(self, caps: Floats) -> Uncertainty:
        """min(ξ, caps) never stretches a distance, so a guarantee for the capped samples holds for the originals."""
        if np.isinf(caps).all():
            return self
        samples, forecast = np.minimum(self.samples, caps), np.minimum(self.forecast, caps)
        spill = (self.samples - samples).mean(axis=0)
        return Uncertainty(self.labels, samples, forecast, self.support.capped(caps), caps, spill)

    def rows(self, rows: Ints) -> Uncertainty:
        return replace(self, samples=self.samples[rows])
