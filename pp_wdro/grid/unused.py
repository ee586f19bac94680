"""Prices and flags that the user has set, and that this call does not use. Each gets a note."""

from __future__ import annotations

from collections.abc import Collection
from itertools import compress

import numpy as np
import pandas as pd

from pp_wdro.base.advice import Message, Setting, option
from pp_wdro.base.arrays import Bools
from pp_wdro.grid.checks import REQUIRED
from pp_wdro.grid.levers import CONTROL_TABLES
from pp_wdro.grid.schedule import REDISPATCH_PRICES
from pp_wdro.grid.shedding import PRICE as SHEDDING_PRICE
from pp_wdro.grid.tables import INJECTION_SIGN, Findings, Key, Net, controllable, flags, numbers
from pp_wdro.grid.units import RESERVE_PRICES, among
from pp_wdro.options.checked import Options

_ENERGY_PRICES = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")
_REACTIVE_PRICES = ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")
# By table, the columns of prices that mean something here.
_KNOWN_PRICES = {
    "poly_cost": (*_ENERGY_PRICES, *_REACTIVE_PRICES, *REDISPATCH_PRICES),
    **dict.fromkeys(INJECTION_SIGN, (*RESERVE_PRICES, "start_cost_eur")),
    "load": (*RESERVE_PRICES, SHEDDING_PRICE),
}
_REDISPATCH = Setting("objective", "redispatch")


def note_unused(
    net: Net, plants: Collection[Key], controls: Collection[Key], options: Options, findings: Findings
) -> None:
    _note_kinds_of_cost(net, options, findings)
    _note_unknown_prices(net, findings)
    for name in INJECTION_SIGN:
        if len(net[name]):
            _note_undispatched(net, name, plants, options, findings)
    _note_link_costs(net, controls, options, findings)
    _note_flags(net, controls, findings)
    _note_options(net, options, findings)


def _has_any(table: pd.DataFrame, columns: Collection[str]) -> Bools:
    """The rows with a number other than 0 in one of these columns."""
    found = np.zeros(len(table), dtype=bool)
    for column in columns:
        if column in table:
            found |= numbers(table, column, 0.0) != 0
    return found


def _is_reactive(pwl_cost: pd.DataFrame) -> Bools:
    if "power_type" not in pwl_cost:
        return np.zeros(len(pwl_cost), dtype=bool)
    return pwl_cost["power_type"].to_numpy() == "q"


def _priced(net: Net, name: str, options: Options) -> Bools:
    """The elements of a table that have a price of the kind which the objective counts."""
    if options.objective == "redispatch":
        cost_rows = [(net.poly_cost, _has_any(net.poly_cost, REDISPATCH_PRICES))]
    else:
        cost_rows = [
            (net.poly_cost, _has_any(net.poly_cost, _ENERGY_PRICES)),
            (net.pwl_cost, ~_is_reactive(net.pwl_cost)),
        ]
    priced = np.zeros(len(net[name]), dtype=bool)
    for costs, counts in cost_rows:
        if counts.any():
            priced |= np.isin(net[name].index, numbers(costs, "element")[counts & (costs["et"].to_numpy() == name)])
    return priced


def _note_kinds_of_cost(net: Net, options: Options, findings: Findings) -> None:
    poly, pwl = net.poly_cost, net.pwl_cost
    reactive = "its price for reactive power is not used, since only active power is dispatched"
    findings.assume("poly_cost", poly.index[_has_any(poly, _REACTIVE_PRICES)], reactive)
    findings.assume("pwl_cost", pwl.index[_is_reactive(pwl)], reactive)
    if options.objective == "redispatch":
        energy = Message("its energy cost is not used, since ", _REDISPATCH, " pays for changes alone")
        findings.assume("poly_cost", poly.index[_has_any(poly, _ENERGY_PRICES)], energy)
        findings.assume("pwl_cost", pwl.index[~_is_reactive(pwl)], energy)
    else:
        unused = Message("its redispatch prices are not used without ", _REDISPATCH)
        findings.assume("poly_cost", poly.index[_has_any(poly, REDISPATCH_PRICES)], unused)


