"""The AC power flow of one dispatch in any of its states."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pp_wdro.ac.lightsim import Lightsim
from pp_wdro.ac.power_flow import MOST_SHARINGS, sharing_tolerance_mw
from pp_wdro.ac.runpp import AcFlow, Runpp
from pp_wdro.base.arrays import Floats
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.operating_point import operating_point, unit_values
from pp_wdro.grid.tables import Key, Net
from pp_wdro.problem.policies import Policies


class AcFlows:
    def __init__(
        self, net: Net, model: GridModel, p: Sequence[Floats], policies: Sequence[Policies], forecast: Floats
    ) -> None:
        self._net, self._model, self._p, self._policies, self._forecast = net, model, p, policies, forecast
        self._latest: tuple[object, AcFlow | None] = None, None

    @cached_property
    def intact(self) -> Runpp:
        return Runpp(self._net, self._model, operating_point(self._model, self._p, self._forecast))

    @cached_property
    def lightsim(self) -> Lightsim | None:
        return Lightsim.of(self.intact)

    def after(self, label: int, acted: bool) -> AcFlow | None:
        """At the forecast; None if there is no solution. Only `runpp` may say so."""
        states, outage = self._model.states_of(label, acted), self._model.outages[label]
        # Where the operator need not act, both stages have one flow.
        key = label, [own.row[state] for own, state in zip(self._policies, states, strict=True)]
        if key != self._latest[0]:
            flow = None
            if self.lightsim and self.lightsim.takes(outage) and (moves := self.moves(states)) is not None:
                flow = self.lightsim.flow(outage, moves)
            if flow is None and not (run := self.by_runpp(label, states, self._forecast, True)).failure:
                flow = run.flow
            self._latest = key, flow
        return self._latest[1]

    def by_runpp(self, label: int, states: Sequence[int], outcome: Floats, shares_losses: bool) -> Runpp:
        """The slack takes the losses that are not scheduled. If it is lost, `shares_losses` has them shared by α."""
        model, outage = self._model, self._model.outages[label] if label >= 0 else None
        values = unit_values(model, self._p, self._policies, states, outcome - self._forecast)
        orphaned, shared = np.zeros(len(model.circuit.references)), np.zeros(len(model.circuit.references))
        if shares_losses and outage is not None:
            orphaned[[island for key, island in self.intact.slacks.items() if key in outage.lost]] = 1.0
        for _ in range(MOST_SHARINGS):
            run = Runpp(self._net, model, operating_point(model, values, outcome), outage)
            if run.failure or not orphaned.any():
                return run
            if np.abs(unshared := run.flow.slack_mw * orphaned).max() < sharing_tolerance_mw(model.ratings.nominal):
                run.flow.slack_mw[:] += shared
                return run
            shared += unshared
            for zone, own, policy, state in zip(model.zones, values, self._policies, states, strict=True):
                islands = zone.islands[zone.problem.units.island[policy.units]]
                own[policy.units] += policy.alpha[policy.row[state]] * unshared[islands]
        run.failure = "the units that replace the slack cannot cover the losses"
        return run

    def moves(self, states: Sequence[int]) -> dict[Key, float] | None:
        """Each unit's δ; None if a tap or a link moves too."""
        moves = {}
        for zone, policy, state in zip(self._model.zones, self._policies, states, strict=True):
            delta = policy.delta[policy.row[state]]
            for unit, mw in zip(policy.units[delta != 0].tolist(), delta[delta != 0].tolist(), strict=True):
                if unit in zone.levers:
                    return None
                moves[zone.keys[unit]] = mw
        return moves
