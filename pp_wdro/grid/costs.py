"""Cost rows as convex functions of each unit's injection."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.grid.tables import INJECTION_SIGN, Findings, Key, Net, numbers

# Published curves are rounded, so a slope may dip by this share without being meant to.
_SLOPE_ROUNDING = 1e-5


class Costs(NamedTuple):
    constant: Floats
    linear: Floats
    quadratic: Floats
    kink_at: Floats
    kink_slope: Floats


def read_costs(net: Net, keys: Sequence[Key], dispatchable: Bools, findings: Findings) -> Costs:
    """As in pandapower's OPF, a fixed gen's cost counts, and that of any other fixed element does not."""
    priced = {key: unit for unit, key in enumerate(keys) if dispatchable[unit] or key[0] == "gen"}
    constant, linear, quadratic = np.zeros((3, len(keys)))
    kinks: dict[int, Floats] = {}
    if not len(net.poly_cost) and not len(net.pwl_cost):
        linear[list(priced.values())] = 1.0
        findings.assumptions.append("the net has no costs, so every unit costs 1 per MW and the dispatch is arbitrary")
        return Costs(constant, linear, quadratic, *np.zeros((2, len(keys), 0)))

    seen: set[int] = set()

    def rows_of(name: str) -> list[tuple[int, int]]:
        """(position in the table, unit) of the rows that price a unit's active power."""
        if not len(table := net[name]):
            return []
        rows, repeated, stray = [], [], []
        active = table["power_type"].astype(str) != "q" if "power_type" in table else [True] * len(table)
        for row, (element, index, counts) in enumerate(zip(table["et"], table["element"], active, strict=True)):
            if counts and (unit := priced.get((element, index))) is not None:
                rows.append((row, unit))
                repeated += [table.index[row]] * (unit in seen)
                seen.add(unit)
            elif element not in (*INJECTION_SIGN, "dcline") or index not in net[element].index:
                stray.append(table.index[row])
        findings.assume(name, stray, "prices no element of the net, so it is ignored")
        findings.add_rows(repeated, "is a second cost for the same element; drop one", name)
        return rows

    if rows := rows_of("poly_cost"):
        row, unit = np.array(rows).T
        for target, column in ((constant, "cp0_eur"), (linear, "cp1_eur_per_mw"), (quadratic, "cp2_eur_per_mw2")):
            target[unit] = numbers(net.poly_cost, column)[row]
            unusable = ~np.isfinite(target[unit])
            findings.add_rows(net.poly_cost.index[row[unusable]], "must be a finite number", "poly_cost", column)
        concave = net.poly_cost.index[row[(quadratic[unit] < 0) & dispatchable[unit]]]
        findings.add_rows(concave, "is negative, so the cost is not convex", "poly_cost", "cp2_eur_per_mw2")
        linear *= [INJECTION_SIGN[element] for element, _ in keys]
    for position, owner in rows_of("pwl_cost"):
        try:
            curve = _piecewise(
                net.pwl_cost["points"].iat[position], INJECTION_SIGN[keys[owner][0]], dispatchable[owner]
            )
            constant[owner], linear[owner], kinks[owner] = curve
        except ValueError as error:
            message = "the cost of {} {} {}".format(*keys[owner], error)
            findings.add_rows([net.pwl_cost.index[position]], message, "pwl_cost", "points")

    for name in INJECTION_SIGN:
        free = [key[1] for key, unit in priced.items() if key[0] == name and dispatchable[unit] and unit not in seen]
        findings.assume(name, free, "no cost row, so its energy is free")
    padded = np.zeros((2, len(keys), max((kink.shape[1] for kink in kinks.values()), default=0)))
    for owner, kink in kinks.items():
        padded[:, owner, : kink.shape[1]] = kink
    return Costs(constant, linear, quadratic, *padded)


def _piecewise(points: Any, sign: float, must_be_convex: bool) -> tuple[float, float, Floats]:
    """(constant, linear, [kink_at, kink_slope]) of [from_mw, to_mw, slope] segments, in terms of injection."""
    try:
        # pandapower's Excel reader leaves the list as text.
        points = json.loads(points) if isinstance(points, str) else points
        starts, ends, slopes = np.array(points, dtype=float).reshape(len(points), 3).T
    except (TypeError, ValueError):
        raise ValueError("must be a list of [from_mw, to_mw, slope]") from None
    if not len(slopes) or not np.isfinite([*starts, *slopes]).all():
        raise ValueError("needs at least one segment, with finite numbers")
    if not np.allclose(ends[:-1], starts[1:]) or (ends < starts).any():
        raise ValueError("has segments that leave a gap, overlap or run backwards")
    at, rises = starts[1:], np.diff(slopes)
    if must_be_convex:
        if len(falls := np.flatnonzero(rises < -_SLOPE_ROUNDING * np.abs(slopes).max())):
            first = falls[0]
            raise ValueError(f"is not convex: its slope falls from {slopes[first]:g} to {slopes[first + 1]:g}")
        rises = np.diff(np.maximum.accumulate(slopes))
    if sign > 0:
        return 0.0, float(slopes[0]), np.array([at, rises])
    # With consumption x = -p: (x - at)⁺ = (p + at)⁺ - p - at.
    return -float(rises @ at), -float(slopes[0] + rises.sum()), np.array([-at, rises])
