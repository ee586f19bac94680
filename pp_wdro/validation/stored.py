"""Read a dispatch back from a net's result tables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_wdro.advice import Detail, Message
from pp_wdro.arrays import Floats
from pp_wdro.dispatch.policies import Policies
from pp_wdro.errors import InputError, listing
from pp_wdro.grid.model import GridModel, Zone
from pp_wdro.grid.power_flow import shallow_copy
from pp_wdro.grid.tables import INJECTION_SIGN, Key, Net, numbers
from pp_wdro.results.fingerprint import differences, fingerprint
from pp_wdro.results.frames import RESERVE_COLUMNS
from pp_wdro.results.net_tables import FORMAT_VERSION
from pp_wdro.results.security import WITH_POLICY

# pandapower's Excel writer leaves out a table with no rows, so these may be absent.
_COLUMNS = {
    "res_contingency": ("element", "element_index", "status"),
    "res_uncertainty": ("element", "element_index", "p_mw", "cap_mw"),
    "res_participation": (
        *("outage_element", "outage_index", "element", "element_index", "participation", "redispatch_mw"),
    ),
}
_DISPATCH = Detail("dispatch", "run_scdispatch")
_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class StoredIsland:
    p: Floats
    reserves: Floats  # units by products
    policies: Policies


def require_current(net: Net) -> Net:
    """The dispatch must be whole, and fit the net as it is now. Returns the net with its empty tables restored."""
    summaries, checksums = net.get("res_scdispatch"), net.get("res_scdispatch_checksums")
    if not isinstance(summaries, pd.DataFrame) or not isinstance(checksums, pd.DataFrame) or summaries.empty:
        raise InputError(Message("the net holds no dispatch: call ", _DISPATCH, " first"))
    summary = summaries.iloc[0]
    if summary["format_version"] > FORMAT_VERSION:
        raise InputError(f"the dispatch is stored in format {summary['format_version']}, which needs a newer pp_wdro")
    if not net.get("OPF_converged") or not np.isclose(net.get("res_cost", np.nan), summary["cost"], rtol=1e-12):
        raise _needs_new_dispatch("the dispatch is stale: a power flow, an OPF or a failed dispatch has run since")
    whole = shallow_copy(net)
    for name, columns in _COLUMNS.items():
        if not isinstance(net.get(name), pd.DataFrame) or not len(net[name]):
            whole[name] = pd.DataFrame(columns=list(columns))
        elif lost := [column for column in columns if column not in net[name]]:
            raise _needs_new_dispatch(f"the dispatch is stale: {name} has lost {listing(lost)}")
    if changed := differences(checksums, fingerprint(net, whole)):
        raise _needs_new_dispatch(f"the dispatch is stale: {listing(changed)} changed after it was made")
    return whole


def _needs_new_dispatch(reason: str) -> InputError:
    return InputError(Message(reason, ". Call ", _DISPATCH, " again"))


def keys_of(table: pd.DataFrame) -> list[Key]:
    return list(zip(table["element"].tolist(), table["element_index"].astype(int).tolist(), strict=True))


def stored_outages(net: Net) -> dict[str, dict[str, list[int]]]:
    """The outages that have a policy, in the form of `nminus1_cases`."""
    cases: dict[str, dict[str, list[int]]] = {}
    for element, index in keys_of(net.res_contingency[net.res_contingency["status"].isin(WITH_POLICY)]):
        cases.setdefault(element, {"index": []})["index"].append(index)
    return cases


def stored_island(net: Net, model: GridModel, island: Zone) -> StoredIsland:
    columns = ["p_mw", *RESERVE_COLUMNS, "participation"]
    values = np.empty((len(island.unit_keys), len(columns)))
    for name in {name for name, _ in island.unit_keys}:
        units = [unit for unit, key in enumerate(island.unit_keys) if key[0] == name]
        table = net[f"res_{name}"].reindex([island.unit_keys[unit][1] for unit in units])
        values[units] = np.column_stack([numbers(table, column) for column in columns])
        values[units, 0] *= INJECTION_SIGN[name]
        if not np.isfinite(values[units]).all():
            raise _needs_new_dispatch(f"the dispatch is stale: res_{name} has lost its reserves or participation")
    p = values[:, 0]
    return StoredIsland(p, values[:, 1:5], _policies(net["res_participation"], model, island, p, values[:, 5]))


def _policies(table: pd.DataFrame, model: GridModel, island: Zone, p: Floats, intact_alpha: Floats) -> Policies:
    lost = island.problem.states.lost
    states = pd.MultiIndex.from_tuples([model.outage_key(island, state) for state in range(len(lost))])
    state = states.get_indexer(pd.MultiIndex.from_frame(table[["outage_element", "outage_index"]]))
    unit = pd.MultiIndex.from_tuples(island.unit_keys).get_indexer(
        pd.MultiIndex.from_frame(table[["element", "element_index"]])
    )
    here = (state > 0) & (unit >= 0)
    own = np.union1d(0, state[here])
    row = np.zeros(len(lost), dtype=int)
    row[own] = np.arange(len(own))
    alpha, delta = np.tile(intact_alpha, (len(own), 1)), np.zeros((len(own), len(p)))
    alpha[row[state[here]], unit[here]] = numbers(table, "participation")[here]
    delta[row[state[here]], unit[here]] = numbers(table, "redispatch_mw")[here]

    losing, slot = np.nonzero(lost >= 0)
    gone = lost[losing, slot]
    broken = ~(np.abs(alpha.sum(axis=1) - 1) + np.abs(delta.sum(axis=1)) <= _TOLERANCE)[row]
    broken[losing[np.abs(delta[row[losing], gone] + p[gone]) > _TOLERANCE]] = True
    broken[losing[np.abs(alpha[row[losing], gone]) > _TOLERANCE]] = True
    if broken.any():
        names = listing("{} {}".format(*key) for key in states[broken]).replace("intact -1", "the intact grid")
        raise _needs_new_dispatch(f"the stored policies do not balance the grid for {names}, so they were altered")
    delta[row[losing], gone] = 0.0
    responsive = np.flatnonzero(alpha.any(axis=0) | delta.any(axis=0))
    return Policies(responsive, row, alpha[:, responsive], delta[:, responsive])
