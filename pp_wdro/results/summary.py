"""A dispatch in a few plain sentences."""

from __future__ import annotations

import html
from collections.abc import Iterator
from typing import TYPE_CHECKING

from pp_wdro.advice import Detail, Message, joined
from pp_wdro.errors import mw_text
from pp_wdro.results.security import OVERLOADED, SECURED
from pp_wdro.uncertainty.recipe import METHODS_WITH_RADIUS

if TYPE_CHECKING:
    from pp_wdro.results.result import DispatchResult

_COSTS = {"reserve_up": "up reserve", "reserve_down": "down reserve", "reserve_con": "outage reserve"}
_WHY_SKIPPED = {"islanding": "that would split the grid", "only_unit": "of a unit that no other could replace"}


def as_text(result: DispatchResult) -> Message:
    lines = [_title(result), *_sentences(result)]
    if result.assumptions:
        gaps = f"It rests on {_count(len(result.assumptions), 'assumption')} about the input; "
        lines.append(Message(gaps, Detail("assumptions", "see .assumptions"), "."))
    return joined("\n  ", lines)


def as_html(result: DispatchResult) -> str:
    lines = [*_sentences(result), *(f"Assumed: {text}" for text in result.assumptions)]
    items = "".join(f"<li>{html.escape(line)}</li>" for line in lines)
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{html.escape(_title(result))}</b><ul>{items}</ul></div>'


def _title(result: DispatchResult) -> str:
    mostly_covered = len(result.skipped) <= (result.contingencies["status"] == SECURED).sum()
    title = "Secure dispatch" if mostly_covered else "Dispatch with most outages NOT covered"
    title = "Dispatch with overloads, NOT secure" if len(result.overloads) else title
    return f"{title} ({result.method}, {result.timings.get('total', 0):.2f} s)"


def _sentences(result: DispatchResult) -> Iterator[str]:
    parts = [f"{cost:,.2f} for {_COSTS.get(name, name)}" for name, cost in result.cost_breakdown.items() if cost]
    yield f"It costs {result.cost:,.2f}" + (f": {', '.join(parts)}." if parts else ".")
    up, down, con, con_down = (result.units[f"reserve_{kind}_mw"].sum() for kind in ("up", "down", "con", "con_down"))
    for_errors = f"{up:,.1f} MW up and {down:,.1f} MW down for forecast errors"
    yield f"Units hold {for_errors}, and {con:,.1f} MW to replace a lost unit."
    if con_down:
        yield f"They can also go down by {con_down:,.1f} MW if a unit that consumes is lost."
    counts = result.contingencies["status"].value_counts()
    yield f"It withstands {counts.get(SECURED, 0):,} of {_count(counts.sum(), 'outage')}."
    if overloaded := counts.get(OVERLOADED):
        yield f"A branch is overloaded after {_count(overloaded, 'outage')}."
    for status, count in result.skipped["status"].value_counts().items():
        yield f"It does not cover {_count(count, 'outage')} {_WHY_SKIPPED.get(status, f'({status})')}."
    yield from _risk(result)
    if capped := result.plants["cap_mw"].count():
        spill = f"{result.expected_spill_mw:,.1f} MW"
        yield f"It caps {capped} of {_count(len(result.plants), 'plant')}, which spills {spill} on average."
    if len(excess := result.overloads["overload_mw"]):
        yield f"It overloads {_count(len(excess), 'branch', 'es')}, by up to {mw_text(excess.max())} MW."
    if len(result.unserved):
        yield f"{result.unserved['p_mw'].sum():,.1f} MW of demand has no path to a slack, and is not served."
    for row in result.binding.head(1).itertuples():
        saving = f"one more MW on {row.element} {row.element_index} would save {row.price_eur_per_mw:,.2f}"
        yield f"The cost is raised by {_count(len(result.binding), 'branch limit')}; {saving}."


def _risk(result: DispatchResult) -> Iterator[str]:
    if result.method in METHODS_WITH_RADIUS:
        yield f"The allowed risk that any limit fails is ε = {100 * result.epsilon:g}%."
    if result.theta_curve is not None:
        for chosen in result.theta_curve[result.theta_curve["chosen"]].itertuples():
            bound = f"the risk is at most {chosen.upper_bound:.1%}, with {100 * result.confidence:g}% confidence"
            paid = ", counting only what goes beyond the overloads" if len(result.overloads) else ""
            yield f"A limit failed in {chosen.violation_probability:.1%} of held-out samples, so {bound}{paid}."
    samples, risk = f"the {_count(result.sample_count, 'sample')}", result.certified_risk
    if result.theta > 0:
        yield f"The risk is at most {risk:.2%} even if {samples} are off by θ = {result.theta:.3g} MW on average."
    elif result.sample_count:
        yield f"A limit fails in {risk:.1%} of {samples} that it was made for; no margin is added to them (θ = 0)."


def _count(number: int, noun: str, plural: str = "s") -> str:
    return f"{number:,} {noun}{'' if number == 1 else plural}"
