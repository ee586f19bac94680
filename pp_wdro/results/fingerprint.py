"""Checksums that tell whether a stored dispatch still belongs to its net. They survive rounding in JSON and Excel.

Stored nets hold these numbers, so the formula and the lists of columns change only with the format version.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pp_wdro.grid.tables import INJECTION_SIGN, Net, controllable, numbers

_TABLES = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "dcline", "switch", "ward", "xward", "shunt", "motor"),
    *("ext_grid", "gen", "sgen", "load", "storage"),
)
_NUMBERS = frozenset(
    """
    bus from_bus to_bus hv_bus mv_bus lv_bus element in_service closed controllable slack parallel df step vn_kv
    length_km x_ohm_per_km x_ohm z_ohm xft_pu max_i_ka sn_mva sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv
    vk_percent vkr_percent vk_hv_percent vk_mv_percent vk_lv_percent shift_degree shift_mv_degree shift_lv_degree
    tap_pos tap_neutral tap_step_percent tap_step_degree tap2_pos p_mw ps_mw pz_mw pn_mech_mw scaling loading_percent
    efficiency_percent loss_percent loss_mw min_p_mw max_p_mw max_reserve_mw max_loading_percent
    max_loading_percent_nminus1 max_loading_nminus1_percent
    """.split()  # noqa: SIM905
)
_WORDS = frozenset(("et", "tap_side", "tap_changer_type"))
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def fingerprint(net: Net, results: Mapping[str, pd.DataFrame], plants: pd.DataFrame) -> pd.DataFrame:
    """A checksum for each column that the security of a dispatch rests on, and for its setpoints."""
    rows = []
    for name in (name for name in _TABLES if len(net[name])):
        table = net[name]
        weights = _weights(table)
        for column in (column for column in table.columns if column in _NUMBERS or column in _WORDS):
            values = _word_codes(table[column]) if column in _WORDS else numbers(table, column)
            if column in ("p_mw", "scaling") and name in INJECTION_SIGN:
                # The dispatch replaces these, so users may copy its setpoints over them.
                uncertain = table.index.isin(plants["element_index"].to_numpy()[plants["element"].to_numpy() == name])
                values = np.where(controllable(net, name) & ~uncertain, np.nan, values)
            rows.append((name, column, _checksum(values, weights)))
        if name in INJECTION_SIGN:
            written = results[f"res_{name}"]
            rows.append((f"res_{name}", "p_mw", _checksum(numbers(written, "p_mw"), _weights(written))))
    return pd.DataFrame(rows, columns=["table", "column", "checksum"])


def differences(stored: pd.DataFrame, present: pd.DataFrame) -> list[str]:
    old, new = (
        dict(zip(frame["table"] + "." + frame["column"], frame["checksum"], strict=True)) for frame in (stored, present)
    )
    return [k for k in old | new if not math.isclose(old.get(k, 0), new.get(k, 0), rel_tol=1e-12, abs_tol=1e-8)]


def _weights(table: pd.DataFrame) -> np.ndarray:
    """They follow the index, not the order of the rows."""
    return 1 + (table.index.to_numpy(dtype=float) * _GOLDEN_RATIO) ** 2 % 1


def _checksum(values: np.ndarray, weights: np.ndarray) -> float:
    """A gap, an infinity and a missing column all count as nothing: JSON does not tell them apart."""
    known = np.isfinite(values)
    return float((np.arcsinh(values[known]) + _GOLDEN_RATIO) @ weights[known])


def _word_codes(column: pd.Series) -> np.ndarray:
    is_word = [isinstance(word, str) and word not in ("", "nan", "None", "<NA>") for word in column]
    return np.array([zlib.crc32(w.encode()) % 1000 if ok else np.nan for w, ok in zip(column, is_word, strict=True)])
