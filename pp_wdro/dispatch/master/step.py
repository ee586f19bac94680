"""The columns and the fixed rows that one step adds to the master. Numbers in brackets are the paper's equations.

    p               by unit                 the setpoint
    alpha           by unit                 the largest α, times its island's `alpha_mw`
    reserves        by product and unit     CON and CON_DOWN; and UP and DOWN beyond what the largest α needs
    overload        by branch
    missing         by product and unit     reserve that a policy uses and the unit cannot give
    unbalanced      (short, surplus) by islands

The last two, and overloads that have no price, stay closed until the program proves infeasible. A family that no state
can use is left out. The branch limits are not here: they arrive as cuts, in `cut_rows.py`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints, row_dots
from pp_wdro.base.tolerances import CUT_MW
from pp_wdro.dispatch.master.energy import EnergyCosts
from pp_wdro.dispatch.master.scales import Scales
from pp_wdro.lp.program import Entries, Program, Term
from pp_wdro.problem.exposure import Exposure
from pp_wdro.problem.proposal import Proposal
from pp_wdro.problem.units import CON, CON_DOWN, DOWN, PRODUCTS, UP

_LEAST_ALPHA_MW = 1e-3
# A unit without limits may hold its two huge reserves on top of a huge setpoint.
_LIMIT_SLACK = 3.0


class Cover(NamedTuple):
    """Rows which ask that the survivors of a state, in an island, hold enough of these products."""

    products: list[int]
    state: Ints
    island: Ints
    rows: Ints


class Ties(NamedTuple):
    """Columns whose cost in the program only breaks ties."""

    columns: Ints
    costs: Floats
    true_costs: Floats


class StepBlock:
    """It only adds to `program`, and so shares it with any other steps."""

    def __init__(self, program: Program, exposure: Exposure, scales: Scales, centre: Floats | None = None) -> None:
        self.program = program
        self.exposure = exposure
        self.problem = exposure.problem
        self.units = exposure.problem.units
        self.scales = scales
        self.money = scales.money * self.problem.hours
        # The program holds α times this, so that one tolerance in MW fits every row.
        self.island_alpha_mw = np.maximum(exposure.intact_ranges.max(axis=1), _LEAST_ALPHA_MW)
        self.alpha_mw = self.island_alpha_mw[self.units.island]

        self.alpha: Ints | None = None
        self.reserves: dict[int, Ints] = {}
        self.missing: dict[int, Ints] = {}
        # By product: each unit's reserve as a sum of columns, and the rows that limit it.
        self.held: dict[int, list[Term]] = {}
        self.reserve_rows: dict[int, list[Ints]] = {}
        self.covers: list[Cover] = []
        self.ties: list[Ties] = []

        self.energy = EnergyCosts(self.units, scales, self.money, centre)
        self.p = program.add_columns(len(self.units), self.energy.setpoint_costs(), *scales.setpoints(self.units))
        self._add_balancing_reserves()
        self._add_outage_reserves()
        self._add_overloads()
        self.energy.add_to(program, self.p)
        self._add_reluctance()
        self._add_balance()  # (1c)
        self._add_reserve_limits()  # (1f)
        self._add_unit_limits()  # (1d), (1e)
        self._add_shortfall_cover()  # (1g) to (1i)
        self._add_outage_cover()  # (1j) to (1m)

    # --- Columns ---

    def _add_priced(self, price: Floats, paid: Floats, upper: Floats | float) -> Ints:
        """Columns that truly cost `price`, and `paid` in the program."""
        columns = self.program.add_columns(len(price), paid * self.money, 0.0, upper)
        tied = price != paid
        if tied.any():
            self.ties.append(Ties(columns[tied], paid[tied] * self.money, price[tied] * self.money))
        return columns

    def _paid_for_reserves(self) -> Floats:
        return np.maximum(self.units.reserve_price, self.scales.tie * self.units.balances[:, None])

    def _add_balancing_reserves(self) -> None:
        """A unit's UP and DOWN reserves are what its largest α takes of the intact range, plus any that a state with
        its own range asks for."""
        exposure, units = self.exposure, self.units
        if not exposure.has_alpha:
            return
        price, paid = units.reserve_price, self._paid_for_reserves()
        mw = exposure.intact_ranges[units.island] / self.alpha_mw[:, None]  # units by (UP, DOWN), for 1 in `alpha`
        upper = np.where(units.balances & mw.any(axis=1), self.alpha_mw, 0.0)
        self.alpha = self._add_priced(row_dots(price[:, [UP, DOWN]], mw), row_dots(paid[:, [UP, DOWN]], mw), upper)
        for product in (UP, DOWN):
            self.held[product] = [(self.alpha, mw[:, product])]
            if exposure.is_own.any():
                upper = np.where(units.balances, np.inf, 0.0)
                self.reserves[product] = self._add_priced(price[:, product], paid[:, product], upper)
                self.held[product].append((self.reserves[product], 1.0))

    def _add_outage_reserves(self) -> None:
        price, paid = self.units.reserve_price, self._paid_for_reserves()
        for product, allowed in zip((CON, CON_DOWN), self.exposure.may_move, strict=True):
            if allowed.any():
                self.reserves[product] = self._add_priced(price[:, product], paid[:, product], np.inf)
                self.held[product] = [(self.reserves[product], 1.0)]

    def _add_overloads(self) -> None:
        is_soft = self.problem.overload_cost is not None
        price = np.full(self.problem.branch_count, self.overload_price)
        self.overload = self._add_priced(price, np.maximum(price, self.scales.tie), np.inf if is_soft else 0.0)

    @property
    def overload_price(self) -> float:
        return self.scales.rating_penalty if self.problem.overload_cost is None else self.problem.overload_cost

    def _add_reluctance(self) -> None:
        """distance ≥ |p − home|"""
        prices = self.scales.reluctance(self.units)
        some = np.flatnonzero(prices)
        if not len(some):
            return
        distance = self._add_priced(np.zeros(len(some)), prices[some], np.inf)
        for sign in (1.0, -1.0):
            self.program.add_rows([(self.p[some], sign), (distance, -1.0)], sign * self.units.home[some])

    # --- Rows ---

    def _add_balance(self) -> None:
        """In each island: Σ p + short − surplus = demand."""
        network = self.problem.network
        islands = np.arange(network.island_count)
        penalty = self.scales.power_penalty * self.money
        self.unbalanced = self.program.add_columns(2 * len(islands), penalty, 0.0, 0.0).reshape(2, -1)
        short, surplus = self.unbalanced
        island, unit = np.nonzero(network.unit_balance)
        entries: list[Entries] = [
            (island, self.p[unit], network.unit_balance[island, unit]),
            (islands, short, 1.0),
            (islands, surplus, -1.0),
        ]
        demand = self.problem.demand(self.exposure.outcomes.forecast)
        self.balance_rows = self.program.add_sparse_rows(entries, demand, equal=True)

    def _add_reserve_limits(self) -> None:
        """What a unit holds is what the policies use, less what is missing: 0 ≤ held ≤ reserve_max."""
        count = len(self.units)
        for product, terms in self.held.items():
            self.missing[product] = self.program.add_columns(count, self.scales.reserve_penalty * self.money, 0.0, 0.0)
            terms.append((self.missing[product], -1.0))
            self.reserve_rows[product] = [self.program.add_rows(terms, self.scales.reserve_max(self.units))]
            self.program.add_rows([(columns, -factor) for columns, factor in terms], np.zeros(count))

    def _add_unit_limits(self) -> None:
        """p + UP + CON ≤ p_max, and p − DOWN − CON_DOWN ≥ p_min."""
        p_min, p_max = self.scales.limits(self.units, _LIMIT_SLACK)
        for sign, products, limit in ((1.0, (UP, CON), p_max), (-1.0, (DOWN, CON_DOWN), -p_min)):
            present = [product for product in products if product in self.held]
            if not present:
                continue
            reserves = [term for product in present for term in self.held[product]]
            rows = self.program.add_rows([(self.p, sign), *reserves], limit)
            for product in present:
                self.reserve_rows[product].append(rows)

    def _add_shortfall_cover(self) -> None:
        """In the intact grid and wherever a unit is lost, the survivors' largest α sum to at least 1."""
        if self.alpha is None:
            return
        exposure, network, states = self.exposure, self.problem.network, self.problem.states
        is_balancing_port = np.zeros(network.port_count)
        is_balancing_port[: len(self.units)] = self.units.balances
        asks = (network.lost_injection(is_balancing_port) > 0) | states.is_intact[:, None]
        # A state with its own range is covered by cuts.
        asks &= ~states.acted[:, None] & ~(exposure.is_free | exposure.is_own)[exposure.kind]
        state, island = np.nonzero(asks)
        entries = self._less_survivors(self.alpha, state, island, np.ones(len(state), dtype=bool))
        rows = self.program.add_sparse_rows(entries, -self.island_alpha_mw[island])
        self.covers.append(Cover([UP, DOWN], state, island, rows))

    def _add_outage_cover(self) -> None:
        """The survivors' CON reserves sum to at least what is lost, and their CON_DOWN to at least its negative."""
        exposure, states = self.exposure, self.problem.states
        lost_besides_units = exposure.lost_injection(np.zeros(len(self.units)))
        sides = zip((CON, CON_DOWN), (1.0, -1.0), exposure.may_lose, exposure.may_move, strict=True)
        for product, sign, may_lose, may_move in sides:
            if not may_lose.any():
                continue
            state, island = np.nonzero(may_lose & ~states.acted[:, None])
            row, unit = states.lost.among(state, np.arange(len(self.units)))
            entries: list[Entries] = [(row, self.p[unit], sign * self.problem.network.balance[island[row], unit])]
            if product in self.reserves:
                entries += self._less_survivors(self.reserves[product], state, island, may_move[state, island])
            rows = self.program.add_sparse_rows(entries, -sign * lost_besides_units[state, island])
            self.covers.append(Cover([product], state, island, rows))

    def _less_survivors(self, columns: Ints, state: Ints, island: Ints, counts: Bools) -> list[Entries]:
        """For each (state, island) where it `counts`: minus the sum of the surviving units' columns.

        That is written as the lost units' columns less the island's total, which keeps the rows short.
        """
        units, islands = self.units, np.arange(self.problem.network.island_count)
        balancing = np.flatnonzero(units.balances)
        totals = self.program.add_columns(len(islands), 0.0, -np.inf, np.inf)
        sums: list[Entries] = [(units.island[balancing], columns[balancing], 1.0), (islands, totals, -1.0)]
        self.program.add_sparse_rows(sums, np.zeros(len(islands)), equal=True)
        row, lost = self.problem.states.lost.among(state, np.arange(len(units)))
        is_in_total = counts[row] & (units.island[lost] == island[row]) & units.balances[lost]
        return [
            (np.arange(len(state)), totals[island], -counts.astype(float)),
            (row, columns[lost], is_in_total.astype(float)),
        ]

    def open_slacks(self) -> None:
        missing = [columns[self.units.balances] for columns in self.missing.values()]
        self.program.set_bounds(np.concatenate([self.overload, *missing, self.unbalanced.ravel()]), 0.0, np.inf)

    # --- Reading a solution; `values` has all the program's columns ---

    def proposal(self, values: Floats) -> Proposal:
        units, p = self.units, values[self.p]
        max_alpha = np.zeros(len(units))
        if self.alpha is not None:
            max_alpha = np.maximum(values[self.alpha], 0.0) / self.alpha_mw
        reserves = np.zeros((len(units), len(PRODUCTS)))
        for product, columns in self.reserves.items():
            reserves[:, product] = np.maximum(values[columns], 0.0)
        reserves[:, [UP, DOWN]] += max_alpha[:, None] * self.exposure.intact_ranges[units.island]
        units.give_levers_their_room(reserves, p)
        for island in np.flatnonzero(~self.exposure.intact_ranges.any(axis=1)).tolist():
            own = (units.island == island) & units.balances
            max_alpha[own] = _idle_participation(self.scales.reserve_max(units)[own])
        return Proposal(p, reserves, max_alpha, np.maximum(values[self.overload], 0.0))

    def cost(self, proposal: Proposal) -> float:
        """For one hour. It has a price on overloads, but none on missing reserve."""
        reserves = (proposal.reserves * self.units.reserve_price).sum()
        return float(self.units.energy_cost(proposal.p) + reserves + self.overload_price * proposal.overload.sum())

    def missing_reserve(self, values: Floats) -> Floats:
        """Islands by products."""
        missing = np.zeros((self.problem.network.island_count, len(PRODUCTS)))
        for product, columns in self.missing.items():
            missing[:, product] = np.bincount(self.units.island, values[columns], len(missing))
        return np.where(missing > CUT_MW, missing, 0.0)

    def missing_power(self, values: Floats) -> Floats:
        """By island; negative for a surplus."""
        short, surplus = values[self.unbalanced]
        return np.where(np.maximum(short, surplus) > CUT_MW, short - surplus, 0.0)


def _idle_participation(reserve_max: Floats) -> Floats:
    """With no shortfall to share, α is free, and follows the units' ranges."""
    weights = reserve_max if reserve_max.any() else np.ones(len(reserve_max))
    return weights / weights.sum()
