"""A plan in at most eight short lines, and in detail. Both come from its table of steps, which is stored."""

from __future__ import annotations

import html
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from pp_wdro.base.advice import Detail, Message, joined
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.errors import listing, mw_text
from pp_wdro.results.frames import RESERVE_COLUMNS

if TYPE_CHECKING:
    from pp_wdro.planning.result import PlanResult

_COST_NAMES = {"reserve_up": "up reserve", "reserve_down": "down reserve", "reserve_con": "outage reserve"}
# The columns of the table in the details that always show, and those that show if any step has some.
_SHOWN = {
    "cost": "cost",
    "demand_mw": "demand",
    "reserve_up_mw": "up",
    "reserve_down_mw": "down",
    "reserve_con_mw": "outage",
    "price_eur_per_mwh": "price",
    "worst_loading_percent": "loading",
}
_SHOWN_IF_ANY = {
    "storage_mw": "storage",
    "shed_mw": "shed",
    "armed_mw": "armed",
    "overload_mw": "overload",
    "units_on": "on",
    "starts": "starts",
}


def as_text(plan: PlanResult) -> Message:
    return joined("\n  ", _lines(plan))


def as_html(plan: PlanResult) -> str:
    title, *lines = map(html.escape, _lines(plan))
    items = "".join(f"<li>{line}</li>" for line in lines)
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{title}</b><ul>{items}</ul></div>'


def verdict(steps: pd.DataFrame) -> str:
    """Whether the plan is secure. The other lines give the figures behind each of its words."""
    subject = f"Plan of {counted(len(steps), 'step')} ({steps['hours'].sum():,.6g} h)"
    flaws = {"overloads": _in_steps(steps, "overload_mw"), "no AC solution": _in_steps(steps, "ac_diverged_outages")}
    if any(flaws.values()):
        state = "NOT secure, with " + " and ".join(flaw for flaw, count in flaws.items() if count)
    elif not steps["outages"].any():
        state = "secure in the intact grid, with no outages"
    elif (2 * steps["skipped_outages"] > steps["outages"]).any():
        state = "most outages are NOT covered"
    else:
        worst = steps.iloc[(steps["outages"] - steps["secured_outages"]).argmax()]
        secured, total = int(worst["secured_outages"]), int(worst["outages"])
        varies = steps["outages"].nunique() > 1 or steps["secured_outages"].nunique() > 1
        state = f"secure against {secured:,} of {counted(total, 'outage')} in {'its worst' if varies else 'each'} step"
        if secured == total:
            state = "secure against every outage"
    measures = {"SHED": _in_steps(steps, "shed_mw"), "ARMED": _in_steps(steps, "armed_mw")}
    if any(measures.values()):
        state += "; load is " + " and ".join(measure for measure, count in measures.items() if count)
    return f"{subject}: {state}."


def _lines(plan: PlanResult) -> list[str]:
    steps = plan.steps
    rests = f"It rests on {counted(len(plan.assumptions), 'assumption')} about the input" if plan.assumptions else ""
    more = Message(rests or "There is more", "; ", Detail("details", "see .details()"), ".")
    optional = [_flaws(steps), _load(steps), _not_covered(steps)]
    return [verdict(steps), _cost(plan), _reserves(steps), _risk(plan), *filter(None, optional), more]


def _cost(plan: PlanResult) -> str:
    text = f"It costs {plan.cost:,.2f}"
    if "starts" in plan.steps:
        text += f", with {counted(int(plan.steps['starts'].sum()), 'start')}"
    if plan.gap > 0:
        text += f": at most {100 * plan.gap:.2g}% more than the cheapest plan"
    return f"{text}."


def _reserves(steps: pd.DataFrame) -> str:
    up, down, con, con_down = (_amount(steps[column].max()) for column in RESERVE_COLUMNS)
    text = f"Hold up to {up} MW up and {down} down for errors, and {con} MW for outages"
    if not any(_in_steps(steps, column) for column in RESERVE_COLUMNS):
        text = "No reserve is held"
    elif _in_steps(steps, "reserve_con_down_mw"):
        text = f"Hold up to {up} MW up, {down} down for errors; {con} up, {con_down} down for outages"
    text += "; cap plants" if steps["capped_plants"].any() else ""
    text += "; act after outages" if steps["action_count"].any() else ""
    return f"{text}."


def _risk(plan: PlanResult) -> str:
    steps = plan.steps
    if not steps["sample_count"].any():
        return "Risk: not known. There are no samples, so no forecast error is covered."
    if plan.method == "scenario":
        text, ending = "Risk: no level is promised, as each step holds just for its own samples", ""
    elif plan.method == "worst_case":
        text, ending = "Risk: none, as long as the plants stay within their support", ""
    else:
        text = f"Risk, if the samples hold: at most {100 * steps['risk'].max():.3g}% in each step, not in the day"
        # The expected number of failures is the sum of the risks, however the steps depend on each other.
        ending = f"; on average {steps['risk'].sum():.3g} of {counted(len(steps), 'step')} may fail"
    if bare := int((steps["sample_count"] == 0).sum()):
        ending = f"; not known in {counted(bare, 'step')} without samples"
    return f"{text}{ending}."


