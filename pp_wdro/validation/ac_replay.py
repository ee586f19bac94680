"""Replay a dispatch and its worst states through pandapower's AC power flow."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_wdro.arrays import Floats
from pp_wdro.dispatch.flows import SIGNS, Flows
from pp_wdro.dispatch.loading import WorstLoading
from pp_wdro.grid.model import INTACT, GridModel
from pp_wdro.grid.operating_point import net_at
from pp_wdro.grid.power_flow import quiet_pandapower
from pp_wdro.grid.tables import INJECTION_SIGN, Key, Net, numbers, table_of

WORST_STATES = 10
_TOLERANCE = 1e-6
_COLUMNS = [
    *("outage_element", "outage_index", "sample", "converged", "dc_loading_percent", "max_loading_percent"),
    *("element", "element_index", "overloads", "min_vm_pu", "max_vm_pu", "voltage_violations", "losses_mw", "failure"),
]


def ac_cases(net: Net, model: GridModel, flows: Sequence[Flows], forecast: Floats, samples: Floats) -> pd.DataFrame:
    """The forecast (sample −1), and each island's most loaded states at the sample that is worst for them."""
    at_forecast = [
        np.abs(own.at_forecast) / model.ratings.nominal[island.branches]
        for island, own in zip(model.zones, flows, strict=True)
    ]
    cases = [(0, 0, -1, 100 * float(np.concatenate(at_forecast).max(initial=0.0)))]
    cases += [
        (number, *case) for number, own in enumerate(flows) for case in _worst_states(model, number, own, samples)
    ]
    rows = []
    for number, state, sample, dc_percent in cases:
        outage = model.outage_key(model.zones[number], state)
        outputs = _outputs(model, flows, number, state, forecast if sample < 0 else samples[sample])
        scratch = net_at(net, model, outputs, None if outage == INTACT else outage)
        failure = _run_ac(scratch)
        report = [np.nan, None, -1, *[np.nan] * 5] if failure else _report(scratch, model, outage != INTACT)
        rows.append((*outage, sample, not failure, dc_percent, *report, failure))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _worst_states(model: GridModel, number: int, flows: Flows, samples: Floats) -> Iterator[tuple[int, int, float]]:
    problem, nominal = flows.problem, model.ratings.nominal[model.zones[number].branches]
    by_state = WorstLoading(flows, nominal).by_state
    for state in dict.fromkeys([0, *np.argsort(-by_state, kind="stable")[:WORST_STATES].tolist()]):
        if len(alive := np.repeat(np.setdiff1d(problem.rated, problem.states.dead[state]), 2)):
            states, signs = np.full(len(alive), state), np.tile(SIGNS, len(alive) // 2)
            worst = [np.argmax(flows.maximum(alive, states, signs) / nominal[alive])]
            direction = flows.affine(alive[worst], states[worst], signs[worst])[1][0]
            heights = (samples - flows.outcomes.forecast) @ direction
            yield state, int(heights.argmax()) if heights.max() >= 0 else -1, 100 * float(by_state[state])


def _outputs(model: GridModel, flows: Sequence[Flows], struck: int, state: int, outcome: Floats) -> pd.Series:
    outputs: dict[Key, float] = dict(zip(model.plant_keys, outcome.tolist(), strict=True))
    for number, (island, own) in enumerate(zip(model.zones, flows, strict=True)):
        policies, p = own.policies, own.p.copy()
        row = policies.row[state] if number == struck else 0
        shortfall = (own.outcomes.forecast - outcome) @ own.problem.plant_sign
        p[policies.units] += policies.alpha[row] * shortfall + policies.delta[row]
        outputs.update({key: INJECTION_SIGN[key[0]] * mw for key, mw in zip(island.unit_keys, p, strict=True)})
    return pd.Series(outputs)


def _run_ac(scratch: Net) -> str | None:
    """Why there is no AC solution, if there is none. The slack takes the losses."""
    try:
        with quiet_pandapower():
            pp.runpp(scratch, max_iteration=30)
    except Exception as error:  # AC data that the DC model never read can fail in any way.
        return f"{type(error).__name__}: {error}"
    return None


def _report(scratch: Net, model: GridModel, after_outage: bool) -> list[Any]:
    loadings = pd.concat({name: scratch[f"res_{name}"]["loading_percent"] for name in ("line", "trafo", "trafo3w")})
    loadings = loadings.astype(float)
    loadings = loadings[np.isfinite(loadings)]
    worst = [loadings.max(), *loadings.idxmax()] if len(loadings) else [np.nan, None, -1]
    overloads = int((loadings > _limits_percent(model, after_outage).reindex(loadings.index) + _TOLERANCE).sum())
    voltage, low, high = scratch.res_bus["vm_pu"], numbers(scratch.bus, "min_vm_pu"), numbers(scratch.bus, "max_vm_pu")
    outside = int(((voltage < low - _TOLERANCE) | (voltage > high + _TOLERANCE)).sum())
    losses = sum(scratch[f"res_{name}"]["pl_mw"].sum() for name in ("line", "trafo", "trafo3w", "impedance"))
    return [*worst, overloads, voltage.min(), voltage.max(), outside, losses]


def _limits_percent(model: GridModel, after_outage: bool) -> pd.Series:
    ratings, rated = model.ratings, np.isfinite(model.ratings.nominal)
    percent = 100 * (ratings.emergency if after_outage else ratings.normal)[rated] / ratings.nominal[rated]
    tables = [table_of(element) for element in model.network.element[rated]]
    limits = pd.Series(percent, pd.MultiIndex.from_arrays([tables, model.network.index[rated]]))
    return limits[~limits.index.duplicated()]
