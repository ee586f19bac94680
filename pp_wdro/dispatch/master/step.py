"""The columns and the fixed rows that one step adds to the master. Numbers in brackets are the paper's equations.

    p               by unit                 the setpoint
    alpha           by unit                 the largest α, times its island's `alpha_mw`
    reserves        by product and unit     CON and CON_DOWN; and UP and DOWN beyond what the largest α needs
    overload        by branch
    missing         by product and unit     reserve that a policy uses and the unit cannot give
    unbalanced      (short, surplus) by islands

The last two, and overloads that have no price, stay closed until the program proves infeasible. A family that no state
can use is left out. The branch limits arrive later as cuts, in `cut_rows.py`, and so do shedding units, in
`admission.py`.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints, row_dots
from pp_wdro.base.tolerances import CUT_MW
from pp_wdro.dispatch.master.angles import Angles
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
    lost_sign: float  # the factor of a lost unit's injection
    counts: Bools  # by row: whether the survivors' reserves count at all
    sum_rows: Ints | None  # by island: the rows that add up its units' columns, if there are any


class ReserveRows(NamedTuple):
    """Entries of rows in which a unit's reserve stands with a factor."""

    units: Ints
    rows: Ints
    factor: Floats | float


@dataclass(eq=False)
class UnitColumns:
    """The columns of some units, in the order of `units`."""

    units: Ints
    p: Ints
    alpha: Ints | None = None
    reserves: dict[int, Ints] = field(default_factory=dict)  # by product

    def extended(self, other: UnitColumns) -> UnitColumns:
        alpha = None if self.alpha is None or other.alpha is None else np.append(self.alpha, other.alpha)
        reserves = {product: np.append(own, other.reserves[product]) for product, own in self.reserves.items()}
        return UnitColumns(np.append(self.units, other.units), np.append(self.p, other.p), alpha, reserves)


class Ties(NamedTuple):
    """Columns whose cost in the program only breaks ties."""

    columns: Ints
    costs: Floats
    true_costs: Floats


