"""The loadings and limits of a stored dispatch, for the branch chart and the map."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_wdro.ac.loop import AIMED_INSIDE
from pp_wdro.grid.checks import require_net
from pp_wdro.grid.power_flow import FLOW_RESULTS, dc_network, scratch_copy
from pp_wdro.grid.ratings import read_ratings
from pp_wdro.grid.tables import Findings, Net, numbers, table_of
from pp_wdro.results.security import WORST_TEMPORARY
from pp_wdro.validation.stored import require_current, stored_options

_TOLERANCE_PERCENT = 1e-3
# With ac=True a dispatch aims a little inside its limits, and its last round lands near that.
_AC_SHARE_AT_LIMIT = 1 - 2 * AIMED_INSIDE


def branch_table(net: Net) -> pd.DataFrame:
    """A row for each energised branch with a rating, by (element, index), the nearest to its limit first.

    `worst`, `forecast`, `normal` and `emergency` are in percent. `at_limit` and `over` hold the worst loading against
    the limit of the state that it occurs in. `at_once` and `temporary` are the loading and the limit until the operator
    has acted; without a curative stage they are NaN. `limit` is that of the worst state, and `share` is the largest
    share of any of its limits that the branch uses.
    """
    require_net(net)
    net = require_current(net)
    network = dc_network(scratch_copy(net))
    curative = stored_options(net).curative
    ratings = read_ratings(net, network, Findings(), curative)
    values = np.full((len(network.index), 5), np.nan)
    for element, (name, column, _) in FLOW_RESULTS.items():
        if len(rows := np.flatnonzero(network.element == element)):
            results = net[name].reindex(network.index[rows])
            intact = results["worst_element"] == "intact"
            worst, overload = numbers(results, "worst_loading_percent"), numbers(results, "overload_mw", 0.0)
            at_once = numbers(results, WORST_TEMPORARY)
            values[rows] = np.column_stack([worst, results[column].abs(), intact, overload, at_once])
    rated = np.isfinite(ratings.nominal) & np.isfinite(values[:, 0])
    (worst, flow_mw, intact, overload, at_once), percent = values[rated].T, 100 / ratings.nominal[rated]
    columns = {
        "element": [table_of(element) for element in network.element[rated]],
        "index": network.index[rated],
        "worst": worst,
        # From MW, like the worst loading. pandapower's own figure is a current, and an impedance has none.
        "forecast": flow_mw * percent,
        "normal": ratings.normal[rated] * percent,
        "emergency": ratings.emergency[rated] * percent,
        "at_once": at_once if curative else np.nan,
        "temporary": ratings.temporary[rated] * percent if curative else np.nan,
        "intact": intact,
        "overload": overload,
    }
    # A three-winding transformer shows its worst winding.
    table = pd.DataFrame(columns).groupby(["element", "index"]).max()
    limit = table["normal"].where(table.pop("intact") > 0, table["emergency"])
    excess = np.maximum(table["worst"] - limit, table["forecast"] - table["normal"])
    excess = np.fmax(excess, table["at_once"] - table["temporary"])
    over = (excess > _TOLERANCE_PERCENT) | (table.pop("overload") > 0)
    share = np.maximum(table["worst"] / limit, table["forecast"] / table["normal"])
    share = np.fmax(share, table["at_once"] / table["temporary"])
    is_ac = bool(net.res_scdispatch.iloc[0].get("ac", False))
    at_limit = share >= _AC_SHARE_AT_LIMIT if is_ac else excess.abs() <= _TOLERANCE_PERCENT
    table = table.assign(limit=limit, share=share, at_limit=at_limit & ~over, over=over)
    return table.iloc[np.lexsort((-table["forecast"], -share.round(6)))]
