"""The branches and flowgates of one step, and the limits that bind."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_wdro.grid.element_lists import BRANCH_TABLES
from pp_wdro.grid.flowgate_table import TABLE as FLOWGATE
from pp_wdro.grid.flowgate_table import flowgate_table
from pp_wdro.grid.tables import Net, numbers, table_of
from pp_wdro.plotting.branch_table import branch_table
from pp_wdro.report.packing import Column, Packer, flaw, if_any, number, power, text
from pp_wdro.validation.stored import keys_of

AT_LIMIT, OVER_LIMIT = "at limit", "OVER limit"
STAGES = {"at_once": "before the moves", "after_actions": "after the moves"}
PRICE = "price_eur_per_mw"
_SAME_SHARE = 1e-5
_BINDING_KEYS = ["outage_element", "outage_index", "element", "element_index"]


def rated_branches(net: Net) -> pd.DataFrame:
    """`branch_table`, with each branch's overload and the outage that loads it most."""
    columns = ["worst_element", "worst_index", "overload_mw"]
    results = pd.concat({name: net[f"res_{name}"].reindex(columns=columns).astype(object) for name in BRANCH_TABLES})
    branches = branch_table(net)
    return branches.join(results.reindex(branches.index))


def branch_columns(packer: Packer, branches: pd.DataFrame) -> list[Column]:
    states = np.select([branches["over"], branches["at_limit"]], [OVER_LIMIT, AT_LIMIT], "")
    has_two_limits = (branches["normal"] != branches["emergency"]).any()
    return [
        packer.elements("Branch", branches.index),
        *if_any(text("state", "State", states)),
        number("forecast", "Intact, at the forecast, %", branches["forecast"]),
        *([number("normal", "Intact limit, %", branches["normal"])] if has_two_limits else []),
        number("worst", "Worst, %", branches["worst"]),
        number("limit", "Limit then, %", branches["limit"]),
        packer.outages("Worst outage", keys_of(branches, "worst_element", "worst_index")),
        *if_any(
            number("at_once", "Worst before the moves, %", branches["at_once"]),
            number("temporary", "Temporary limit, %", branches["temporary"]),
            flaw("overload_mw", "Overload, MW", branches["overload_mw"]),
        ),
        number("share", None, 100 * branches["share"], digits=0),
    ]


def flowgate_columns(packer: Packer, net: Net) -> list[Column]:
    if not len(net.get("res_flowgate", ())):
        return []
    results = net.res_flowgate.dropna(subset="p_mw")
    gates = flowgate_table(net).loc[results.index]
    ranges = []
    for suffix, state in (("", "intact"), ("_nminus1", "after outages")):
        for table, column, heading in (
            (gates, f"min_p_mw{suffix}", "Lower limit"),
            (results, f"lowest_mw{suffix}", "Lowest"),
            (results, f"highest_mw{suffix}", "Highest"),
            (gates, f"max_p_mw{suffix}", "Upper limit"),
        ):
            values = numbers(table, column)
            if np.isfinite(values).any():
                ranges.append(power(column, f"{heading} {state}, MW", values))
    return [
        packer.elements("Flowgate", [(FLOWGATE, index) for index in results.index.tolist()]),
        power("p_mw", "At the forecast, MW", results["p_mw"]),
        *ranges,
        packer.outages("Worst outage", keys_of(results, "worst_element", "worst_index")),
        *if_any(
            flaw("overload_mw", "Overload, MW", results["overload_mw"]),
            number("price", "One more MW saves", results[PRICE], digits=2),
        ),
    ]


def binding_limits(net: Net, branches: pd.DataFrame, priced: pd.DataFrame | None) -> pd.DataFrame:
    """A row for each limit and state: the `priced` ones of a dispatch, and each branch whose worst state meets it.

    A plan stores no prices of limits, so it has only the latter. The dearest come first.
    """
    # A branch can also be marked for another limit than that of its worst state.
    is_nearest = branches["worst"] / branches["limit"] >= np.minimum(branches["share"], 1) - _SAME_SHARE
    meets = branches[(branches["at_limit"] | branches["over"]) & is_nearest]
    names = {"worst_element": "outage_element", "worst_index": "outage_index", "index": "element_index"}
    limits = meets.reset_index().rename(columns=names)[_BINDING_KEYS].astype({"outage_index": int})
    if priced is not None and len(priced):
        limits = priced.assign(element=priced["element"].map(table_of)).merge(limits, how="outer", on=_BINDING_KEYS)
        limits = limits.sort_values(PRICE, ascending=False, kind="stable")

    # One overload is paid for in all states, so a limit that binds is exceeded by that much.
    gates = net.get("res_flowgate", pd.DataFrame())
    overloaded = {(FLOWGATE, index) for index in gates.index[numbers(gates, "overload_mw") > 0]}
    overloaded |= set(branches.index[branches["over"]])
    return limits.assign(state=[OVER_LIMIT if key in overloaded else None for key in keys_of(limits)])


def binding_columns(packer: Packer, limits: pd.DataFrame) -> list[Column]:
    return [
        packer.outages("Outage", keys_of(limits, "outage_element", "outage_index")),
        packer.elements("Limit of", keys_of(limits)),
        *if_any(
            text("state", "State", limits["state"]),
            text("stage", "When", [STAGES.get(stage) for stage in limits.get("stage", ())]),
            number("price", "One more MW saves", numbers(limits, PRICE), digits=2),
        ),
    ]
