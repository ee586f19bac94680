"""A validation in at most eight short lines, and in detail."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from pp_wdro.base.advice import Detail, Message, joined
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.grid.tables import Net, numbers
from pp_wdro.results import wording
from pp_wdro.results.security import AC_DIVERGED, LOAD_SHED, WITH_POLICY
from pp_wdro.results.wording import counted
from pp_wdro.uncertainty.recipe import METHODS_WITH_RADIUS

if TYPE_CHECKING:
    from pp_wdro.validation.validate import ValidationResult

_MOST_LIMITS = 10
_STAGES = {"at_once": " at once", "after_actions": " after the actions"}


class Terms(NamedTuple):
    """What the dispatch promised, and what it gave up, which no replay counts as a violation."""

    epsilon: float | None = None
    shed_mw: float = 0.0
    armed_mw: float = 0.0
    dropping_outages: int = 0
    lost_load_mw: float = 0.0
    diverged_outages: int = 0


def stored_terms(net: Net) -> Terms:
    dispatch, outages = net.res_scdispatch, net.res_contingency
    covered = outages[outages["status"].isin(WITH_POLICY)]
    return Terms(
        epsilon=float(dispatch["epsilon"].iloc[0]) if dispatch["method"].iloc[0] in METHODS_WITH_RADIUS else None,
        shed_mw=float(numbers(dispatch, "shed_mw", 0.0)[0]),
        armed_mw=float(numbers(dispatch, "armed_mw", 0.0)[0]),
        dropping_outages=int((outages["status"] == LOAD_SHED).sum()),
        lost_load_mw=float(numbers(covered, "lost_load_mw", 0.0).max(initial=0.0)),
        diverged_outages=int((outages["status"] == AC_DIVERGED).sum()),
    )


def as_text(result: ValidationResult) -> Message:
    lines = [_verdict(result), _most_often(result), _in_ac(result.ac), *_caveats(result), wording.more_line()]
    return wording.as_text(lines)


def _verdict(result: ValidationResult) -> str:
    if len(result.violated) == 1:
        return f"{_title(result)}."
    epsilon, (low, high) = result._terms.epsilon, result.interval
    text = f"{_violated_in(result)} ({result.violation_probability:.2%} of them)"
    if epsilon is None:
        return f"{text}."
    if high <= epsilon:
        return f"{text}: within the allowed risk{'' if result.ac is None else ' in DC'}."
    if low > epsilon:
        return f"{text}: ABOVE the allowed risk."
    return f"{text}: more samples must tell if the allowed risk is kept."


def _violated_in(result: ValidationResult) -> str:
    return f"Violated in {result.violated.sum():,} of {len(result.violated):,} samples"


def _most_often(result: ValidationResult) -> str:
    if result.violations.empty:
        return ""
    row = result.violations.head(1).to_dict("records")[0]
    others = len(result.violations) - 1
    start = "Worst" if len(result.violated) == 1 else "Most often"
    excess = f"by {'' if len(result.violated) == 1 else 'up to '}{wording.mw(row['worst_excess_mw'])}"
    more = f"; and {counted(others, 'other limit')}" if others else ""
    return wording.fitted(
        f"{start}: {_limit(row)}, {_state(row)}, {excess}{more}.", f"{start}: {_limit(row)}, {excess}{more}."
    )


def _limit(row: dict[Any, Any]) -> str:
    return f"{row['limit']} of {row['element']} {row['element_index']}"


def _state(row: dict[Any, Any]) -> str:
    state = "intact" if row["outage_index"] < 0 else f"without {row['outage_element']} {row['outage_index']}"
    return state + _STAGES.get(row.get("stage", ""), "")


def _in_ac(cases: pd.DataFrame | None) -> str:
    if cases is None:
        return ""
    solved = cases[cases["converged"]]
    return f"{'; '.join([_converged(cases), *_ac_faults(solved)])}."


def _converged(cases: pd.DataFrame) -> str:
    return f"AC: {cases['converged'].sum():,} of {len(cases):,} cases converged"


def _ac_faults(solved: pd.DataFrame) -> list[str]:
    faults = []
    if overloaded := (solved["overloads"] > 0).sum():
        what = "a branch or a flowgate" if "flowgate_excess_mw" in solved else "a branch"
        faults.append(f"{overloaded:,} of them overload {what}")
    if off_voltage := (solved["voltage_violations"] > 0).sum():
        faults.append(f"{off_voltage:,} break a voltage limit")
    return faults


def _caveats(result: ValidationResult) -> list[str]:
    terms, skipped = result._terms, result.skipped
    shed = wording.mw(terms.shed_mw) if terms.shed_mw > VIOLATION_MW else ""
    generation, load = (numbers(skipped, f"lost_{kind}_mw", 0.0).max(initial=0.0) for kind in ("generation", "load"))
    return [
        wording.dc_alone_line(terms.diverged_outages),
        wording.load_line(shed, terms.armed_mw, terms.dropping_outages, terms.lost_load_mw, 0.0),
        wording.not_covered_line(len(skipped), generation, load),
    ]


def details(result: ValidationResult) -> Message:
    lines: list[str] = [_title(result)]
    for row in result.violations.head(_MOST_LIMITS).to_dict("records"):
        extent = f"{row['worst_excess_mw']:.3g} MW"
        if len(result.violated) > 1:
            extent = f"up to {extent}, in {row['probability']:.2%} of the samples"
        lines.append(f"  {_limit(row)}, {_state(row)}: exceeded by {extent}")
    if (more := len(result.violations) - _MOST_LIMITS) > 0:
        lines.append(Message(f"  and {more:,} more", Detail("violations", ", in .violations")))
    if result._terms.epsilon is not None:
        lines.append(f"The allowed risk is ε = {100 * result._terms.epsilon:g}% of the outcomes.")
    lines += filter(None, _caveats(result))
    if result.ac is not None:
        lines += _ac_details(result.ac)
    return joined("\n", lines)


def _title(result: ValidationResult) -> str:
    if len(result.violated) == 1:
        return f"{'Violated' if result.violated[0] else 'No limit is violated'} at the one outcome replayed"
    low, high = result.interval
    interval = f"with {100 * result.confidence:g}% confidence, {low:.2%} to {high:.2%} of all outcomes"
    return f"{_violated_in(result)} ({result.violation_probability:.2%} of them); {interval}"


def _ac_details(cases: pd.DataFrame) -> list[str]:
    solved = cases[cases["converged"]]
    text = _converged(cases)
    if solved["max_loading_percent"].count():
        text += f"; loading up to {solved['max_loading_percent'].max():.1f}% of a rating"
    if len(solved):
        text += f"; voltages {solved['min_vm_pu'].min():.3f} to {solved['max_vm_pu'].max():.3f} pu"
    return [text, *(f"  {fault}" for fault in _ac_faults(solved))]
