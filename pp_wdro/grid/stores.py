"""The stores of a plan: the energy of those that it dispatches, and a warning of fixed ones that run out."""

from __future__ import annotations

import numpy as np

from pp_wdro.base.arrays import Floats
from pp_wdro.base.tolerances import VIOLATION_MW
from pp_wdro.grid.commitment import add_faults
from pp_wdro.grid.fleet_by_steps import FleetBySteps
from pp_wdro.grid.storage import energy_gains, energy_range
from pp_wdro.grid.tables import Findings, Key, setpoints
from pp_wdro.horizon.data import Stores


def read_stores(steps: FleetBySteps, hours: Floats, joins_stores: bool, findings: Findings) -> tuple[list[Key], Stores]:
    """Those that are dispatched in any step. Tables are steps by them."""
    is_store = np.array([name == "storage" for name, _ in steps.keys]) & steps.dispatchable.any(axis=0) & joins_stores
    keys = steps.chosen_keys(is_store)
    scheduled_mw = _scheduled_injections(steps)
    if joins_stores:
        _warn_of_fixed_stores(steps, hours, scheduled_mw, keys, findings)

    def column(name: str, default: float = np.nan) -> Floats:
        return steps.column(name, default)[:, is_store]

    most, least = column("max_e_mwh"), column("min_e_mwh", 0.0)
    first_percent = column("soc_percent")[0]
    end_percent = column("soc_end_percent")[-1]
    for name, percent in (("soc_percent", first_percent), ("soc_end_percent", end_percent)):
        add_faults(findings, keys, (percent < 0) | (percent > 100), "must be 0 to 100", name)
    add_faults(findings, keys, np.any(most < np.maximum(least, 0), axis=0), "is below min_e_mwh", "max_e_mwh")
    is_known = np.isfinite(most).all(axis=0) & ~np.isnan(first_percent)
    unknown = [index for (_, index), known in zip(keys, is_known, strict=True) if not known]
    findings.assume("storage", unknown, "no soc_percent or max_e_mwh, so its energy sets no limit", warn=True)

    chosen = np.flatnonzero(is_store)[is_known]
    rows = steps.nets[0].storage.index.get_indexer([index for _, index in steps.chosen_keys(chosen)])
    initial, least, most = (each[..., rows] for each in energy_range([net.storage for net in steps.nets]))
    end = np.where(np.isnan(end_percent[is_known]), initial, most[-1] * end_percent[is_known] / 100)
    fixed_mw = np.where(steps.part[:, chosen] < 0, scheduled_mw[:, rows], 0.0)
    charge_efficiency = column("charge_efficiency", 1.0)[:, is_known]
    # No step can move more than the store holds, which stands in for a missing limit.
    full_power = np.maximum(most.max(axis=0, initial=0.0), initial) / hours[:, None]
    stores = Stores(
        part=steps.part[:, chosen],
        unit=steps.unit[:, chosen],
        least_mwh=least,
        most_mwh=most,
        charge_efficiency=charge_efficiency,
        discharge_efficiency=column("discharge_efficiency", 1.0)[:, is_known],
        most_charge_mw=_finite(np.maximum(-steps.p_min[:, chosen] - fixed_mw, 0.0), full_power / charge_efficiency),
        most_discharge_mw=_finite(np.maximum(steps.p_max[:, chosen] + fixed_mw, 0.0), full_power),
        fixed_mw=fixed_mw,
        initial_mwh=initial,
        end_mwh=end,
    )
    return steps.chosen_keys(chosen), stores


def _scheduled_injections(steps: FleetBySteps) -> Floats:
    """Steps by the rows of net.storage: what each gives if it is not dispatched."""
    by_step = zip(steps.nets, steps.models, strict=True)
    return np.array(
        [np.where(model.network.energised(net.storage), -setpoints(net.storage), 0.0) for net, model in by_step]
    )


def _warn_of_fixed_stores(
    steps: FleetBySteps, hours: Floats, injections: Floats, dispatched: list[Key], findings: Findings
) -> None:
    """Like a single dispatch, a plan takes their schedules as given."""
    tables = [net.storage for net in steps.nets]
    initial, least, most = energy_range(tables)
    energy = initial + energy_gains(tables, hours, -injections).cumsum(axis=0)
    runs_out = ((energy < least - VIOLATION_MW) | (energy > most + VIOLATION_MW)).any(axis=0)
    is_fixed = ~tables[0].index.isin([index for _, index in dispatched])
    consequence = (
        "its energy cannot sustain its p_mw through all steps, but the plan counts on that. "
        "Correct p_mw or soc_percent, or set controllable=True"
    )
    findings.assume("storage", tables[0].index[is_fixed & runs_out], consequence, warn=True)


def _finite(limit: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isfinite(limit), limit, otherwise)
