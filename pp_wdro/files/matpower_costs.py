"""MATPOWER's active-power costs, of mixed models and lengths. pandapower's converter takes curves of one length."""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pypower.idx_cost import COST, MODEL, NCOST, POLYNOMIAL, PW_LINEAR
from pandapower.pypower.idx_gen import PMAX, PMIN

from pp_wdro.errors import InputError, listing, warn


def add_costs(net: pp.pandapowerNet, units: pd.DataFrame, gen: np.ndarray, gencost: np.ndarray) -> None:
    """`units` has the table and index of each row of `gen`. A cost that cannot matter need not be usable."""
    faults, unpriced = [], []
    curves, polynomials, lost = [], [], 0.0
    rows = zip(units.element, units.element_type, gen[:, [PMIN, PMAX]], gencost, strict=False)
    for number, (element, table, (low, high), row) in enumerate(rows, start=1):
        if not table:  # The unit is at an isolated bus.
            continue
        running = net[table].in_service.at[element]
        try:
            terms = _terms(row)
            if row[MODEL] == POLYNOMIAL:
                polynomials.append((element, table, *_quadratic(terms, low if low == high else None)))
                continue
            power, cost = _points(terms)
            if low == high and len(power) == 1:
                polynomials.append((element, table, 0.0, 0.0, cost[0]))
                continue
            if len(power) < 2 or (np.diff(power) <= 0).any():
                raise ValueError("a cost curve needs two or more points of rising MW")
            slopes = np.diff(cost) / np.diff(power)
            curves.append((element, table, np.column_stack([power[:-1], power[1:], slopes]).tolist()))
            lost += (cost[0] - power[0] * slopes[0]) * running
        except ValueError as error:
            if running and low != high:
                faults.append(f"mpc.gencost, row {number}: {error}")
            else:
                unpriced.append(number)
    if faults:
        raise InputError(*faults[:10])
    if curves:
        pp.create_pwl_costs(net, *map(list, zip(*curves, strict=True)), check=False)
    if polynomials:
        elements, tables, square, linear, fixed = map(list, zip(*polynomials, strict=True))
        pp.create_poly_costs(net, elements, tables, linear, cp0_eur=fixed, cp2_eur_per_mw2=square, check=False)
    if unpriced:
        warn(f"mpc.gencost, row {listing(unpriced)}: cannot be used, and is left out since the unit is off or fixed.")
    if abs(lost) >= 0.005:
        warn(
            f"pandapower's piecewise-linear costs have no constant term: add {lost:.2f} to a total cost "
            "to compare it with MATPOWER's. The dispatch is the same."
        )


def _terms(row: np.ndarray) -> np.ndarray:
    size = row[NCOST] * (2 if row[MODEL] == PW_LINEAR else 1)
    fits = row[MODEL] in (PW_LINEAR, POLYNOMIAL) and 0 <= size <= len(row) - COST and row[NCOST] % 1 == 0
    if not fits or not np.isfinite(terms := row[COST : COST + int(size)]).all():
        raise ValueError("needs model 1 or 2, and as many values as its fourth column says")
    return terms


def _quadratic(terms: np.ndarray, fixed_mw: float | None) -> np.ndarray:
    if not terms[:-3].any():
        return np.r_[0, 0, 0, terms][-3:]
    if fixed_mw is None:
        raise ValueError("costs above second order cannot be modelled")
    return np.array([0, 0, np.polyval(terms, fixed_mw)])


def _points(terms: np.ndarray) -> np.ndarray:
    """MW and cost, without the repeats that pad a short curve."""
    points = terms.reshape(-1, 2)
    return points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)].T