def _note_unknown_prices(net: Net, findings: Findings) -> None:
    """A price in the wrong table, or under a name that is nearly right, would otherwise count as missing."""
    for name in (*REQUIRED, "poly_cost", "pwl_cost"):
        table = net[name]
        for column in table.columns if len(table) else ():
            if "_eur" in str(column).lower() and column not in _KNOWN_PRICES.get(name, ()):
                consequence = f"{column} is not used. {_place_of_price(column)}"
                findings.assume(name, table.index[_has_any(table, [column])], consequence, warn=True)


def _place_of_price(column: str) -> str:
    if column in _KNOWN_PRICES["poly_cost"]:
        return "It belongs in poly_cost"
    if column == SHEDDING_PRICE:
        return "Only a load can be shed"
    if column in RESERVE_PRICES:
        return f"It belongs in the table of a unit: {', '.join(INJECTION_SIGN)}"
    return f"The prices in a unit's table are {', '.join(RESERVE_PRICES)}; all others are in poly_cost and pwl_cost"


def _note_undispatched(net: Net, name: str, plants: Collection[Key], options: Options, findings: Findings) -> None:
    table = net[name]
    is_used = flags(table, "in_service", True)
    is_uncertain = is_used & among(name, table, plants)
    is_fixed = is_used & ~is_uncertain & ~controllable(net, name)
    flagged = is_uncertain & flags(table, "controllable", False)
    findings.assume(name, table.index[flagged], "has samples, so it is not dispatched although controllable is True")
    if not (is_uncertain | is_fixed).any():
        return
    has_cost = _priced(net, name, options)
    if name == "gen" and options.objective != "redispatch":
        has_cost &= ~is_fixed  # As in pandapower's OPF, a fixed gen's cost counts.
    offers = {"its cost row": has_cost, "its offer of reserve": _has_any(table, (*RESERVE_PRICES, "max_reserve_mw"))}
    for what, is_given in offers.items():
        fixed = f"is fixed, so {what} is not used; controllable=True would dispatch it"
        findings.assume(name, table.index[is_given & is_fixed], fixed)
        findings.assume(name, table.index[is_given & is_uncertain], f"has samples, so {what} is not used")


def _note_link_costs(net: Net, controls: Collection[Key], options: Options, findings: Findings) -> None:
    if not len(net.dcline):
        return
    has_cost = _priced(net, "dcline", options) & flags(net.dcline, "in_service", True)
    is_free = among("dcline", net.dcline, controls)
    findings.assume("dcline", net.dcline.index[has_cost & ~is_free], "its cost row is not used")
    moved = Message(
        "its cost row is not used, so the dispatch moves it for free. To weigh that cost, leave it out of ",
        Setting("controls"),
        " and compare values of p_mw",
    )
    findings.assume("dcline", net.dcline.index[has_cost & is_free], moved, warn=True)


def _note_flags(net: Net, controls: Collection[Key], findings: Findings) -> None:
    for name in REQUIRED:
        table = net[name]
        if name in INJECTION_SIGN or "controllable" not in table:
            continue
        is_used = flags(table, "in_service", True)
        is_free = among(name, table, controls)
        advice = Message("only ", Setting("controls"), " frees it") if name in CONTROL_TABLES else "it stays as it is"
        flagged = table.index[is_used & ~is_free & flags(table, "controllable", False)]
        findings.assume(name, flagged, Message("controllable is not used; ", advice))
        barred = table.index[is_free & ~flags(table, "controllable", True)]
        freed = Message("controllable=False is not used; to hold it, leave it out of ", Setting("controls"))
        findings.assume(name, barred, freed, warn=True)
    weighted = net.gen.index[flags(net.gen, "in_service", True) & _has_any(net.gen, ["slack_weight"])]
    findings.assume("gen", weighted, "slack_weight is not used as its participation, which the dispatch chooses")


def _note_options(net: Net, options: Options, findings: Findings) -> None:
    if options.step_minutes not in (None, Options.step_minutes) and not flags(net.storage, "in_service", True).any():
        findings.assume("option", [option("step_minutes")], "no effect without storage")
    if isinstance(options.nminus1_cases, dict) and not options.nminus1_cases:
        is_given = [bool(options.curative), options.islanding != Options.islanding]
        given = [option(name) for name in compress(("curative", "islanding"), is_given)]
        findings.assume("option", given, "no effect without outages")
