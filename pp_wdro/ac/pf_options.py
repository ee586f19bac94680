"""What becomes of each entry of `net.user_pf_options` in our AC flows. `runpp` sees only those that are kept."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.grid.tables import Findings, Net
from pp_wdro.options.checked import is_number

TABLE = "user_pf_options"
MOST_ITERATIONS = 30
# pandapower compares tolerance_mva with a mismatch in per unit, so the true tolerance is sn_mva times as large.
_LOOSEST_TOLERANCE_MVA = 1e-4


class Kept(NamedTuple):
    accepts: Callable[[Any], bool]
    expected: str


class Overridden(NamedTuple):
    harmless: tuple[Any, ...]  # the values that need no note, since they say what we do anyway
    instead: str
    changes_flows: bool = False  # which is worth a warning


def _is_among(value: Any, choices: tuple[Any, ...]) -> bool:
    return np.isscalar(value) and value in choices


def _one_of(*choices: Any) -> Kept:
    return Kept(lambda value: _is_among(value, choices), " or ".join(map(repr, choices)))


def _is_amount(value: Any) -> bool:
    return is_number(value, lambda number: 0 <= number < np.inf)


_FLAG = _one_of(True, False)
_AMOUNT = Kept(_is_amount, "a number of at least 0")
KEPT = {
    "trafo_model": _one_of("t", "pi"),
    "trafo_loading": _one_of("current", "power"),
    "trafo3w_losses": _one_of("hv", "mv", "lv", "star"),
    "switch_rx_ratio": _AMOUNT,
    "neglect_open_switch_branches": _FLAG,
    "voltage_depend_loads": _FLAG,
    "enforce_q_lims": _FLAG,
    "delta_q": _AMOUNT,
    "delta": _AMOUNT,  # pandapower's inner name for delta_q
    "consider_line_temperature": _FLAG,
    "tdpf": _FLAG,
    "tdpf_update_r_theta": _FLAG,
    "tdpf_delay_s": _AMOUNT,
    "numba": _FLAG,
}

_OWN_START = "every flow starts afresh"
_IDLE = "it has no bearing on the solution"
_INTERNAL = "runpp sets that itself"
_FOR_CONTINGENCIES = "only run_contingency reads it"
OVERRIDDEN = {
    "distributed_slack": Overridden((False,), "units keep their setpoints, and each island has one slack", True),
    "enforce_p_lims": Overridden((False,), "a fixed p_mw counts in full, even beyond min_p_mw or max_p_mw", True),
    "calculate_voltage_angles": Overridden((True,), "phase shifts always count"),
    "run_control": Overridden((False,), "controllers do not run"),
    "check_connectivity": Overridden((True,), "what has no path to a slack is always left out"),
    "only_v_results": Overridden((False,), "the branch flows are needed too"),
    "algorithm": Overridden(("nr",), "Newton-Raphson solves every flow"),
    "max_iteration": Overridden(("auto", MOST_ITERATIONS), f"a flow gets at least {MOST_ITERATIONS} iterations"),
    "tolerance_mva": Overridden((1e-8,), "it is too loose to prove a limit, so runpp's default holds"),
    "init": Overridden(("auto",), _OWN_START),
    "init_vm_pu": Overridden(("auto",), _OWN_START),
    "init_va_degree": Overridden(("auto",), _OWN_START),
    "init_results": Overridden((False,), _OWN_START),
    "recycle": Overridden((False,), _OWN_START),
    "lightsim2grid": Overridden(("auto", False), "runpp uses pandapower's own solver"),
    "v_debug": Overridden((False,), _IDLE),
    "use_umfpack": Overridden((True,), _IDLE),
    "permc_spec": Overridden((), _IDLE),
    "copy_constraints_to_ppc": Overridden((False,), _IDLE),
    "ac": Overridden((True,), _INTERNAL),
    "mode": Overridden(("pf",), _INTERNAL),
    "p_lim_default": Overridden((1e9,), _INTERNAL),
    "q_lim_default": Overridden((1e9,), _INTERNAL, True),
    "pf_options": Overridden((), _FOR_CONTINGENCIES),
    "pf_options_nminus1": Overridden((), _FOR_CONTINGENCIES),
}
_UNKNOWN = Overridden((), "it is no known option of runpp", True)


def kept_options(net: Net, findings: Findings) -> dict[str, Any]:
    """Each of the others gets a note, and a value that cannot be used is a fault."""
    kept = {}
    for name, value in (net.get(TABLE) or {}).items():
        if pd.isna(value) is True:  # As a workbook gives back None.
            continue
        if name in KEPT:
            if KEPT[name].accepts(value):
                kept[name] = value
            else:
                findings.add(f"expected {KEPT[name].expected}, got {value!r}", TABLE, name)
        elif _helps_to_converge(net, name, value):
            kept[name] = value
        else:
            rule = OVERRIDDEN.get(name, _UNKNOWN)
            if not _is_among(value, rule.harmless):
                findings.assume(TABLE, [name], f"not used in the AC flows: {rule.instead}", rule.changes_flows)
    # True is the default, but in user_pf_options it skips pandapower's check that numba is installed.
    if kept.get("numba"):
        del kept["numba"]
    return kept


def _helps_to_converge(net: Net, name: str, value: Any) -> bool:
    """Some nets need these values of two options that are otherwise overridden."""
    if name == "tolerance_mva":
        return is_number(value, lambda tolerance: 0 < tolerance * net.sn_mva <= _LOOSEST_TOLERANCE_MVA)
    return name == "init" and _is_among(value, ("flat", "dc"))
