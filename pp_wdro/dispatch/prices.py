"""What one more MW would cost (of demand, or of a reserve requirement) or save (of a rating)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_wdro.base.arrays import Floats, Sets
from pp_wdro.dispatch.cuts import Cuts, cover_mw
from pp_wdro.dispatch.inequalities import inequalities
from pp_wdro.dispatch.master_model import MasterModel
from pp_wdro.dispatch.policies import Proposal
from pp_wdro.dispatch.problem import CON, CON_DOWN, DOWN, UP, Limits, Problem
from pp_wdro.network.sensitivities import Sensitivities


@dataclass(frozen=True, eq=False)
class Prices:
    balance: Floats  # by island
    ranges: Floats  # of the largest shortfall and surplus, shaped like the exposure's ranges
    limits: Limits
    limit: Floats
    cover: Floats  # states by islands by products: what each state's requirement of reserve costs
    replacement: Floats  # states by islands: what one more MW lost would cost, in reserves and in flows

    @staticmethod
    def merged(limits: Limits, prices: Floats, least: float) -> tuple[Limits, Floats]:
        """Add up the prices of repeated limits, and drop those up to `least`."""
        keys = (limits.state * (limits.branch.max(initial=0) + 1) + limits.branch) * 2 + (limits.sign > 0)
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        totals = np.bincount(group, prices, len(first)).astype(float)
        return limits[first[totals > least]], totals[totals > least]

    @property
    def reserve(self) -> Floats:
        """Islands by products."""
        return np.hstack([self.ranges.sum(axis=0), self.cover[:, :, [CON, CON_DOWN]].sum(axis=0)])

    def worth(self, problem: Problem, sources: Sensitivities, injection: Floats, lost: Sets) -> Floats:
        """What one more unit of each source would save. Where a state has lost it, that much more must be replaced."""

        def congestion(chosen: np.ndarray) -> Floats:
            limits, signed = self.limits[chosen], (self.limits.sign * self.limit)[chosen]
            weights = np.bincount(limits.branch, signed, problem.branch_count).astype(float)
            np.add.at(weights, problem.tripped(limits.state), limits.factors * signed[:, None])
            return sources.weighted(weights)

        worth = self.balance @ injection - congestion(np.arange(len(self.limits)))
        for state in np.unique(self.limits.state[lost.counts[self.limits.state] > 0]).tolist():
            worth[lost.row(state)] += congestion(self.limits.state == state)[lost.row(state)]
        replaced = (self.replacement[lost.owners] * injection[:, lost.items].T).sum(axis=1)
        return worth - np.bincount(lost.items, replaced, len(worth))


def master_prices(model: MasterModel, cuts: Cuts, proposal: Proposal, duals: Floats) -> Prices:
    exposure, problem = model.exposure, model.problem
    by_cut, islands = duals[model.builder.row_count :], len(problem.balance)
    cuts, by_cut = cuts.select(by_cut != 0), by_cut[by_cut != 0]
    rows = Limits(cuts.rows.branch, cuts.rows.state, cuts.rows.sign, cuts.rows.factors)
    limits, limit_prices = Prices.merged(rows, by_cut[cuts.owner] * cuts.weights, 100 * model.scales.tie)

    cover = np.zeros((len(problem.states), islands, 4))
    for name, products in (("alpha_max", [UP, DOWN]), ("delta_max", [CON]), ("delta_min", [CON_DOWN])):
        for state, island, own in [model.cover[name]] if name in model.cover else []:
            cover[state[:, None], island[:, None], products] = duals[own, None]
    asked = by_cut[:, None] * (cuts.multipliers.covers & (cover_mw(exposure)[exposure.kind[cuts.state]] > 0))
    np.add.at(cover[:, :, :CON], cuts.state, asked[:, :, None])
    replacement = cover[:, :, CON] - cover[:, :, CON_DOWN]
    np.add.at(replacement, problem.states.stages(cuts.state), by_cut[:, None, None] * cuts.multipliers.delta_price)

    ranges, membership = np.zeros(exposure.ranges.shape), np.eye(islands)[problem.units.island]
    factors = inequalities(exposure, cuts).factors if exposure.is_own.any() and len(cuts) else {}
    for name, product in (("up", UP), ("down", DOWN)) if "alpha_max" in model.columns else ():
        per_unit = problem.units.reserve_price[:, product] + sum(duals[own] for own in model.reserve_rows[product])
        if name in factors:
            # A state's own range divides the reserve in its cuts.
            per_unit += by_cut @ factors[name]
            kind = exposure.kind[cuts.state]
            relief = by_cut[:, None] * ((factors[name] * getattr(proposal, name)) @ membership)
            np.add.at(ranges[..., product], kind, -relief / np.maximum(exposure.ranges[kind, :, product], 1e-9))
        ranges[0, :, product] += (per_unit * proposal.alpha_max) @ membership * ~exposure.is_free[0]
    return Prices(-duals[model.balance], ranges, limits, limit_prices, cover, replacement)