def _flaws(steps: pd.DataFrame) -> str:
    parts = []
    if count := _in_steps(steps, "overload_mw"):
        parts.append(f"overloads of up to {mw_text(steps['overload_mw'].max())} MW in {counted(count, 'step')}")
    if count := _in_steps(steps, "ac_diverged_outages"):
        outages = counted(int(steps["ac_diverged_outages"].max()), "outage")
        parts.append(f"no AC solution after up to {outages} in {counted(count, 'step')}")
    return f"Limits: {'; '.join(parts)}." if parts else ""


def _load(steps: pd.DataFrame) -> str:
    fates = {"armed_mw": "armed", "lost_load_mw": "cut off by an outage", "unserved_mw": "unserved"}
    if dropping := int(steps["shedding_outages"].max()):
        fates["armed_mw"] += f" for {counted(dropping, 'outage')}"
    most = [f"{_mw(steps[column].max())} {fate}" for column, fate in fates.items() if _in_steps(steps, column)]
    parts = []
    if _in_steps(steps, "shed_mw"):
        parts.append(f"{_amount(steps['shed_mw'] @ steps['hours'])} MWh shed")
    if most:
        parts.append(f"up to {', '.join(most)}")
    return f"Load: {'; '.join(parts)}." if parts else ""


def _not_covered(steps: pd.DataFrame) -> str:
    skipped = steps["skipped_outages"]
    if not skipped.any():
        return ""
    text = f"Not covered: {'up to ' if skipped.nunique() > 1 else ''}{counted(int(skipped.max()), 'skipped outage')}"
    kinds = [kind for kind in ("generation", "load") if _in_steps(steps, f"skipped_{kind}_mw")]
    if kinds:
        text += ", which can take " + " and ".join(f"{_mw(steps[f'skipped_{k}_mw'].max())} of {k}" for k in kinds)
    return f"{text}."


def details(plan: PlanResult) -> Message:
    """The summary, then all that it leaves out."""
    assumed = [Message("Assumed: ", text) for text in plan.assumptions]
    summary = joined("\n  ", _lines(plan)[:-1])
    parts = [summary, joined("\n", _sentences(plan)), step_text(plan.steps), joined("\n", assumed)]
    return joined("\n\n", filter(None, parts))


def _sentences(plan: PlanResult) -> Iterator[str]:
    steps = plan.steps
    costs = [f"{cost:,.2f} for {_COST_NAMES.get(name, name)}" for name, cost in plan.cost_breakdown.items() if cost]
    if costs:
        yield f"The cost is {', '.join(costs)}."
    if steps["sample_count"].any():
        counts, radii = _span(steps["sample_count"], ",.0f"), _span(steps["theta"], ".3g")
        yield f"The method is {plan.method}, on {counts} samples in each step, with θ = {radii} MW."
        certified = steps["certified_risk"].max()
        yield f"If the samples are off by at most θ, the risk in any step is at most {certified:.2%}."
    if steps["risk"].any():
        whole = min(steps["risk"].sum(), 1.0)
        yield f"The chance that some step fails is at most the sum of the steps' risks, which gives {whole:.0%}."
    if steps["capped_plants"].any():
        spill = _amount(steps["expected_spill_mw"] @ steps["hours"])
        yield f"Up to {counted(int(steps['capped_plants'].max()), 'plant')} are capped, which spills {spill} MWh."
    if acting := _in_steps(steps, "action_count"):
        yield f"In {counted(acting, 'step')} the operator must act after some outage; res_actions lists the moves."
    for column, what in (
        ("overload_mw", "Overloads"),
        ("shed_mw", "Load is shed"),
        ("ac_diverged_outages", "AC flows diverge"),
    ):
        if _in_steps(steps, column):
            yield f"{what} in the steps {listing(steps.index[steps[column] > _least(column)], 6)}."
    if "total" in plan.timings:
        yield f"It was planned in {plan.timings['total']:.2f} s."


def step_text(steps: pd.DataFrame) -> str:
    names = _SHOWN | {column: name for column, name in _SHOWN_IF_ANY.items() if _in_steps(steps, column)}
    shown = steps[list(names)].rename(columns=names).rename_axis(None)
    table = shown.to_string(float_format=lambda value: f"{value:z,.1f}", na_rep="-")
    return f"{table}\nPower and reserves in MW; the price for each MWh; the worst loading in % of its branch's rating."


def _least(column: str) -> float:
    """An overload is 0 unless the last check found one. Other figures carry a solver's rounding."""
    return 0.0 if column == "overload_mw" else VIOLATION_MW


def _in_steps(steps: pd.DataFrame, column: str) -> int:
    return int((steps[column] > _least(column)).sum()) if column in steps else 0


def _amount(value: float) -> str:
    if VIOLATION_MW < value < 0.1:
        return mw_text(value)
    return f"{value:z,.0f}" if value >= 100 else f"{value:z.1f}"


def _mw(value: float) -> str:
    return f"{_amount(value)} MW"


def _span(values: pd.Series, pattern: str) -> str:
    return " to ".join(dict.fromkeys(format(value, pattern) for value in (values.min(), values.max())))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
