"""The call that gives a dispatch all the same, and what that would shed or overload. It is tried before it is named."""

from __future__ import annotations

import math

import numpy as np

from pp_wdro.base.advice import Message, Setting, joined
from pp_wdro.diagnosis.trial import trial
from pp_wdro.dispatch.zone_dispatch import ZoneDispatch
from pp_wdro.errors import InputError, SolverError, mw_text
from pp_wdro.grid.tables import Net
from pp_wdro.network.factors import FactorCache
from pp_wdro.problem.units import CON, UP
from pp_wdro.search.dispatch import Dispatch
from pp_wdro.solving.solve import Solved

# The price of shedding is a power of ten: at least this, and so many times the dearest energy. An overload's is as
# many times that again.
_LEAST_PRICE, _TIMES_DEARER = 1e4, 10
# Overloaded branches × states. Beyond this, the trial would take longer than all the rest of the diagnosis.
_LARGEST_TRIAL = 500_000


def last_resort(net: Net, failed: Solved, seconds: float) -> str:
    options, clock = failed.inputs.options, failed.search.clock
    shedding_cost = _shedding_price(failed.dispatch) if options.shedding_cost is None else options.shedding_cost
    overload_cost = _TIMES_DEARER * shedding_cost if options.overload_cost is None else options.overload_cost
    prices = {"shedding_cost": shedding_cost, "overload_cost": overload_cost}
    new = [name for name in prices if getattr(options, name) is None]
    if not new:
        return _no_price_helps(failed.dispatch)
    if sum(map(_trial_size, failed.dispatch.zones)) > _LARGEST_TRIAL:
        why = ". With so many ratings short, that takes a few times as long as this call, so it was not tried."
        return Message("For a dispatch all the same, pass ", _settings(new, prices), why)
    try:
        with clock.at_most(seconds):
            dispatch = trial(net, failed, FactorCache(), **prices).dispatch
    except SolverError:
        return Message("For a dispatch all the same, try ", _settings(new, prices), "; that trial was cut short.")
    except InputError as error:  # Only this trial reads the loads' prices and shares.
        mend = joined("; ", [fault.text for fault in error.faults])
        return Message("For a dispatch all the same, try ", _settings(new, prices), ", once this is mended: ", mend)
    if not dispatch.feasible:
        return _no_price_helps(dispatch)

    shed = armed = overload = 0.0
    for zone in dispatch.zones:
        sheds = zone.problem.units.is_shedding
        shed += zone.p[sheds].sum()
        armed += zone.reserves[sheds][:, [UP, CON]].sum()
        overload += zone.overload.sum()
    # A price that is never paid can be left out: the same dispatch is then the cheapest.
    is_paid = {"shedding_cost": shed + armed > 0, "overload_cost": overload > 0}
    outcome = (
        f"It would shed {mw_text(shed)} MW and arm {mw_text(armed)} MW" if shed + armed else "It would shed nothing"
    )
    outcome += f", and leave {mw_text(overload)} MW of overloads." if overload else ", with no overload."
    needed = [name for name in new if is_paid[name]] or new
    return Message("For a dispatch all the same, pass ", _settings(needed, prices), ". ", outcome)


def _trial_size(zone: ZoneDispatch) -> int:
    return int(np.count_nonzero(zone.overload)) * len(zone.problem.states)


def _shedding_price(dispatch: Dispatch) -> float:
    dearest = max(np.abs(zone.problem.units.linear).max() for zone in dispatch.zones)
    return 10.0 ** math.ceil(math.log10(max(_LEAST_PRICE, _TIMES_DEARER * dearest)))


def _settings(names: list[str], prices: dict[str, float]) -> Message:
    return joined(" and ", [Message(Setting(name, prices[name])) for name in names])


def _no_price_helps(dispatch: Dispatch) -> str:
    has_surplus = any(zone.missing_power.min() < 0 for zone in dispatch.zones)
    why = "the units cannot go low enough" if has_surplus else "reserve, or load that may be shed, is still missing"
    return f"Neither shedding nor overloads give a dispatch: {why}, by {mw_text(dispatch.missing_mw)} MW."
