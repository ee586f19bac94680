"""The whole account of a dispatch, in plain sentences."""

from __future__ import annotations

import math
from collections.abc import Iterator

import pandas as pd

from pp_wdro.base.advice import Detail, Message, Setting, joined
from pp_wdro.base.flowgate_columns import TABLE as FLOWGATE
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.errors import listing, mw_text
from pp_wdro.grid.outages import ISLANDING
from pp_wdro.grid.tables import INJECTION_SIGN
from pp_wdro.results.figures import DispatchFigures, without_shed_loads
from pp_wdro.results.security import AC_DIVERGED, LOAD_LOST, LOAD_SHED, SECURED
from pp_wdro.results.wording import COST_NAMES, counted, gap_text
from pp_wdro.uncertainty.recipe import METHODS_WITH_RADIUS

_WHY_SKIPPED = {"islanding": "that would split the grid", "only_unit": "of a unit that no other could replace"}


def as_text(result: DispatchFigures) -> Message:
    assumed = [Message("Assumed: ", text) for text in result.assumptions]
    return joined("\n  ", [_title(result), *_sentences(result), *assumed])


def _title(result: DispatchFigures) -> str:
    how, total = f" ({result.method}, {result.timings.get('total', 0):.2f} s)", len(result.contingencies)
    counts = result.contingencies["status"].value_counts()
    counts_outages = False
    if len(result.overloads):
        title = "Dispatch with overloads, NOT secure"
    elif len(result.shedding):
        title = f"Dispatch that holds only with load shedding: {_shed_and_armed(result)}"
    elif len(result.skipped) > total / 2:
        title = "Dispatch with most outages NOT covered"
    elif counts.get(SECURED, 0) == total:
        title = "Secure dispatch" if total else "Secure dispatch of the intact grid, with no outages"
    else:
        title = f"Dispatch secure against {counts.get(SECURED, 0):,} of {counted(total, 'outage')}"
        counts_outages = True

    if len(result.overloads) and len(result.shedding):
        title += f"; {_shed_and_armed(result)}"

    def outages(number: int, sequel: str = "") -> str:
        """A bare number reads as one of outages only after a count of them."""
        return f"{number:,}{sequel}" if counts_outages else counted(number, "outage")

    if dropping := counts.get(LOAD_SHED):
        title += f"; {outages(dropping)} {'drops' if dropping == 1 else 'drop'} armed load"
    if cut_off := counts.get(LOAD_LOST):
        title += f"; {outages(cut_off, ' more')} {'cuts' if cut_off == 1 else 'cut'} off load"
    if diverged := counts.get(AC_DIVERGED):
        title += f"; {outages(diverged)} {'has' if diverged == 1 else 'have'} NO AC solution"
    if skipped := len(result.skipped):
        title += f"; {outages(skipped)} {'is' if skipped == 1 else 'are'} skipped"
    return Message(title, *_skipped(result), how)


def _shed_and_armed(result: DispatchFigures) -> str:
    return f"{mw_text(result.shedding['shed_mw'].sum())} MW shed, {mw_text(result.shedding['armed_mw'].sum())} MW armed"


def _skipped(result: DispatchFigures) -> Iterator[str | Setting]:
    """What the skipped outages can take, and what would cover them."""
    if not len(skipped := result.skipped):
        return
    if uncovered := result._coverage.uncovered:
        yield " and can take " + " and ".join(f"{each.lost_mw:,.1f} MW of {kind}" for kind, each in uncovered.items())
    if beyond := result._coverage.unreplaced:
        amount = f"{beyond.reserve_mw:,.1f} MW of" if beyond.reserve_mw >= 0.05 else "the"
        reserve, of_load = ("down reserve", " of load") if beyond.kind == "load" else ("reserve", "")
        yield f"; {amount} {reserve} would not cover a net loss of {beyond.net_mw:,.1f} MW{of_load}"
    if splitting := (skipped["status"] == ISLANDING).sum():
        which = (
            f"the {splitting:,} that split the grid" if splitting < len(skipped) else "it" if splitting == 1 else "them"
        )
        yield from ("; ", Setting("islanding", "secure"), f" covers {which}")


