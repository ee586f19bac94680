"""`runpp` on a scratch copy of a net that is ready for AC."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandapower as pp
import pandas as pd

from pp_wdro.ac.elements import COMPENSATOR_TABLES, in_service
from pp_wdro.ac.pf_options import MOST_ITERATIONS
from pp_wdro.ac.voltage_loads import run_with_voltage_loads
from pp_wdro.base.arrays import Floats
from pp_wdro.grid.power_flow import quiet_pandapower
from pp_wdro.grid.slacks import Slacks
from pp_wdro.grid.tables import Net, flags, numbers

MOST_SHARINGS = 20
_MOST_ITERATIONS_WITH_TDPF = 200  # pandapower converges only linearly on the temperatures.
_MOST_STAND_INS = 10
_REACTIVE_TOLERANCE_MVAR = 1e-4


def run_ac(scratch: Net, slacks: Slacks | None = None) -> str | None:
    """Why there is no AC solution, if there is none."""
    try:
        with quiet_pandapower():
            run_with_voltage_loads(scratch, _runpp)
            if slacks is not None and scratch.user_pf_options.get("enforce_q_lims"):
                _hold_stand_ins_to_their_limits(scratch, slacks.stand_ins.values())
    except MemoryError:
        raise
    except Exception as error:  # Near a collapse, pandapower can fail in any way.
        return f"{type(error).__name__}: {error}"
    for grid, gen in slacks.gen_of_grid.items() if slacks else ():
        scratch.res_ext_grid.loc[grid, ["p_mw", "q_mvar"]] = scratch.res_gen.loc[gen, ["p_mw", "q_mvar"]]
    return None


def sharing_tolerance_mw(ratings_mw: Floats) -> float:
    """How much of the losses a stand-in for the slack may keep. It must not show in the smallest branch's loading."""
    return float(np.clip(1e-5 * ratings_mw.min(initial=np.inf), 1e-7, 1e-3))


def _runpp(scratch: Net) -> None:
    options = scratch.user_pf_options
    start = {}
    has_compensators = any(in_service(scratch[name]).any() for name in COMPENSATOR_TABLES)
    if has_compensators and "init" not in options:
        _put_dc_angles_in_results(scratch)
        start["init_va_degree"] = "results"
    iterations = _MOST_ITERATIONS_WITH_TDPF if options.get("tdpf") else MOST_ITERATIONS
    # Left to itself, pandapower would use lightsim2grid, whose answers this is meant to check.
    pp.runpp(scratch, max_iteration=iterations, lightsim2grid=False, voltage_depend_loads=False, **start)


def _put_dc_angles_in_results(scratch: Net) -> None:
    """pandapower starts a net with compensators flat. Behind a phase shift, that finds a false solution or none."""
    pp.rundcpp(scratch)
    scratch.res_ssc["va_internal_degree"] = scratch.res_bus["va_degree"].loc[scratch.ssc["bus"]].to_numpy()


def _hold_stand_ins_to_their_limits(scratch: Net, islands: Iterable[list[int]]) -> None:
    """pandapower holds no slack to its reactive limits, so one that passes them hands over to the gen with most room.

    `islands` lists the gens of each island whose slack only stands in for a lost one.
    """
    for gens in islands:
        low, high = _reactive_limits(scratch, scratch.gen.loc[gens])
        untried = np.ones(len(gens), dtype=bool)
        slack = 0
        while True:
            mvar = numbers(scratch.res_gen.loc[gens], "q_mvar")
            room = high - mvar if mvar[slack] > high[slack] else mvar - low
            if room[slack] > -_REACTIVE_TOLERANCE_MVAR:
                break
            untried[slack] = False
            room = np.where(untried, room, 0.0).round(3)
            if room.max() <= 0 or np.count_nonzero(~untried) == _MOST_STAND_INS:
                raise pp.LoadflowNotConverged("without the slack, the units lack the reactive power (enforce_q_lims)")
            slack = int(room.argmax())
            scratch.gen.loc[gens, "slack"] = np.arange(len(gens)) == slack
            run_with_voltage_loads(scratch, _runpp)


def _reactive_limits(scratch: Net, gens: pd.DataFrame) -> tuple[Floats, Floats]:
    """As `enforce_q_lims` reads them: a capability curve comes before the columns."""
    low = numbers(gens, "min_q_mvar", -np.inf)
    high = numbers(gens, "max_q_mvar", np.inf)
    if "q_capability_characteristic" in scratch:
        for row in np.flatnonzero(flags(gens, "reactive_capability_curve", False)):
            gen = gens.iloc[row]
            curves = scratch.q_capability_characteristic.loc[int(gen["id_q_capability_characteristic"])]
            for limits, column in ((low, "q_min_characteristic"), (high, "q_max_characteristic")):
                mvar = float(curves[column](gen["p_mw"]))
                limits[row] = limits[row] if np.isnan(mvar) else mvar
    options = scratch.user_pf_options
    allowance = options.get("delta", options.get("delta_q", 0.0))
    return low - allowance, high + allowance
