"""The words that all summaries share. A summary has at most eight lines of at most 120 characters.

Each topic has one line, so the count holds. Each figure has a bounded width, and a line that could still grow too long
has a terser wording with the same facts, so the width holds too.
"""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from typing import NamedTuple

from pp_wdro.base.advice import Detail, Message, joined
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.errors import mw_text

_INDENT = "  "
_WIDTH = 120
# From here on, an amount or a cost takes an exponent.
_HUGE_AMOUNT = 1e7
_HUGE_COST = 1e13
_LEAST_PERCENT = 0.01
# A gap below this is a solver's rounding.
_NO_GAP = 1e-9

COST_NAMES = {
    "reserve_up": "up reserve",
    "reserve_down": "down reserve",
    "reserve_con": "outage reserve",
    "armed_shedding": "armed load",
}
SEE_DETAILS = Detail("details", "see .details()")
NO_SAMPLES = "Risk: not known. There are no samples, so no forecast error is covered."


class Verdict(NamedTuple):
    """What decides whether a dispatch or a plan is called secure."""

    has_outages: bool
    skips_most_outages: bool
    overloads: bool
    diverges_in_ac: bool
    sheds: bool
    arms: bool

    def text(self, secured: str) -> str:
        """`secured` names the outages that it is secure against. Later lines give the figures behind each word."""
        flaws = _those_that_hold({"overloads": self.overloads, "no AC solution": self.diverges_in_ac})
        measures = _those_that_hold({"SHED": self.sheds, "ARMED": self.arms})
        if flaws or self.skips_most_outages:
            state = f"NOT secure, with {flaws}" if flaws else "most outages are NOT covered"
            return f"{state}; load is {measures}" if measures else state
        if measures:
            where = "" if self.has_outages else " in the intact grid, with no outages,"
            return f"holds{where} only because load is {measures}"
        return f"secure against {secured}" if self.has_outages else "secure in the intact grid, with no outages"


def _those_that_hold(conditions: dict[str, bool]) -> str:
    return " and ".join(word for word, holds in conditions.items() if holds)


def as_text(lines: Sequence[str]) -> Message:
    """The first line, and the others indented below it. Empty ones are left out."""
    return joined(f"\n{_INDENT}", filter(None, lines))


def as_html(lines: Sequence[str], details: str = "") -> str:
    """`details` come folded."""
    title, *others = (html.escape(line) for line in lines if line)
    items = "".join(f"<li>{line}</li>" for line in others)
    folded = f"<details><summary>Details</summary><pre>{html.escape(details)}</pre></details>" if details else ""
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{title}</b><ul>{items}</ul>{folded}</div>'


def fitted(*wordings: str) -> str:
    """The first that fits a line, also on a console that spells out Greek letters; or else the last."""
    for text in wordings:
        if len(_INDENT + text.replace("θ", "theta").replace("ε", "epsilon")) <= _WIDTH:
            return text
    return wordings[-1]


def hold_line(reserves: Sequence[float], duties: Sequence[str], up_to: str = "") -> str:
    """`reserves` are the MW up and down for errors, and up and down for outages. `duties` are what else to do."""
    up, down, con, con_down = map(amount, reserves)
    has_up, has_down, has_con, has_con_down = (value > VIOLATION_MW for value in reserves)
    purposes = []
    if has_up or has_down:
        purposes.append(f"{up} MW up and {down} MW down for forecast errors")
    if has_con_down:
        purposes.append(f"{con} MW up and {con_down} MW down for outages")
    elif has_con:
        purposes.append(f"{con} MW for outages")
    ending = "".join(f"; {duty}" for duty in duties) + "."
    if not purposes:
        return f"No reserve is held{ending}"
    return fitted(
        f"Hold {up_to}{', and '.join(purposes)}{ending}",
        f"Hold {up_to}{up} MW up, {down} down for errors; {con} up, {con_down} down for outages{ending}",
        f"Hold {up_to}{amount(sum(reserves))} MW of reserve in all{ending}",
    )


def duties(caps: bool, controls: bool, actions: bool) -> list[str]:
    wanted = {"cap plants": caps, "set controls": controls, "act after outages": actions}
    return [duty for duty, is_wanted in wanted.items() if is_wanted]


def worst_case_line(overloads: bool, ending: str = "") -> str:
    start = "Risk: none beyond the overloads" if overloads else "Risk: none"
    return fitted(
        f"{start}, as long as the plants stay within their support{ending}.", f"{start}, within the support{ending}."
    )