def _sentences(result: DispatchFigures) -> Iterator[str]:
    names = COST_NAMES | ({"energy": "redispatch"} if "scheduled_p_mw" in result.units else {})
    parts = [f"{cost:,.2f} for {names.get(name, name)}" for name, cost in result.cost_breakdown.items() if cost]
    yield f"It costs {result.cost:,.2f}" + (f": {', '.join(parts)}." if parts else ".")
    if "on" in result.units:
        running, total, starts = units_on(result)
        choice = f"{running:,} of {counted(total, 'unit')} on and {counted(starts, 'start')}"
        yield f"That is with {choice}: {gap_text(result.gap, 'choice')}."
    units = without_shed_loads(result)
    up, down, con, con_down = (units[f"reserve_{kind}_mw"].sum() for kind in ("up", "down", "con", "con_down"))
    for_errors = f"{up:,.1f} MW up and {down:,.1f} MW down for forecast errors"
    yield f"Units hold {for_errors}, and {con:,.1f} MW to raise their output after an outage."
    if con_down:
        yield f"They can also go down by {con_down:,.1f} MW after an outage."
    yield from _shedding(result)
    yield from _outages(result)
    yield from _ac(result)
    yield from _levers(result)
    yield from _risk(result)
    if capped := result.plants["cap_mw"].count():
        spill = f"{result.expected_spill_mw:,.1f} MW"
        yield f"It caps {capped} of {counted(len(result.plants), 'plant')}, which spills {spill} on average."
    if len(result.unserved):
        yield f"{result.unserved['p_mw'].sum():,.1f} MW of demand has no path to a slack, and is not served."
    for row in result.binding.head(1).itertuples():
        saving = f"one more MW on {row.element} {row.element_index} would save {row.price_eur_per_mw:,.2f}"
        yield f"The cost is raised by {branches_and_gates(result.binding, ' limit')}; {saving}."


def units_on(result: DispatchFigures) -> tuple[int, int, int]:
    """After a commitment: how many generating units run, how many there are, and how many start."""
    units = result.units[result.units.index.get_level_values("element").isin(("gen", "sgen"))]
    return int(units["on"].sum()), len(units), int(units["started"].sum())


def moved_controls(result: DispatchFigures) -> pd.DataFrame:
    controls = result.controls
    return controls[(controls["after"] - controls["before"]).abs() > 1e-4] if len(controls) else controls


def branches_and_gates(table: pd.DataFrame, noun: str = "") -> str:
    """How many rows are of each, such as "2 branches and 1 flowgate"."""
    gates = int((table["element"] == FLOWGATE).sum())
    counts = {("branch", "s" if noun else "es"): len(table) - gates, (FLOWGATE, "s"): gates}
    return " and ".join(counted(count, kind + noun, plural) for (kind, plural), count in counts.items() if count)


def _shedding(result: DispatchFigures) -> Iterator[str]:
    if not len(result.shedding):
        return
    text = f"It sheds or arms {counted(len(result.shedding), 'load')}"
    if (dropped := result.contingencies["shed_mw"].max()) > VIOLATION_MW:
        text += f", and an outage drops up to {mw_text(dropped)} MW of what is armed"
    yield Message(text, Detail("shedding", "; see .shedding"), ".")


