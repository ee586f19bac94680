"""A plan against what really happened."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, message_of
from pp_wdro.errors import InputError
from pp_wdro.grid.tables import INJECTION_SIGN, Net
from pp_wdro.lp.call import one_call
from pp_wdro.options.checked import Options
from pp_wdro.planning.outcomes import Outcomes, read_outcomes, realised_power
from pp_wdro.planning.path import Breach, energy_breaches, ramp_breaches, stored_energy
from pp_wdro.planning.samples import by_index, running
from pp_wdro.planning.summary import load_line, not_covered_line
from pp_wdro.results import wording
from pp_wdro.solving.context import Context
from pp_wdro.validation.validate import validate_net

_COLUMNS = ["position", "limit", "element", "element_index", "outage_element", "outage_index", "excess"]
_MOST_SHOWN = 3
_LONGEST_LABEL = 25  # a stamp with its zone


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PlanValidation:
    """A step is violated if its outcome breaks any limit in any state, a ramp into it, or a store's energy.

    Attributes
    ----------
    violated, violation_probability
        True or False for each step, and the share of the steps that are violated.
    violations
        A row for each step and broken limit, the earliest first. `excess` is in `unit`, which is MW or MWh.
    p_mw, e_mwh
        By step: the power of each element in the intact grid, by (element, index); and each store's energy at the end.
    skipped_outages, ac_diverged_outages
        The most, in any step, that the plan left out, and that have no AC solution and are replayed in DC alone.
    """

    violated: pd.Series
    violations: pd.DataFrame
    p_mw: pd.DataFrame
    e_mwh: pd.DataFrame
    skipped_outages: int
    ac_diverged_outages: int
    _steps: pd.DataFrame

    @property
    def violation_probability(self) -> float:
        return float(self.violated.mean())

    def details(self) -> str:
        """The summary, with every violation."""
        rows = [f"{row.step}: {_breach(row, with_state=True)}" for row in self.violations.itertuples()]
        return wording.as_text([self._verdict(), *rows, *self._caveats()])

    def __repr__(self) -> str:
        rows = []
        for row in self.violations.head(_MOST_SHOWN).itertuples():
            label = " ".join(str(row.step).split())
            if len(label) > _LONGEST_LABEL:
                label = f"{label[: _LONGEST_LABEL - 3]}..."
            rows.append(wording.fitted(*(f"{label}: {_breach(row, with_state)}" for with_state in (True, False))))
        more = ""
        if len(self.violations) > _MOST_SHOWN:
            more = f"and {len(self.violations) - _MOST_SHOWN:,} more; see .details()"
        return str(wording.as_text([self._verdict(), *rows, more, *self._caveats()]))

    def _verdict(self) -> str:
        total = wording.counted(len(self.violated), "step")
        if self.violated.any():
            return f"Violated in {self.violated.sum():,} of {total}."
        return f"No limit is violated in the {total}, nor any ramp or stored energy between them."

    def _caveats(self) -> list[str]:
        in_dc = wording.dc_alone_line(self.ac_diverged_outages, "up to ")
        return [in_dc, load_line(self._steps), not_covered_line(self._steps)]


def _breach(row: Any, with_state: bool) -> str:
    state = f" without {row.outage_element} {row.outage_index}" if with_state and row.outage_index >= 0 else ""
    return f"{row.limit} of {row.element} {row.element_index}{state}, by {row.excess:.3g} {row.unit}"


@one_call
def validate_plan(steps: pd.DataFrame, nets: Sequence[Net], actual: Any, sample_kind: str) -> PlanValidation:
    Options.from_keywords({"sample_kind": sample_kind})
    index, hours = steps.index, steps["hours"].to_numpy()
    outcomes = Outcomes([], np.zeros((len(nets), 0)))
    if actual is not None:
        outcomes = read_outcomes(steps, nets, actual, sample_kind)
    rows = _within_steps(index, nets, outcomes)

    p_mw = realised_power(nets, outcomes)
    breaches: list[Breach] = []
    for name in INJECTION_SIGN:
        breaches += ramp_breaches(nets, hours, name, p_mw[name])
    breaches += energy_breaches(nets, hours, p_mw["storage"])
    rows += [
        (each.position, each.limit, each.element, each.element_index, "intact", -1, each.excess) for each in breaches
    ]

    violations = pd.DataFrame(rows, columns=_COLUMNS).astype({"position": int, "excess": float})
    violations = violations.sort_values(["position", "excess"], ascending=[True, False], ignore_index=True)
    positions = violations.pop("position").to_numpy()
    violations.insert(0, "step", index[positions])
    violations["unit"] = ["MWh" if "energy" in limit else "MW" for limit in violations["limit"]]
    power = {name: pd.DataFrame(values, columns=nets[0][name].index) for name, values in p_mw.items() if values.size}
    return PlanValidation(
        violated=pd.Series(np.isin(np.arange(len(index)), positions), index, name="violated"),
        violations=violations,
        p_mw=pd.concat(power, axis=1, names=["element", "index"]).set_axis(index),
        e_mwh=pd.DataFrame(stored_energy(nets, hours, p_mw["storage"]), index, nets[0].storage.index),
        skipped_outages=int(steps["skipped_outages"].max()),
        ac_diverged_outages=int(steps["ac_diverged_outages"].max()),
        _steps=steps,
    )


def _within_steps(index: pd.Index, nets: Sequence[Net], outcomes: Outcomes) -> list[tuple[Any, ...]]:
    """The limits that each step's outcome breaks in that step, in the intact grid and after each outage."""
    # One outcome says nothing about units, so the replay's doubts about them are dropped.
    context = Context(warn=lambda message: None)
    rows: list[tuple[Any, ...]] = []
    for position, net in enumerate(nets):
        outcome = None
        if outcomes.keys:
            outcome = by_index(outcomes.keys, outcomes.values[[position]], running(net, outcomes.keys))
        try:
            broken = validate_net(net, outcome, context).violations
        except InputError as error:
            raise InputError(Message(f"step {index[position]}: ", message_of(error))) from None
        columns = broken[[*_COLUMNS[1:-1], "worst_excess_mw"]]
        rows += [(position, *row) for row in columns.itertuples(index=False)]
    return rows
