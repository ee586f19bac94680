"""The energy in the stores, and behind their reserves. In a step of h hours, with p = discharge − charge,

    Eₜ = Eₜ₋₁ + h (η_c · charge − discharge / η_d).

A store must be able to deliver every reserve that it has promised so far, and one outage's on top:

    Eₜ − (Σ_{s ≤ t} h UPₛ + h CONₜ) / η_d ≥ least          Eₜ + (Σ_{s ≤ t} h DOWNₛ + h CON_DOWNₜ) / η_d ≤ most.

A MW of response changes the energy by 1 / η_d at most, whether the store is charging or discharging. So both rows use
that. The sums are columns of their own, which keeps the rows short.

A linear program may charge and discharge at once, to burn power that is worth less than nothing. Where it does, a
whole-number column or a fixed direction forbids it.
"""

from __future__ import annotations

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.base.tolerances import CUT_MW
from pp_wdro.horizon.data import Horizon
from pp_wdro.horizon.sheet import Sheet
from pp_wdro.problem.units import CON, CON_DOWN, DOWN, UP

CHARGE, DISCHARGE, DISCHARGES = "charge", "discharge", "discharges"
TOO_EMPTY, TOO_FULL, END_LEVEL = "storage_empty", "storage_full", "storage_end"
# A store's direction in a step.
EITHER, ONLY_DISCHARGES, ONLY_CHARGES = 0, 1, -1


def add_storage(sheet: Sheet, horizon: Horizon, direction: Ints, is_whole: Bools) -> None:
    stores, hours = horizon.stores, horizon.hours[:, None]
    everywhere = np.ones(stores.part.shape, dtype=bool)
    most_charge, most_discharge = stores.most_charge_mw, stores.most_discharge_mw
    # A direction changes only bounds, so the last basis still serves.
    charge = sheet.columns(everywhere, upper=np.where(direction == ONLY_DISCHARGES, 0.0, most_charge), name=CHARGE)
    discharge = sheet.columns(
        everywhere, upper=np.where(direction == ONLY_CHARGES, 0.0, most_discharge), name=DISCHARGE
    )
    sheet.equal(discharge - charge, sheet.setpoints(stores) + stores.fixed_mw, everywhere)

    # It discharges for a share of the step, and charges for the rest. That share is 0 or 1 where it is whole.
    loses = stores.charge_efficiency * stores.discharge_efficiency < 1
    is_shared = loses & (most_charge > 0) & (most_discharge > 0)
    share = sheet.columns(is_shared & is_whole, upper=1.0, name=DISCHARGES, whole=True)
    sheet.at_most(discharge, most_discharge * share, is_shared & is_whole)
    sheet.at_most(charge + most_charge * share, most_charge, is_shared & is_whole)
    with np.errstate(divide="ignore", invalid="ignore"):
        sheet.at_most((1 / most_charge) * charge + (1 / most_discharge) * discharge, 1.0, is_shared & ~is_whole)

    drawn_per_mw = hours / stores.discharge_efficiency
    energy = sheet.columns(everywhere, lower=-np.inf)
    gain = (hours * stores.charge_efficiency) * charge - drawn_per_mw * discharge
    sheet.equal(energy, energy.before(stores.initial_mwh) + gain, everywhere)

    sides = (-1.0, UP, CON, stores.least_mwh, TOO_EMPTY), (1.0, DOWN, CON_DOWN, stores.most_mwh, TOO_FULL)
    for sign, for_errors, for_outages, limit, name in sides:
        promised = drawn_per_mw * sheet.reserves(stores, for_outages)
        step_by_step = drawn_per_mw * sheet.reserves(stores, for_errors)
        if step_by_step.terms:
            so_far = sheet.columns(everywhere, lower=-np.inf)
            sheet.equal(so_far, so_far.before() + step_by_step, everywhere)
            promised += so_far
        sheet.at_most(sign * energy + promised, sign * limit, everywhere, name)

    at_end = np.zeros(everywhere.shape, dtype=bool)
    at_end[-1] = np.isfinite(stores.end_mwh)
    sheet.at_most(-1.0 * energy, -np.nan_to_num(stores.end_mwh, neginf=0.0), at_end, END_LEVEL)


def burns(horizon: Horizon, charge: Floats, discharge: Floats) -> Bools:
    """Where a store loses energy by charging and discharging at once."""
    stores = horizon.stores
    lost_per_mw = 1 / stores.discharge_efficiency - stores.charge_efficiency
    return np.minimum(charge, discharge) * lost_per_mw * horizon.hours[:, None] > CUT_MW / len(horizon.hours)
