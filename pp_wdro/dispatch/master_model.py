"""The master program's columns and fixed rows: setpoints, reserves, and the largest α that those allow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_wdro.base.arrays import Bools, Floats, Ints, row_dots
from pp_wdro.dispatch.exposure import Exposure
from pp_wdro.dispatch.objective import MISSING_POWER_WEIGHT, EnergyCosts, Scales
from pp_wdro.dispatch.problem import CON, CON_DOWN, DOWN, UP
from pp_wdro.dispatch.program_builder import Entries, ProgramBuilder, Term


class Cover(NamedTuple):
    """Rows which ask that the survivors of a state, in an island, hold enough."""

    state: Ints
    island: Ints
    rows: Ints


class MasterModel:
    """`columns` holds each family by name; one that no state can use is left out.

    Overloads, missing reserve and missing power have columns too, closed until the program proves infeasible.
    A unit's up and down reserves are what its α takes of the intact range, plus the columns "up" and "down".
    """

    def __init__(self, exposure: Exposure, centre: Floats | None) -> None:
        self.exposure, self.problem, self.scales = exposure, exposure.problem, Scales.of(exposure)
        self.builder = builder = ProgramBuilder()
        self.columns: dict[str, Ints] = {}
        self.ties: list[tuple[Ints, Floats]] = []  # columns whose cost only breaks ties, and their true costs
        self.missing: dict[int, Ints] = {}
        self.reserve_rows: dict[int, list[Ints]] = {}
        self.cover: dict[str, Cover] = {}
        self.alpha_mw = exposure.alpha_mw[self.problem.units.island]

        self.columns["p"] = builder.columns(len(self.problem.units), 0.0, *self.scales.setpoints(self.problem.units))
        used = self._add_reserves()
        self._add_overloads()
        self.energy = EnergyCosts(builder, self.problem.units, self.columns["p"], self.scales, centre)
        self._add_reluctance()
        self._add_balance()
        self._add_unit_limits(used)
        self._add_cover()

    def _priced(self, name: str, price: Floats, paid: Floats, upper: Floats | float) -> Ints:
        columns = self.columns[name] = self.builder.columns(len(price), paid * self.scales.money, 0.0, upper)
        if (tied := price != paid).any():
            self.ties.append((columns[tied], price[tied] * self.scales.money))
        return columns

    def _add_reserves(self) -> dict[int, list[Term]]:
        """Returns what each product's use is made of."""
        exposure, units = self.exposure, self.problem.units
        real, price = ~units.is_lever, units.reserve_price
        paid = np.maximum(price, self.scales.tie * real[:, None])
        used: dict[int, list[Term]] = {}
        if not exposure.is_free.all():
            shares = exposure.ranges[0, units.island] / self.alpha_mw[:, None]
            true, tied = (row_dots(each[:, [UP, DOWN]], shares) for each in (price, paid))
            alpha = self._priced("alpha_max", true, tied, self.alpha_mw * (real & shares.any(axis=1)))
            used |= {product: [(alpha, shares[:, product])] for product in (UP, DOWN)}
        for name, product in (("up", UP), ("down", DOWN)) if exposure.is_own.any() else ():
            used[product].append(
                (self._priced(name, price[:, product], paid[:, product], np.where(real, np.inf, 0)), 1)
            )
        for name, product, allowed in zip(("delta_max", "delta_min"), (CON, CON_DOWN), exposure.may_move, strict=True):
            if allowed.any():
                used[product] = [(self._priced(name, price[:, product], paid[:, product], np.inf), 1.0)]
        return used

    def _add_overloads(self) -> None:
        cost, count = self.problem.overload_cost, self.problem.branch_count
        price = np.full(count, self.scales.overload_penalty if cost is None else cost)
        self._priced("overload", price, np.maximum(price, self.scales.tie), 0.0 if cost is None else np.inf)

    def _add_reluctance(self) -> None:
        weights, home = self.scales.reluctance(self.problem.units)
        if len(some := np.flatnonzero(weights)):
            distance = self._priced("distance", np.zeros(len(some)), weights[some], np.inf)
            for sign in (1.0, -1.0):
                self.builder.rows([(self.columns["p"][some], sign), (distance, -1.0)], sign * home[some])

    def _add_balance(self) -> None:
        """Paper (1c)."""
        problem, islands = self.problem, np.arange(len(self.problem.balance))
        penalty = MISSING_POWER_WEIGHT * self.scales.reserve_penalty * self.scales.money
        self.unbalanced = short, surplus = self.builder.columns(2 * len(islands), penalty, 0.0, 0.0).reshape(2, -1)
        island, unit = np.nonzero(problem.balance[:, : len(problem.units)])
        supply = island, self.columns["p"][unit], problem.balance[island, unit]
        entries: list[Entries] = [supply, (islands, short, 1.0), (islands, surplus, -1.0)]
        self.balance = self.builder.sparse_rows(entries, problem.demand(self.exposure.outcomes.forecast), equal=True)

    def _add_unit_limits(self, used: dict[int, list[Term]]) -> None:
        """Paper (1d) to (1f). A unit's reserve is what its policies use, less what is missing."""
        builder, units, count = self.builder, self.problem.units, len(self.problem.units)
        largest, held = np.minimum(units.reserve_max, self.scales.huge_mw), {}
        for product, terms in used.items():
            self.missing[product] = builder.columns(count, self.scales.reserve_penalty * self.scales.money, 0.0, 0.0)
            held[product] = [*terms, (self.missing[product], -1.0)]
            self.reserve_rows[product] = [builder.rows(held[product], largest)]
            builder.rows([(columns, -factor) for columns, factor in held[product]], np.zeros(count))
        p_min, p_max = self.scales.bounded(units, slack=3.0)
        for sign, products, limit in ((1.0, (UP, CON), p_max), (-1.0, (DOWN, CON_DOWN), -p_min)):
            if present := [product for product in products if product in held]:
                rows = builder.rows([(self.columns["p"], sign), *(term for p in present for term in held[p])], limit)
                for product in present:
                    self.reserve_rows[product].append(rows)

    def _add_cover(self) -> None:
        """The survivors of each state can take the whole imbalance and replace what is lost: paper (1g) to (1m)."""
        exposure, problem, states = self.exposure, self.problem, self.problem.states
        at_once, forecast = ~states.acted[:, None], exposure.outcomes.forecast
        if "alpha_max" in self.columns:
            is_unit = np.zeros(problem.balance.shape[1])
            is_unit[: len(problem.units)] = ~problem.units.is_lever
            asks = (problem.lost_injection(is_unit) > 0) | (states.label < 0)[:, None]
            asks &= at_once & ~(exposure.is_free | exposure.is_own)[exposure.kind]
            self._cover("alpha_max", asks, np.ones(asks.shape, dtype=bool), 0.0, exposure.alpha_mw * asks)
        fixed = problem.lost_injection(problem.port_values(np.zeros(len(problem.units)), forecast))
        sides = zip(("delta_max", "delta_min"), (1.0, -1.0), exposure.may_lose, exposure.may_move, strict=True)
        for name, sign, may_lose, may_move in sides:
            if may_lose.any():
                self._cover(name, may_lose & at_once, may_move, sign, sign * fixed)

    def _cover(self, name: str, asks: Bools, counts: Bools, sign: float, needed: Floats) -> None:
        """Where it `asks`: the survivors' columns, if they count, sum to at least `needed` + sign × the lost p."""
        builder, problem, units = self.builder, self.problem, self.problem.units
        state, island = np.nonzero(asks)
        row, unit = problem.states.lost.among(state, np.arange(len(units)))
        entries: list[Entries] = [(row, self.columns["p"][unit], sign * problem.balance[island[row], unit])]
        if name in self.columns:
            columns, real, islands = self.columns[name], np.flatnonzero(~units.is_lever), len(problem.balance)
            totals = builder.columns(islands, 0.0, -np.inf, np.inf)
            sums: list[Entries] = [(units.island[real], columns[real], 1.0), (np.arange(islands), totals, -1.0)]
            builder.sparse_rows(sums, np.zeros(islands), equal=True)
            counted = counts[state, island].astype(float)
            own = counted[row] * (units.island[unit] == island[row]) * ~units.is_lever[unit]
            entries += [(np.arange(len(state)), totals[island], -counted), (row, columns[unit], own)]
        self.cover[name] = Cover(state, island, builder.sparse_rows(entries, -needed[state, island]))
