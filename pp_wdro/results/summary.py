"""A dispatch in at most eight short lines. `details.py` has the whole account."""

from __future__ import annotations

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.grid.outages import ISLANDING
from pp_wdro.results import details, wording
from pp_wdro.results.figures import DispatchFigures, promised_risk, without_shed_loads
from pp_wdro.results.frames import RESERVE_COLUMNS
from pp_wdro.results.security import AC_DIVERGED, LOAD_SHED, SECURED
from pp_wdro.results.wording import counted


def as_text(result: DispatchFigures) -> Message:
    return wording.as_text(_lines(result))


def as_html(result: DispatchFigures) -> str:
    return wording.as_html(_lines(result), details.as_text(result))


def _lines(result: DispatchFigures) -> list[str]:
    return [
        _verdict(result),
        _cost(result),
        _hold(result),
        _risk(result),
        _limits(result),
        _load(result),
        _not_covered(result),
        wording.basis_line(result.ac is not None, len(result.assumptions)),
    ]


def _outages_with(result: DispatchFigures, status: str) -> int:
    return int((result.contingencies["status"] == status).sum())


def _shedding_mw(result: DispatchFigures, column: str) -> float:
    return float(result.shedding[column].sum()) if len(result.shedding) else 0.0


def _verdict(result: DispatchFigures) -> str:
    total = len(result.contingencies)
    verdict = wording.Verdict(
        has_outages=total > 0,
        skips_most_outages=2 * len(result.skipped) > total,
        overloads=len(result.overloads) > 0,
        diverges_in_ac=_outages_with(result, AC_DIVERGED) > 0,
        sheds=_shedding_mw(result, "shed_mw") > VIOLATION_MW,
        arms=_shedding_mw(result, "armed_mw") > VIOLATION_MW,
    )
    secured = f"{_outages_with(result, SECURED):,} of {counted(total, 'outage')}"
    return f"Dispatch: {verdict.text(secured)}."


def _cost(result: DispatchFigures) -> str:
    beyond = " beyond the schedule" if "scheduled_p_mw" in result.units else ""
    text = f"It costs {wording.money(result.cost)} an hour{beyond}"
    if "on" not in result.units:
        return f"{text}."
    running, total, starts = details.units_on(result)
    gap = wording.gap_text(result.gap, "choice")
    return wording.fitted(
        f"{text}, with {running:,} of {counted(total, 'unit')} on and {counted(starts, 'start')}: {gap}.",
        f"It costs {wording.money(result.cost)} ({running:,} on, {counted(starts, 'start')}): {gap}.",
    )


def _hold(result: DispatchFigures) -> str:
    duties = wording.duties(
        caps=result.plants["cap_mw"].count() > 0,
        controls=len(details.moved_controls(result)) > 0,
        actions=len(result.actions) > 0,
    )
    return wording.hold_line(without_shed_loads(result)[RESERVE_COLUMNS].sum().tolist(), duties)


def _risk(result: DispatchFigures) -> str:
    samples = f"the {counted(result.sample_count, 'sample')}"
    if not result.sample_count:
        return wording.NO_SAMPLES
    if result.method == "scenario":
        return f"Risk: no level is promised, as it is made just for {samples}."
    if result.method == "worst_case":
        return wording.worst_case_line(len(result.overloads) > 0)
    risk = promised_risk(result)
    above = " (MORE than ε)" if risk > result.epsilon else ""
    text = f"Risk: at most {wording.percent_at_most(risk)} of outcomes break a limit{above}"
    if result.theta_curve is not None:
        return f"{text}, as tested on held-out parts of {samples}."
    if result.theta == 0:
        return f"{text}, but only among {samples}, as θ = 0."
    radius = f"θ = {result.theta:.3g} MW"
    return wording.fitted(
        f"{text}, if {samples} are off by at most {radius} on average.", f"{text}, within {radius} of the samples."
    )


def _limits(result: DispatchFigures) -> str:
    overloads, divergence = [], []
    if len(result.overloads):
        worst = wording.excess_mw(result.overloads["overload_mw"].max())
        overloads = [f"overloads of up to {worst}", f" on {details.branches_and_gates(result.overloads)}"]
    if diverged := _outages_with(result, AC_DIVERGED):
        divergence = [f"no AC solution after {counted(diverged, 'outage')}"]
    return wording.limits_line(overloads, divergence, result._coverage.unrated_branches)


def _load(result: DispatchFigures) -> str:
    shed = _shedding_mw(result, "shed_mw")
    covered = result.contingencies.drop(index=result.skipped.index)
    return wording.load_line(
        shed=wording.mw(shed) if shed > VIOLATION_MW else "",
        armed_mw=_shedding_mw(result, "armed_mw"),
        dropping=_outages_with(result, LOAD_SHED),
        cut_off_mw=covered["lost_load_mw"].max(),
        unserved_mw=result.unserved["p_mw"].sum(),
    )


def _not_covered(result: DispatchFigures) -> str:
    skipped = result.skipped
    advice = ""
    if (skipped["status"] == ISLANDING).all():
        advice = Message("; ", Setting("islanding", "secure"), f" covers {'it' if len(skipped) == 1 else 'them'}")
    return wording.not_covered_line(
        len(skipped),
        skipped["lost_generation_mw"].max(),
        skipped["lost_load_mw"].max(),
        beyond_reserve=result._coverage.unreplaced is not None,
        advice=advice,
    )