def limits_line(overloads: Sequence[str], divergence: Sequence[str], unrated: int) -> str:
    """The first two are empty, or hold a fact and then where it applies."""
    facts = [fact for fact in (overloads, divergence) if fact]
    if unrated:
        facts.append([f"{counted(unrated, 'branch', 'es')} unrated", ", so not secured"])
    if not facts:
        return ""
    full = "; ".join("".join(fact) for fact in facts)
    terse = "; ".join(fact[0] for fact in facts)
    return fitted(f"Limits: {full}.", f"Limits: {terse}.")


def load_line(shed: str, armed_mw: float, dropping: int, cut_off_mw: float, unserved_mw: float, up_to: str = "") -> str:
    """`shed` is an amount with its unit, or empty. `dropping` counts the outages that drop armed load."""
    fates = [
        (armed_mw, "armed", f" for {counted(dropping, 'outage')}" if dropping else ""),
        (cut_off_mw, "cut off", " by an outage"),
        (unserved_mw, "unserved", ""),
    ]
    fates = [fate for fate in fates if fate[0] > VIOLATION_MW]
    if not shed and not fates:
        return ""

    def line(others: list[str]) -> str:
        parts = [f"{shed} shed"] if shed else []
        if others:
            parts.append(up_to + ", ".join(others))
        return f"Load: {'; '.join(parts)}."

    full = [f"{mw(value)} {fate}{cause}" for value, fate, cause in fates]
    terse = [f"{mw(value)} {fate}" for value, fate, _ in fates]
    return fitted(line(full), line(terse))


def not_covered_line(
    skipped: int, generation_mw: float, load_mw: float, up_to: str = "", beyond_reserve: bool = False, advice: str = ""
) -> str:
    """The MW are the most that any skipped outage takes. `advice` is added where there is room."""
    if not skipped:
        return ""
    start = f"Not covered: {up_to}{counted(skipped, 'skipped outage')}"
    kinds = {"generation": generation_mw, "load": load_mw}
    losses = [f"{mw(value)} of {kind}" for kind, value in kinds.items() if value > VIOLATION_MW]
    beyond = ", beyond the reserve" if beyond_reserve else ""
    full = f"{start}, which can take {' and '.join(losses)}{beyond}" if losses else start
    return fitted(Message(full, advice, "."), f"{full}.", f"{start} ({', '.join(losses)}){beyond}.")


def dc_alone_line(diverged: int, up_to: str = "") -> str:
    return f"Replayed in DC alone: {up_to}{counted(diverged, 'outage')} with no AC solution." if diverged else ""


def basis_line(is_ac: bool, assumptions: int) -> Message:
    """The last line: what the answer rests on, and where the rest is."""
    basis = "AC flows at the forecast (voltages are not held)" if is_ac else "the DC power flow"
    if assumptions:
        basis += f" and {counted(assumptions, 'assumption')}{'' if is_ac else ' about the input'}"
    return Message(f"It rests on {basis}; ", SEE_DETAILS, ".")


def more_line() -> Message:
    return Message("For more, ", SEE_DETAILS, ".")


def gap_text(gap: float, noun: str) -> str:
    """How near a choice of whole numbers is to the best. It ends a sentence about the cost."""
    if not math.isfinite(gap):
        return f"the gap to the cheapest {noun} is not known"
    if gap <= _NO_GAP:
        return f"no {noun} is cheaper"
    return f"at most {percent_at_most(gap)} more than the cheapest {noun}"


def percent_at_most(share: float) -> str:
    """Rounded up to three digits, so that "at most" stays true."""
    percent = max(100 * share, _LEAST_PERCENT)
    step = 10.0 ** (math.floor(math.log10(percent)) - 2)
    # The small allowance keeps 100 × 0.07, which is a hair above 7, at 7.
    return f"{math.ceil(percent / step - 1e-6) * step:,.6g}%"


def money(value: float) -> str:
    return f"{value:z,.2f}" if abs(value) < _HUGE_COST else f"{value:.4g}"


def amount(value: float) -> str:
    if value >= _HUGE_AMOUNT:
        return f"{value:.3g}"
    if VIOLATION_MW < value < 0.1:
        return mw_text(value)
    return f"{value:z,.0f}" if value >= 100 else f"{value:z.1f}"


def mw(value: float) -> str:
    return f"{amount(value)} MW"


def excess_mw(value: float) -> str:
    """Rounded up, as in the warnings."""
    return f"{mw_text(value)} MW" if value < _HUGE_AMOUNT else mw(value)


def counted(number: int, noun: str, plural: str = "s") -> str:
    return f"{number:,} {noun}{'' if number == 1 else plural}"