def _outages(result: DispatchFigures) -> Iterator[str]:
    outages, excess = result.contingencies, result.overloads["overload_mw"]
    if len(excess):
        yield f"It overloads {branches_and_gates(result.overloads)}, by up to {mw_text(excess.max())} MW."
        adding = counted(result._coverage.adding_overloads, "outage")
        if intact := (result.overloads["intact_overload_mw"] > 0).sum():
            others = (
                f", and the other {len(excess) - intact:,} only after one of {adding}" if intact < len(excess) else ""
            )
            yield f"{intact:,} of them {'is' if intact == 1 else 'are'} overloaded in the intact grid already{others}."
        else:
            yield f"That happens after {adding}; the intact grid and the other outages keep every limit."
    if len(lost := outages.loc[outages["status"] == LOAD_LOST, "lost_load_mw"]):
        cutting = (
            f"{counted(len(lost), 'outage')} would cut off {'up to ' * (len(lost) > 1)}{lost.max():,.1f} MW of load"
        )
        yield f"{cutting}; the rest of the grid would keep every limit."
    for status, count in result.skipped["status"].value_counts().items():
        yield f"It does not cover {counted(count, 'outage')} {_WHY_SKIPPED.get(status, f'({status})')}."
    if uncovered := result._coverage.uncovered:
        kinds = {
            each.outage: [k for k, own in uncovered.items() if own.outage == each.outage] for each in uncovered.values()
        }
        places = ", and ".join(f"{outage} takes the most {' and '.join(own)}" for outage, own in kinds.items())
        yield f"Of the skipped outages, {places}."


def _ac(result: DispatchFigures) -> Iterator[str]:
    if (ac := result.ac) is None:
        return
    share = f" ({ac['added_cost'] / abs(ac['dc_cost']):+.2%} of it)" if ac["dc_cost"] else ""
    yield (
        f"It was corrected by AC power flows at the forecast, in {counted(ac['rounds'], 'round')}. With "
        f"{ac['losses_mw']:,.1f} MW of losses, that adds {ac['added_cost']:,.2f} to the DC cost{share}."
    )
    yield f"Voltages range from {ac['min_vm_pu']:.3f} to {ac['max_vm_pu']:.3f} pu; they are not held to any limit."


def _levers(result: DispatchFigures) -> Iterator[str]:
    if "scheduled_p_mw" in result.units:
        units = without_shed_loads(result)
        moves = (units["p_mw"] - units["scheduled_p_mw"]) * [INJECTION_SIGN[name] for name, _ in units.index]
        up, down = moves.clip(lower=0).sum(), (-moves).clip(lower=0).sum()
        yield f"Units move {up:,.1f} MW up and {down:,.1f} MW down from the schedule."
    if len(result.controls):
        moved = moved_controls(result).itertuples()
        moves = listing((f"{r.quantity} of {r.element} {r.element_index} to {round(r.after, 1):zg}" for r in moved), 4)
        yield f"Before any outage, set {moves}." if moves else "Before any outage, every control stays as it is."
    if len(result.actions):
        acting = len(result.actions[["outage_element", "outage_index"]].drop_duplicates())
        in_all = counted(len(result.actions), "move")
        text = f"After {counted(acting, 'outage')} the operator must act, with {in_all} in all"
        yield Message(text, Detail("actions", "; see .actions"), ".")


def _risk(result: DispatchFigures) -> Iterator[str]:
    if result.method in METHODS_WITH_RADIUS:
        yield f"The allowed risk that any limit fails is ε = {100 * result.epsilon:g}% of the outcomes."
    if result.theta_curve is not None:
        for chosen in result.theta_curve[result.theta_curve["chosen"]].itertuples():
            bound = f"the risk is at most {chosen.upper_bound:.1%}, with {100 * result.confidence:g}% confidence"
            paid = ", counting only what goes beyond the overloads" if len(result.overloads) else ""
            yield f"A limit failed in {chosen.violation_probability:.1%} of held-out samples, so {bound}{paid}."
    samples, risk = f"the {counted(result.sample_count, 'sample')}", result.certified_risk
    if result.theta > 0:
        yield f"The risk is at most {risk:.2%} even if {samples} are off by θ = {result.theta:.3g} MW on average."
    elif result.sample_count:
        yield f"A limit fails in {risk:.1%} of {samples} that it was made for; no margin is added to them (θ = 0)."
    if result.certified_theta == math.inf:
        yield "No outcome within the support can break a limit."
    elif result.certified_theta > 1.05 * result.theta + 1e-4:
        radius = f"θ = {_three_digits_below(result.certified_theta):g} MW on average"
        yield f"The risk stays within {100 * result.epsilon:g}% as long as the samples are off by at most {radius}."


def _three_digits_below(value: float) -> float:
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.floor(value / step) * step
