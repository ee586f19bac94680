"""The net as a call found it, which a result or an error keeps for its report."""

from __future__ import annotations

import copy
import pickle
import zlib
from typing import Any

import pandapower as pp
import pandas as pd

from pp_wdro.ac.corrections import LOSSES, OFFSETS
from pp_wdro.grid.checks import REQUIRED
from pp_wdro.grid.element_lists import BRANCH_TABLES
from pp_wdro.grid.tables import INJECTION_SIGN, Net

# All that the model and its checksums read, but for the costs. Controllers, profiles and users' own tables stay out.
_TABLES = (
    *REQUIRED,
    *("group", "flowgate", "svc", "ssc", "q_capability_curve_table"),
    *("characteristic", "trafo_characteristic_table", "shunt_characteristic_table"),
)
_VALUES = ("name", "sn_mva", "f_hz", "user_pf_options")
# Not res_participation, which can be the largest by far. The result holds it already.
_RESULT_TABLES = (
    *(f"res_{name}" for name in (*INJECTION_SIGN, *BRANCH_TABLES)),
    *("res_contingency", "res_uncertainty", "res_actions", "res_controls", "res_flowgate", LOSSES, OFFSETS),
    *("res_scdispatch", "res_scdispatch_checksums"),
)
_RESULT_VALUES = ("res_cost", "OPF_converged")
# Their cells are lists and objects, which a copy of the table would share.
_NESTED_TABLES = ("group", "characteristic")


class NetSnapshot:
    """Copies of the tables that have rows, so it costs little. It is compressed only when it is pickled."""

    def __init__(self, net: Net, with_results: bool = False) -> None:
        values = (*_VALUES, *_RESULT_VALUES) if with_results else _VALUES
        tables = (*_TABLES, *_RESULT_TABLES) if with_results else _TABLES
        self._entries = {name: copy.copy(net[name]) for name in values if name in net}
        for name in tables:
            table = net.get(name)
            if isinstance(table, pd.DataFrame) and len(table):
                self._entries[name] = table.map(copy.deepcopy) if name in _NESTED_TABLES else table.copy()

    def net(self) -> Net:
        """It shares its tables with the snapshot, so it must only be read."""
        net = pp.create_empty_network()
        net.update(self._entries)
        return net

    def __getstate__(self) -> bytes:
        entries = {name: _portable(value) for name, value in self._entries.items()}
        return zlib.compress(pickle.dumps(entries), level=1)

    def __setstate__(self, state: bytes) -> None:
        self._entries = pickle.loads(zlib.decompress(state))


def _portable(value: Any) -> Any:
    """A user's column may hold anything, even functions. What cannot be pickled travels as text."""
    if _can_pickle(value):
        return value
    if not isinstance(value, pd.DataFrame):
        return str(value)
    return pd.DataFrame({name: cells if _can_pickle(cells) else cells.map(str) for name, cells in value.items()})


def _can_pickle(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except Exception:  # Each class raises what it likes.
        return False
    return True
