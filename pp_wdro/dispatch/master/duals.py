"""A step's prices, read from the master's duals."""

from __future__ import annotations

import numpy as np

from pp_wdro.base.arrays import Floats
from pp_wdro.base.tolerances import NO_MW
from pp_wdro.dispatch.cuts.inequalities import inequalities
from pp_wdro.dispatch.cuts.recipes import Cuts, cover_mw
from pp_wdro.dispatch.master.cut_rows import CutRows
from pp_wdro.dispatch.master.step import StepBlock
from pp_wdro.dispatch.prices import Prices, priced_limits
from pp_wdro.problem.network import Limits
from pp_wdro.problem.proposal import Proposal
from pp_wdro.problem.units import CON, CON_DOWN, DOWN, PRODUCTS, UP


def step_prices(block: StepBlock, cut_rows: CutRows, proposal: Proposal, row_prices: Floats) -> Prices:
    """`row_prices` has all the program's rows, in its own money."""
    duals = row_prices / block.money
    by_cut = duals[cut_rows.rows]
    cuts = cut_rows.cuts.select(by_cut != 0)
    by_cut = by_cut[by_cut != 0]

    # A cut is a weighted sum of limits, so its price is theirs in those weights.
    rows = Limits(cuts.rows.branch, cuts.rows.state, cuts.rows.sign, cuts.rows.factors)
    limits, limit_prices = priced_limits(rows, by_cut[cuts.owner] * cuts.weights, block.scales.tie)

    cover = _cover_prices(block, cuts, by_cut, duals)
    # One more MW lost needs reserve, and enters each of the outage's cuts at the price λ of δ.
    replacement = cover[:, :, CON] - cover[:, :, CON_DOWN]
    stages = block.problem.states.stages(cuts.state)
    np.add.at(replacement, stages, by_cut[:, None, None] * cuts.multipliers.delta_price)
    return Prices(
        balance=-duals[block.balance_rows],
        ranges=_range_prices(block, cuts, by_cut, duals, proposal),
        limits=limits,
        limit=limit_prices,
        cover=cover,
        replacement=replacement,
    )


def _cover_prices(block: StepBlock, cuts: Cuts, by_cut: Floats, duals: Floats) -> Floats:
    """States by islands by products."""
    exposure, network = block.exposure, block.problem.network
    cover = np.zeros((len(network.states), network.island_count, len(PRODUCTS)))
    for own in block.covers:
        cover[own.state[:, None], own.island[:, None], own.products] = duals[own.rows, None]
    asks = cuts.multipliers.covers & (cover_mw(exposure)[exposure.kind[cuts.state]] > 0)  # cuts by islands
    for product in (UP, DOWN):
        np.add.at(cover[:, :, product], cuts.state, by_cut[:, None] * asks)
    return cover


def _range_prices(block: StepBlock, cuts: Cuts, by_cut: Floats, duals: Floats, proposal: Proposal) -> Floats:
    """Shaped like the exposure's ranges.

    One more MW of the intact range asks each unit for α MW more reserve, at its price and that of the rows that limit
    it. A state's own range R enters its cuts as reserve / R, whose slope in R is −reserve / R².
    """
    exposure, units = block.exposure, block.problem.units
    prices = np.zeros(exposure.ranges.shape)
    if block.columns.alpha is None:
        return prices
    is_in_island = np.eye(block.problem.network.island_count)[units.island]  # units by islands
    in_cuts = {}
    if exposure.is_own.any() and len(cuts):
        in_cuts = inequalities(exposure, cuts, np.arange(len(units))).reserves
    kind = exposure.kind[cuts.state]
    for product in (UP, DOWN):
        per_mw = units.reserve_price[:, product].copy()
        for limited, rows, factor in block.reserve_rows[product]:
            np.add.at(per_mw, limited, factor * duals[rows])
        if product in in_cuts:
            per_mw += by_cut @ in_cuts[product]
            terms = by_cut[:, None] * ((in_cuts[product] * proposal.reserves[:, product]) @ is_in_island)
            np.add.at(prices[..., product], kind, -terms / np.maximum(exposure.ranges[kind, :, product], NO_MW))
        by_island = (per_mw * proposal.max_alpha) @ is_in_island
        prices[0, :, product] += np.where(exposure.is_free[0], 0.0, by_island)
    return prices
