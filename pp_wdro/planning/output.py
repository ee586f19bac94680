"""Each result column of a plan by step, keyed as pandapower's `OutputWriter` keys them."""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from pp_wdro.grid.tables import Net

# The columns that say what a row is about, in the tables whose index only counts rows that differ from step to step.
_ELEMENT = ["element", "element_index"]
_ROW_KEYS = {"res_contingency": _ELEMENT, "res_uncertainty": _ELEMENT, "res_controls": _ELEMENT}


class Output(Mapping[str, pd.DataFrame]):
    """`output["res_gen.p_mw"]` has a row for each step and a column for each gen. Each is built on demand."""

    def __init__(self, index: pd.Index, nets: Sequence[Net]) -> None:
        self._index = index
        self._nets = nets
        self._keys = dict.fromkeys(key for net in nets for key in _keys_of(net))

    def __getitem__(self, key: str) -> pd.DataFrame:
        if key not in self._keys:
            close = difflib.get_close_matches(str(key), self._keys, 1)
            raise KeyError(f"the plan has no output {key!r}" + (f"; did you mean {close[0]!r}?" if close else ""))
        name, _, column = key.partition(".")
        rows = {}
        for position, net in enumerate(self._nets):
            table = net.get(name)
            if table is not None and len(table) and column in table:
                rows[position] = (table.set_index(_ROW_KEYS[name]) if name in _ROW_KEYS else table)[column]
        return pd.concat(rows, axis=1, sort=False).T.reindex(range(len(self._nets))).set_axis(self._index)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __repr__(self) -> str:
        tables = dict.fromkeys(key.partition(".")[0] for key in self._keys)
        return f"{len(self)} outputs by step, from {', '.join(tables)}"


def _keys_of(net: Net) -> Iterator[str]:
    """Lists, such as that of the actions, have no column for each element. They are in each step's net."""
    for name, table in net.items():
        if not name.startswith("res_") or not isinstance(table, pd.DataFrame) or not len(table):
            continue
        if name.removeprefix("res_") in net or name in (*_ROW_KEYS, "res_scdispatch"):
            yield from (f"{name}.{column}" for column in table.columns if column not in _ROW_KEYS.get(name, ()))
