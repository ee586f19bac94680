"""Shedding units get their columns only once the master's prices ask for them.

A real net has thousands of loads and needs a few. A unit's columns have entries in rows that it shares with others:
the balance, the cover rows and the cuts. At those rows' prices y, a column has the reduced cost  cost + yᵀentries.

Leaving the unit out is optimal if no small use of it lowers the cost. Near zero, only one of its own rows binds:
DOWN + CON_DOWN ≤ p, since only load that is shed can come back. That row may take any price μ ≥ 0, which lowers the
reduced cost of p and raises those of the downward reserves. So μ = max(reduced cost of p, 0) is the best choice, and
the unit stays out if every reduced cost is then at least 0.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Floats, Ints, row_dots
from pp_wdro.base.tolerances import NO_FACTOR
from pp_wdro.dispatch.cuts.recipes import Cuts
from pp_wdro.dispatch.master.cut_rows import CutRows
from pp_wdro.dispatch.master.step import ReserveRows, StepBlock, UnitColumns
from pp_wdro.lp.program import Entries, Term
from pp_wdro.problem.units import CON, CON_DOWN, DOWN, PRODUCTS, UP

# At most so many come in at once, plus this share of those that are in already.
_FIRST_ADMITTED, _GROWTH = 100, 0.5
# In the program's money. It is the solvers' own tolerance on reduced costs.
_LEAST_GAIN = 1e-7


class _Family(NamedTuple):
    """One column for each of some units."""

    price: Floats
    paid: Floats  # with the ties
    upper: Floats
    mw: Floats  # units by products: the reserves that 1 in the column holds
    entries: list[Entries]  # in the shared fixed rows
    in_cuts: Floats  # cuts by units


class _Families(NamedTuple):
    p: _Family
    alpha: _Family | None
    reserves: dict[int, _Family]

    @property
    def holding_reserves(self) -> list[_Family]:
        return [*([] if self.alpha is None else [self.alpha]), *self.reserves.values()]


def waiting(block: StepBlock) -> Ints:
    """The shedding units that have no columns yet."""
    is_waiting = block.problem.units.is_shedding
    is_waiting[block.columns.units] = False
    return np.flatnonzero(is_waiting)


def gainful(cut_rows: CutRows, prices: Floats) -> Ints:
    """The waiting units that would lower the cost most, at these prices of the program's rows."""
    block = cut_rows.block
    units = waiting(block)
    units = units[block.problem.units.p_max[units] > 0]
    if not len(units):
        return units
    is_priced = prices[cut_rows.rows] != 0
    families = _families(cut_rows, cut_rows.cuts.select(is_priced), units)

    def reduced_cost(family: _Family) -> Floats:
        cost = family.paid * block.money + prices[cut_rows.rows[is_priced]] @ family.in_cuts
        for rows, position, factor in family.entries:
            cost += np.bincount(position, prices[rows] * factor, len(units))
        return cost

    least = reduced_cost(families.p)
    own_price = np.maximum(least, 0.0)  # μ
    for family in families.holding_reserves:
        with_own_row = reduced_cost(family) + own_price * (family.mw[:, DOWN] + family.mw[:, CON_DOWN])
        least = np.minimum(least, np.where(family.upper > 0, with_own_row, 0.0))
    most = _FIRST_ADMITTED + int(_GROWTH * sum(map(len, block.admitted)))
    best_first = np.argsort(least, kind="stable")[:most]
    return np.sort(units[best_first[least[best_first] < -_LEAST_GAIN]])


def admit(cut_rows: CutRows, units: Ints) -> None:
    """Give these waiting units their columns and their own rows."""
    if not len(units):
        return
    block, mark = cut_rows.block, cut_rows.block.program.mark
    _add_units(cut_rows, units)
    block.span = block.span.extended(block.program.span_since(mark))


def _add_units(cut_rows: CutRows, units: Ints) -> None:
    block = cut_rows.block
    families = _families(cut_rows, cut_rows.cuts, units)
    held: list[tuple[Ints, Floats]] = []

    def add(family: _Family) -> Ints:
        cut, position = np.nonzero(np.abs(family.in_cuts) >= NO_FACTOR)
        entries = [*family.entries, (cut_rows.rows[cut], position, family.in_cuts[cut, position])]
        columns = block.program.add_columns_to_rows(family.paid * block.money, family.upper, entries)
        block.note_ties(columns, family.price, family.paid)
        held.append((columns, family.mw))
        return columns

    p = add(families.p)
    alpha = None if families.alpha is None else add(families.alpha)
    reserves = {product: add(family) for product, family in families.reserves.items()}
    block.columns = block.columns.extended(UnitColumns(units, p, alpha, reserves))
    block.admitted.append(units)
    if not families.holding_reserves:
        return
    # p + UP + CON ≤ what can be shed, and DOWN + CON_DOWN ≤ p.
    for sign, products, limit in ((1.0, [UP, CON], families.p.upper), (-1.0, [DOWN, CON_DOWN], np.zeros(len(units)))):
        terms: list[Term] = [(columns, mw[:, products].sum(axis=1)) for columns, mw in held]
        rows = block.program.add_rows([(p, sign), *terms], limit)
        for product in products:
            block.reserve_rows[product].append(ReserveRows(units, rows, 1.0))


def _families(cut_rows: CutRows, cuts: Cuts, numbers: Ints) -> _Families:
    """The same families of columns as the block's members have."""
    block = cut_rows.block
    units = block.problem.units[numbers]
    count, position = len(units), np.arange(len(units))
    found = cut_rows.factors(cuts, numbers)
    price, paid = units.reserve_price, block.scales.reserve_prices(units)

    of_setpoints: list[Entries] = [(block.balance_rows[units.island], position, 1.0)]
    of_product: dict[int, list[Entries]] = {}
    for cover in block.covers:
        lost_setpoints, lost_reserves = block.lost_entries(cover, numbers)
        of_setpoints.append(lost_setpoints)
        if cover.sum_rows is not None:
            of_product[cover.products[0]] = [(cover.sum_rows[units.island], position, 1.0), lost_reserves]

    def holding(mw: Floats, upper: Floats, entries: list[Entries], in_cuts: Floats) -> _Family:
        return _Family(row_dots(price, mw), row_dots(paid, mw), upper, mw, entries, in_cuts)

    nothing = np.zeros((count, len(PRODUCTS)))
    p = _Family(units.linear, block.scales.setpoint_prices(units), units.p_max, nothing, of_setpoints, found.p)
    alpha = None
    if found.max_alpha is not None:
        mw = nothing.copy()
        mw[:, [UP, DOWN]] = block.mw_per_alpha[units.island]
        upper = np.where(mw.any(axis=1), block.alpha_mw[units.island], 0.0)
        alpha = holding(mw, upper, of_product[UP], found.max_alpha)
    reserves = {}
    for product in block.columns.reserves:
        mw = np.tile(np.eye(len(PRODUCTS))[product], (count, 1))
        # The cover of UP and DOWN counts α, and not the reserves beyond it.
        entries = of_product.get(product, []) if product in (CON, CON_DOWN) else []
        # The unit's own rows bind first. Any finite bound spares the dual simplex method its first phase.
        reserves[product] = holding(mw, 2 * units.p_max, entries, found.reserves[product])
    return _Families(p, alpha, reserves)
