"""Which of the net's own levers would cure an infeasible dispatch. Each is tried before it is named."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from pp_wdro.base.advice import Message, Setting, joined
from pp_wdro.diagnosis.trial import trial
from pp_wdro.errors import listing, mw_text
from pp_wdro.grid.element_lists import as_lists
from pp_wdro.grid.levers import available_controls, listed_controls
from pp_wdro.grid.ratings import read_ratings
from pp_wdro.grid.tables import Findings, Key, Net, describe
from pp_wdro.network.factors import FactorCache
from pp_wdro.solving.solve import Solved, lever_values

# A lever that leaves more of the missing MW than this share is not worth naming.
_HELPS = 0.99
_UNMOVED = 1e-4  # MW or taps


class _Remedy(NamedTuple):
    curative: bool
    controls: list[Key]  # beyond those that were given


def lever_remedies(net: Net, failed: Solved, cause: str) -> Iterator[str]:
    """Each kind alone, and all together if none is enough."""
    trials = _LeverTrials(net, failed, cause)
    kinds = trials.kinds()
    for remedy in kinds:
        yield from trials.advice(remedy)
    if len(kinds) > 1 and not trials.has_cured:
        controls = [key for remedy in kinds for key in remedy.controls]
        yield from trials.advice(_Remedy(any(remedy.curative for remedy in kinds), controls))


class _LeverTrials:
    def __init__(self, net: Net, failed: Solved, cause: str) -> None:
        self.has_cured = False
        self._net = net
        self._failed = failed
        self._intact_fails = cause == "intact"
        self._given = listed_controls(net, failed.inputs.options.controls, Findings())
        self._cache = FactorCache()
        self._missing_when_intact: float | None = None

    def kinds(self) -> list[_Remedy]:
        net, model = self._net, self._failed.inputs.model
        kinds = []
        ratings = read_ratings(net, model.network, Findings(), curative=True)
        if model.outages and not self._failed.inputs.options.curative and (ratings.temporary > ratings.emergency).any():
            kinds.append(_Remedy(True, []))
        free = [key for key in available_controls(net, model.network) if key not in self._given]
        for table in ("dcline", "trafo"):
            own = [key for key in free if key[0] == table]
            if own:
                kinds.append(_Remedy(False, own))
        return kinds

    def advice(self, remedy: _Remedy) -> Iterator[str]:
        if self._intact_fails and not remedy.controls:
            return  # Nobody acts before an outage.
        controls = as_lists([*self._given, *remedy.controls])
        if self._intact_fails and self._failed.inputs.model.outages:
            # What the outages lack would hide what the levers do for the intact grid.
            tried = self._attempt(nminus1_cases={}, controls=controls)
            if not tried.dispatch.feasible:
                yield from self._if_helpful(remedy._replace(curative=False), tried, in_intact_grid=True)
                return
        tried = self._attempt(curative=remedy.curative or self._failed.inputs.options.curative, controls=controls)
        yield from self._if_helpful(remedy, tried, in_intact_grid=False)

    def _if_helpful(self, remedy: _Remedy, tried: Solved, in_intact_grid: bool) -> Iterator[str]:
        missing = tried.dispatch.missing_mw
        if missing >= _HELPS * self._missing_before(in_intact_grid):
            return
        if missing:
            where = " in the intact grid" if in_intact_grid else ""
            outcome = f"cuts what is missing{where} to {mw_text(missing)} MW."
        else:
            outcome = "cures it."
            self.has_cured = True
        moved = _moved(tried)
        named = [key for key in remedy.controls if key in moved] or remedy.controls
        yield Message(_wording(self._net, remedy.curative, named), f" {outcome}")

    def _missing_before(self, in_intact_grid: bool) -> float:
        if not in_intact_grid:
            return self._failed.dispatch.missing_mw
        if self._missing_when_intact is None:
            self._missing_when_intact = self._attempt(nminus1_cases={}).dispatch.missing_mw
        return self._missing_when_intact

    def _attempt(self, **changes: Any) -> Solved:
        return trial(self._net, self._failed, self._cache, **changes)


def _moved(solved: Solved) -> list[Key]:
    values = lever_values(solved)
    return [
        lever.key
        for lever in solved.inputs.model.levers
        if any(abs(lever.setting(value) - lever.present) > _UNMOVED for value in values[lever.key])
    ]


def _wording(net: Net, curative: bool, keys: list[Key]) -> Message:
    parts = [Message("Acting after the outage, with ", Setting("curative", True), ",")] if curative else []
    if keys:
        names = listing((describe(net, key) for key in keys), most=20)
        parts.append(Message("freeing " if curative else "Freeing ", names, " in ", Setting("controls")))
    return joined(" and ", parts)
