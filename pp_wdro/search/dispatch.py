"""The answer for the whole grid."""

from __future__ import annotations

from dataclasses import dataclass

from pp_wdro.base.arrays import Floats
from pp_wdro.base.tolerances import SAME_COST
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.runtime.clock import Clock
from pp_wdro.uncertainty.joint import Faces
from pp_wdro.uncertainty.observed import Uncertainty
from pp_wdro.uncertainty.sets import UncertaintySet


@dataclass(frozen=True, eq=False)
class Dispatch:
    """The cheapest dispatch for a set or, if there is none, the one that misses least.

    It is also where a later search can start: from its caps, its faces and its zones' cuts.
    """

    zones: list[ZoneDispatch]
    uncertainty: Uncertainty  # with the caps
    set: UncertaintySet
    spill_cost: float
    theta: float = 0.0  # that the set was built for
    ball_margins: Floats | None = None  # what the joint method made its balls from
    faces: Faces | None = None  # the priced faces that the joint method has learnt

    @property
    def feasible(self) -> bool:
        return not self.missing_mw

    @property
    def is_draft(self) -> bool:
        return any(zone.is_draft for zone in self.zones)

    @property
    def missing_mw(self) -> float:
        return sum(zone.missing_mw for zone in self.zones)

    @property
    def costs(self) -> dict[str, float]:
        parts = [zone.costs for zone in self.zones]
        totals = {name: sum(part[name] for part in parts) for name in parts[0]}
        return totals | {"curtailment": self.spill_cost}

    @property
    def penalty(self) -> float:
        """A steep price on whatever is missing."""
        return sum(zone.penalty for zone in self.zones)

    @property
    def merit(self) -> float:
        """Lower is better."""
        return sum(self.costs.values()) + self.penalty

    def beats(self, other: Dispatch, by: float = 0.0) -> bool:
        if self.feasible != other.feasible:
            return self.feasible
        return self.merit < other.merit - by

    def clearly_beats(self, other: Dispatch) -> bool:
        """By more than rounding."""
        return self.beats(other, by=SAME_COST * abs(self.merit))

    def or_else(self, simpler: Dispatch) -> Dispatch:
        """This one, unless the simpler is as good."""
        return self if self.clearly_beats(simpler) else simpler

    def priced_faces(self, clock: Clock) -> Faces:
        faces = Faces.join([zone.priced_faces(clock) for zone in self.zones])
        return faces[(faces.price > 0) & faces.direction.any(axis=1)]
