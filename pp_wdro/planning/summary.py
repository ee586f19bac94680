"""A plan in at most eight short lines, and in detail. Both come from its table of steps, which is stored."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from pp_wdro.base.advice import Message, joined
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.errors import listing
from pp_wdro.results import wording
from pp_wdro.results.frames import RESERVE_COLUMNS
from pp_wdro.results.wording import COST_NAMES, amount, counted
from pp_wdro.validation.stored import is_ac

if TYPE_CHECKING:
    from pp_wdro.planning.result import PlanResult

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
    return wording.as_text(_lines(plan))


def as_html(plan: PlanResult) -> str:
    return wording.as_html(_lines(plan))


def verdict(steps: pd.DataFrame) -> str:
    state = wording.Verdict(
        has_outages=steps["outages"].any(),
        skips_most_outages=(2 * steps["skipped_outages"] > steps["outages"]).any(),
        overloads=_in_steps(steps, "overload_mw") > 0,
        diverges_in_ac=_in_steps(steps, "ac_diverged_outages") > 0,
        sheds=_in_steps(steps, "shed_mw") > 0,
        arms=_in_steps(steps, "armed_mw") > 0,
    )
    return f"Plan of {counted(len(steps), 'step')} ({steps['hours'].sum():,.6g} h): {state.text(_secured(steps))}."


def _secured(steps: pd.DataFrame) -> str:
    worst = steps.iloc[(steps["outages"] - steps["secured_outages"]).argmax()]
    secured, total = int(worst["secured_outages"]), int(worst["outages"])
    if secured == total:
        return "every outage"
    varies = steps["outages"].nunique() > 1 or steps["secured_outages"].nunique() > 1
    return f"{secured:,} of {counted(total, 'outage')} in {'its worst' if varies else 'each'} step"


def _lines(plan: PlanResult) -> list[str]:
    steps = plan.steps
    return [
        verdict(steps),
        _cost(plan),
        _hold(plan),
        _risk(plan),
        _limits(steps),
        load_line(steps),
        not_covered_line(steps),
        wording.basis_line(is_ac(plan._nets[0]), len(plan.assumptions)),
    ]


def _cost(plan: PlanResult) -> str:
    text = f"It costs {wording.money(plan.cost)}"
    if "starts" in plan.steps:
        text += f", with {counted(int(plan.steps['starts'].sum()), 'start')}"
    if "starts" in plan.steps or plan.gap != 0:
        text += f": {wording.gap_text(plan.gap, 'plan')}"
    return f"{text}."


def _hold(plan: PlanResult) -> str:
    steps = plan.steps
    duties = wording.duties(
        caps=steps["capped_plants"].any(),
        controls=any(len(net.res_controls) for net in plan._nets),
        actions=steps["action_count"].any(),
    )
    return wording.hold_line(steps[RESERVE_COLUMNS].max().tolist(), duties, "up to ")


def _risk(plan: PlanResult) -> str:
    steps = plan.steps
    if not steps["sample_count"].any():
        return wording.NO_SAMPLES
    bare = int((steps["sample_count"] == 0).sum())
    unknown = f"; not known in {counted(bare, 'step')} without samples" if bare else ""
    if plan.method == "scenario":
        return f"Risk: no level is promised, as each step is made just for its own samples{unknown}."
    if plan.method == "worst_case":
        return wording.worst_case_line(_in_steps(steps, "overload_mw") > 0, unknown)
    share = f"at most {wording.percent_at_most(steps['risk'].max())} of each step's outcomes"
    # The expected number of failures is the sum of the risks, however the steps depend on each other.
    expected = steps["risk"].sum()
    failing = f"{expected:,.0f}" if expected >= 100 else f"{expected:.3g}"
    ending = unknown or f"; on average {failing} of {counted(len(steps), 'step')} may fail"
    return wording.fitted(
        f"Risk, if the samples hold: {share} break a limit{ending}.", f"Risk, if the samples hold: {share}{ending}."
    )


def _limits(steps: pd.DataFrame) -> str:
    overloads, divergence = [], []
    if count := _in_steps(steps, "overload_mw"):
        worst = wording.excess_mw(steps["overload_mw"].max())
        overloads = [f"overloads of up to {worst}", f" in {counted(count, 'step')}"]
    if count := _in_steps(steps, "ac_diverged_outages"):
        outages = counted(int(steps["ac_diverged_outages"].max()), "outage")
        divergence = [f"no AC solution after up to {outages}", f" in {counted(count, 'step')}"]
    return wording.limits_line(overloads, divergence, int(steps["unrated_branches"].max()))


def load_line(steps: pd.DataFrame) -> str:
    return wording.load_line(
        shed=f"{amount(steps['shed_mw'] @ steps['hours'])} MWh" if _in_steps(steps, "shed_mw") else "",
        armed_mw=steps["armed_mw"].max(),
        dropping=int(steps["shedding_outages"].max()),
        cut_off_mw=steps["lost_load_mw"].max(),
        unserved_mw=steps["unserved_mw"].max(),
        up_to="up to ",
    )


def not_covered_line(steps: pd.DataFrame) -> str:
    skipped = steps["skipped_outages"]
    return wording.not_covered_line(
        int(skipped.max()),
        steps["skipped_generation_mw"].max(),
        steps["skipped_load_mw"].max(),
        up_to="up to " if skipped.nunique() > 1 else "",
    )


def details(plan: PlanResult, table: str) -> Message:
    """The summary, then all that it leaves out. `table` shows the steps."""
    assumed = [Message("Assumed: ", text) for text in plan.assumptions]
    parts = [wording.as_text(_lines(plan)[:-1]), joined("\n", _sentences(plan)), table, joined("\n", assumed)]
    return joined("\n\n", filter(None, parts))


def _sentences(plan: PlanResult) -> Iterator[str]:
    steps = plan.steps
    costs = [f"{cost:,.2f} for {COST_NAMES.get(name, name)}" for name, cost in plan.cost_breakdown.items() if cost]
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
        spill = amount(steps["expected_spill_mw"] @ steps["hours"])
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
    if is_ac(plan._nets[0]):
        yield "It was corrected by AC power flows at the forecast. Voltages are not held to any limit."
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


def _span(values: pd.Series, pattern: str) -> str:
    return " to ".join(dict.fromkeys(format(value, pattern) for value in (values.min(), values.max())))
