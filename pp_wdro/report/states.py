"""A step's flows as the page holds them: whole numbers, and for an outage only the change from the intact grid."""

from __future__ import annotations

import json
from collections.abc import Iterable

import numpy as np

from pp_wdro.base.arrays import Ints
from pp_wdro.base.tolerances import STORED_MW
from pp_wdro.grid.power_flow import FLOW_RESULTS
from pp_wdro.grid.tables import Key
from pp_wdro.problem.states import EMERGENCY, NORMAL, TEMPORARY
from pp_wdro.report.flows import ForecastFlows, StateFlows
from pp_wdro.report.packing import Json, Packer, json_numbers

# A page must stay quick to write too, and an outage on a small net takes few bytes.
_MOST_OUTAGES = 400
_FEWEST_OUTAGES = 3


class PackedFlows:
    """With `is_ac` the limits hold for the AC flows, so these DC flows are not judged against them."""

    def __init__(self, packer: Packer, flows: ForecastFlows, is_curative: bool, is_ac: bool) -> None:
        self._packer = packer
        self._flows = flows
        self._stages = [False, True] if is_curative else [False]
        self._is_ac = is_ac
        network, ratings = flows.model.network, flows.model.ratings
        # Not switches with an impedance, nor the branch inside an xward.
        self._shown = np.flatnonzero([element in FLOW_RESULTS for element in network.element])
        self._nominal = ratings.nominal[self._shown]
        by_level = {NORMAL: ratings.normal, EMERGENCY: ratings.emergency, TEMPORARY: ratings.temporary}
        self._limits = np.array([by_level[level][self._shown] for level in sorted(by_level)])
        # Enough decimals for 0.1 MW, and for 0.1% of each rating.
        self._digits = np.clip(np.ceil(3 - np.log10(self._nominal)), 1, 6).astype(int)
        self._intact = self._whole(flows.intact())

    def branches(self) -> Json:
        network, stored = self._flows.model.network, self._packer.stored
        return {
            "element": stored([self._packer.id_of(network.key(branch)) for branch in self._shown.tolist()]),
            "rating": stored(json_numbers(self._nominal.round(5))),
            "limits": [stored(json_numbers(limits.round(5))) for limits in self._limits],
            "digits": stored(self._digits.tolist()),
            "intact": stored(self._intact.tolist()),
        }

    def intact(self) -> Json:
        return self._state(self._flows.intact())

    def outages(self, weighed: Iterable[Key], most_bytes: float) -> dict[Key, list[Json]]:
        """The states of as many of the first outages as fit: at once, and in a curative dispatch after the moves."""
        states: dict[Key, list[Json]] = {}
        used = 0
        for key in weighed:
            if len(states) == _MOST_OUTAGES or (used > most_bytes and len(states) >= _FEWEST_OUTAGES):
                break
            states[key] = [self._state(self._flows.after(key, acted)) for acted in self._stages]
            used += len(json.dumps(states[key], separators=(",", ":")))
        return states

    def _whole(self, flows: StateFlows) -> Ints:
        return np.rint(flows.mw[self._shown] * 10.0**self._digits).astype(np.int64)

    def _state(self, flows: StateFlows) -> Json:
        level, left = flows.level[self._shown], flows.circuits_left[self._shown]
        usual_level = int(np.bincount(level, minlength=1).argmax())
        excess = np.abs(flows.mw[self._shown]) - left * self._limits[level, np.arange(len(level))]
        if self._is_ac:
            excess[:] = -np.inf
        return {
            "change": (self._whole(flows) - self._intact).tolist(),
            "level": usual_level,
            "otherLevels": _exceptions(level, usual_level),
            "circuitsLeft": _exceptions(left, 1.0),
            "dead": np.flatnonzero(flows.is_dead[self._shown]).tolist(),
            "atLimit": np.flatnonzero(np.abs(excess) <= STORED_MW).tolist(),
            "over": np.flatnonzero(excess > STORED_MW).tolist(),
        }


def _exceptions(values: np.ndarray, usual: float) -> Json:
    return {str(position): values[position].item() for position in np.flatnonzero(values != usual).tolist()}