class StepBlock:
    """It only adds to `program`, and so shares it with any other steps.

    `members` are the units that it starts with: all but those that shed. `units`, `held` and `missing` have a row for
    each of them. `columns` begins with them too, and grows with each group that is `admitted`.
    """

    def __init__(self, program: Program, exposure: Exposure, scales: Scales, centre: Floats | None = None) -> None:
        self.program = program
        self.exposure = exposure
        self.problem = exposure.problem
        self.members = np.flatnonzero(~self.problem.units.is_shedding)
        self.units = self.problem.units[self.members]
        self.scales = scales
        self.money = scales.money * self.problem.hours
        # By island. The program holds α times this, so that one tolerance in MW fits every row.
        self.alpha_mw = np.maximum(exposure.intact_ranges.max(axis=1), _LEAST_ALPHA_MW)
        # Islands by (UP, DOWN): the reserve that 1 in an `alpha` column takes.
        self.mw_per_alpha = exposure.intact_ranges / self.alpha_mw[:, None]

        self.admitted: list[Ints] = []
        self.missing: dict[int, Ints] = {}
        # By product: each member's reserve as a sum of columns, and the rows that limit any unit's.
        self.held: dict[int, list[Term]] = {}
        self.reserve_rows: dict[int, list[ReserveRows]] = {product: [] for product in range(len(PRODUCTS))}
        self.covers: list[Cover] = []
        self.ties: list[Ties] = []

        mark = program.mark
        self.energy = EnergyCosts(self.units, scales, self.money, None if centre is None else centre[self.members])
        self.p = program.add_columns(len(self.units), self.energy.setpoint_costs(), *scales.setpoints(self.units))
        self.columns = UnitColumns(self.members, self.p)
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
        self.angles = Angles(program, self.problem.network, self.members, self.p) if self.problem.has_angles else None
        self.span = program.span_since(mark)

    # --- Columns ---

    def _add_priced(self, price: Floats, paid: Floats, upper: Floats | float) -> Ints:
        columns = self.program.add_columns(len(price), paid * self.money, 0.0, upper)
        self.note_ties(columns, price, paid)
        return columns

    def note_ties(self, columns: Ints, price: Floats, paid: Floats) -> None:
        """Of columns that truly cost `price`, and `paid` in the program."""
        tied = price != paid
        if tied.any():
            self.ties.append(Ties(columns[tied], paid[tied] * self.money, price[tied] * self.money))

    def _add_balancing_reserves(self) -> None:
        """A unit's UP and DOWN reserves are what its largest α takes of the intact range, plus any that a state with
        its own range asks for."""
        exposure, units = self.exposure, self.units
        if not exposure.has_alpha:
            return
        price, paid = units.reserve_price, self.scales.reserve_prices(units)
        mw = self.mw_per_alpha[units.island]
        upper = np.where(units.balances & mw.any(axis=1), self.alpha_mw[units.island], 0.0)
        alpha = self._add_priced(row_dots(price[:, [UP, DOWN]], mw), row_dots(paid[:, [UP, DOWN]], mw), upper)
        self.columns.alpha = alpha
        for product in (UP, DOWN):
            self.held[product] = [(alpha, mw[:, product])]
            if exposure.is_own.any():
                more = self._add_priced(price[:, product], paid[:, product], np.where(units.balances, np.inf, 0.0))
                self.columns.reserves[product] = more
                self.held[product].append((more, 1.0))

    def _add_outage_reserves(self) -> None:
        price, paid = self.units.reserve_price, self.scales.reserve_prices(self.units)
        for product, allowed in zip((CON, CON_DOWN), self.exposure.may_move, strict=True):
            if allowed.any():
                self.columns.reserves[product] = self._add_priced(price[:, product], paid[:, product], np.inf)
                self.held[product] = [(self.columns.reserves[product], 1.0)]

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
        balance = network.balance[:, self.members]
        island, member = np.nonzero(balance)
        entries: list[Entries] = [
            (island, self.p[member], balance[island, member]),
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
            rows = self.program.add_rows(terms, self.scales.reserve_max(self.units))
            self.reserve_rows[product].append(ReserveRows(self.members, rows, 1.0))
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
                self.reserve_rows[product].append(ReserveRows(self.members, rows, 1.0))

    def _add_shortfall_cover(self) -> None:
        """In the intact grid and wherever a unit is lost, the survivors' largest α sum to at least 1."""
        if self.columns.alpha is None:
            return
        exposure, network, states = self.exposure, self.problem.network, self.problem.states
        is_balancing_port = np.zeros(network.port_count)
        is_balancing_port[: network.unit_count] = self.problem.units.balances
        asks = (network.lost_injection(is_balancing_port) > 0) | states.is_intact[:, None]
        # A state with its own range is covered by cuts.
        asks &= ~states.acted[:, None] & ~(exposure.is_free | exposure.is_own)[exposure.kind]
        needed = np.broadcast_to(self.alpha_mw, asks.shape)
        self._add_cover([UP, DOWN], self.columns.alpha, asks, np.ones_like(asks), 0.0, needed)

    def _add_outage_cover(self) -> None:
        """The survivors' CON reserves sum to at least what is lost, and their CON_DOWN to at least its negative."""
        exposure = self.exposure
        at_once = ~self.problem.states.acted[:, None]
        sides = zip((CON, CON_DOWN), (1.0, -1.0), exposure.may_lose, exposure.may_move, strict=True)
        for product, sign, may_lose, may_move in sides:
            if may_lose.any():
                columns = self.columns.reserves.get(product)
                self._add_cover(
                    [product], columns, may_lose & at_once, may_move, sign, sign * exposure.lost_besides_units
                )

    def _add_cover(
        self, products: list[int], columns: Ints | None, asks: Bools, counts: Bools, lost_sign: float, needed: Floats
    ) -> None:
        """Where it `asks`: the survivors' columns, if they count, sum to `needed` + `lost_sign` × the lost setpoints.

        The three masks and `needed` are states by islands. The survivors' sum is written as the island's total less the
        lost units' columns, which keeps the rows short.
        """
        state, island = np.nonzero(asks)
        rows = np.arange(len(state))
        cover = Cover(products, state, island, rows, lost_sign, counts[state, island], None)
        of_setpoints, of_columns = self.lost_entries(cover, self.members)
        row, member, factor = of_setpoints
        entries: list[Entries] = [(row, self.p[member], factor)]
        if columns is not None:
            totals, sum_rows = self._add_totals(columns)
            row, member, factor = of_columns
            entries += [(rows, totals[island], -cover.counts.astype(float)), (row, columns[member], factor)]
            cover = cover._replace(sum_rows=sum_rows)
        self.covers.append(cover._replace(rows=self.program.add_sparse_rows(entries, -needed[state, island])))

    def _add_totals(self, columns: Ints) -> tuple[Ints, Ints]:
        """For each island, a column that is the sum of its units' columns, and the row that makes it so."""
        islands = np.arange(self.problem.network.island_count)
        balancing = np.flatnonzero(self.units.balances)
        totals = self.program.add_columns(len(islands), 0.0, -np.inf, np.inf)
        sums: list[Entries] = [(self.units.island[balancing], columns[balancing], 1.0), (islands, totals, -1.0)]
        return totals, self.program.add_sparse_rows(sums, np.zeros(len(islands)), equal=True)

    def lost_entries(self, cover: Cover, units: Ints) -> tuple[Entries, Entries]:
        """Of those `units` that the cover's states lose, by position: for their setpoints, and for their reserves."""
        problem = self.problem
        row, position = problem.states.lost.among(cover.state, units)
        lost, island = units[position], cover.island[row]
        is_in_total = cover.counts[row] & (problem.units.island[lost] == island) & problem.units.balances[lost]
        of_setpoints = cover.rows[row], position, cover.lost_sign * problem.network.balance[island, lost]
        return of_setpoints, (cover.rows[row], position, is_in_total.astype(float))

    def set_slacks(self, upper: float) -> None:
        """Open them with infinity, or close them with 0."""
        slacks = [columns[self.units.balances] for columns in self.missing.values()]
        slacks.append(self.unbalanced.ravel())
        if self.problem.overload_cost is None:
            slacks.append(self.overload)
        self.program.set_bounds(np.concatenate(slacks), 0.0, upper)

    # --- Reading a solution; `values` has all the program's columns ---

    def proposal(self, values: Floats) -> Proposal:
        units, columns = self.problem.units, self.columns
        p, max_alpha = np.zeros((2, len(units)))
        p[columns.units] = values[columns.p]
        if columns.alpha is not None:
            max_alpha[columns.units] = np.maximum(values[columns.alpha], 0.0)
            max_alpha /= self.alpha_mw[units.island]
        reserves = np.zeros((len(units), len(PRODUCTS)))
        for product, own in columns.reserves.items():
            reserves[columns.units, product] = np.maximum(values[own], 0.0)
        reserves[:, [UP, DOWN]] += max_alpha[:, None] * self.exposure.intact_ranges[units.island]
        units.give_levers_their_room(reserves, p)
        for island in np.flatnonzero(~self.exposure.intact_ranges.any(axis=1)).tolist():
            running = (units.island == island) & units.runs
            if running.any():
                max_alpha[running] = _idle_participation(self.scales.reserve_max(units)[running])
        return Proposal(p, reserves, max_alpha, np.maximum(values[self.overload], 0.0))

    def cost(self, proposal: Proposal) -> float:
        """For one hour. It has a price on overloads, but none on missing reserve."""
        units = self.problem.units
        reserves = (proposal.reserves * units.reserve_price).sum()
        return float(units.energy_costs(proposal.p).sum() + reserves + self.overload_price * proposal.overload.sum())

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
