"""The master program of one step or of several. It costs the sum of each step's hours times its cost."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from pp_wdro.base.arrays import Floats, Ints
from pp_wdro.base.tolerances import NO_VALUE
from pp_wdro.dispatch.master.admission import admit, gainful, waiting
from pp_wdro.dispatch.master.cut_rows import CutRows
from pp_wdro.dispatch.master.duals import step_prices
from pp_wdro.dispatch.master.scales import Scales
from pp_wdro.dispatch.master.step import StepBlock
from pp_wdro.dispatch.prices import Prices
from pp_wdro.errors import SolverError
from pp_wdro.lp.model import Optimum, WholeOptimum
from pp_wdro.lp.program import Program, Span
from pp_wdro.problem.exposure import Exposure
from pp_wdro.problem.proposal import Proposal

# Adds rows that span steps, such as a ramp limit. Steps meet nowhere else. It returns tables of those of its columns
# whose values are wanted, by name, with -1 for a cell without one.
Join = Callable[[Program, Sequence[StepBlock]], dict[str, Ints]]

_MOST_REFINEMENTS = 200


class Master:
    """`centres` has a guess at each step's setpoints, or None."""

    def __init__(
        self,
        program: Program,
        exposures: Sequence[Exposure],
        centres: Sequence[Floats | None],
        joins: Sequence[Join] = (),
    ) -> None:
        self.program = program
        self.scales = Scales.common(exposures)
        self.blocks = [
            StepBlock(program, exposure, self.scales, centre)
            for exposure, centre in zip(exposures, centres, strict=True)
        ]
        mark = program.mark
        self.named_columns: dict[str, Ints] = {}
        for join in joins:
            self.named_columns |= join(program, self.blocks)
        self._joins_span = program.span_since(mark)
        self.cut_rows = [CutRows(block) for block in self.blocks]
        self.is_elastic = False
        # Of the last solve: the columns' values, and whether those are optimal for the true quadratic costs.
        self.values = np.zeros(0)
        self.is_settled = False
        self._row_prices = np.zeros(0)

    @property
    def spans(self) -> list[Span]:
        """Each step's columns and rows, with its cuts; and last those of the joins."""
        steps = [Span(own.block.span.columns, np.append(own.block.span.rows, own.rows)) for own in self.cut_rows]
        return [*steps, self._joins_span]

    def open_slacks(self) -> None:
        """From now on, any limit may be missed at a steep price."""
        self.is_elastic = True
        self._set_slacks(np.inf)

    def _set_slacks(self, upper: float) -> None:
        for block in self.blocks:
            block.set_slacks(upper)

    def solve(self, exact: bool) -> list[Proposal] | None:
        """The cheapest proposals that keep the cuts so far. Without `exact`, quadratic costs stay approximate."""
        for _ in range(_MOST_REFINEMENTS):
            optimum = self._optimum()
            if optimum is None:
                return None
            settled = [block.energy.recentre(self.program, optimum.values[block.p], exact) for block in self.blocks]
            self.is_settled = all(settled)
            if self.is_settled or not exact:
                break
        else:
            raise SolverError("The quadratic costs did not converge.")
        self.values = np.where(np.abs(optimum.values) > NO_VALUE, optimum.values, 0.0)
        self._row_prices = optimum.prices
        for cut_rows in self.cut_rows:
            cut_rows.note_prices(optimum.prices)
        return [block.proposal(self.values) for block in self.blocks]

    def _optimum(self) -> Optimum | None:
        """Over all shedding units, though most never get columns."""
        while True:
            optimum = self.program.solve()
            if optimum is not None:
                if not self._admit_gainful(optimum):
                    return optimum
            elif self.is_elastic or not any(len(waiting(block)) for block in self.blocks):
                return None
            else:
                self._admit_for_feasibility()

    def _admit_gainful(self, optimum: Optimum) -> bool:
        """Returns whether there were any."""
        chosen = [gainful(cut_rows, optimum.prices) for cut_rows in self.cut_rows]
        for cut_rows, units in zip(self.cut_rows, chosen, strict=True):
            admit(cut_rows, units)
        return any(len(units) for units in chosen)

    def _admit_for_feasibility(self) -> None:
        """The penalties on what is missing show which loads would help. If they show none, all get their chance."""
        self._set_slacks(np.inf)
        optimum = self.program.solve()
        self._set_slacks(0.0)
        if optimum is None or not self._admit_gainful(optimum):
            self.admit_all()

    def admit_all(self) -> None:
        for cut_rows in self.cut_rows:
            admit(cut_rows, waiting(cut_rows.block))

    def named_values(self, values: Floats) -> dict[str, Floats]:
        return {name: np.where(columns >= 0, values[columns], 0.0) for name, columns in self.named_columns.items()}

    def cost_of_joins(self) -> float:
        """Of their own columns, in the last solve."""
        columns = self._joins_span.columns
        return float(self.program.costs(columns) @ self.values[columns]) / self.scales.money

    def solve_whole(self, constant: float, solve: Callable[[Program], WholeOptimum | None]) -> WholeOptimum | None:
        """For the cuts so far, at the true costs plus this `constant`. The cost and the bound are in the user's money.

        No prices can ask for shedding units here, so all get their columns.
        """
        self.admit_all()
        self._set_tie_costs(true=True)
        money = self.scales.money
        self.program.add_columns(1, constant * money, 1.0, 1.0)
        found = solve(self.program)
        self._set_tie_costs(true=False)
        return None if found is None else WholeOptimum(found.values, found.cost / money, found.bound / money)

    def prices(self, proposals: Sequence[Proposal]) -> list[Prices]:
        """For each step, at the proposals of the last solve."""
        row_prices = self._prices_without_ties()
        return [step_prices(*step, row_prices) for step in zip(self.blocks, self.cut_rows, proposals, strict=True)]

    def _prices_without_ties(self) -> Floats:
        """The costs that only break ties must not show in the prices."""
        if not any(block.ties for block in self.blocks):
            return self._row_prices
        self._set_tie_costs(true=True)
        optimum = self.program.solve()
        self._set_tie_costs(true=False)
        return self._row_prices if optimum is None else optimum.prices

    def _set_tie_costs(self, true: bool) -> None:
        ties = [each for block in self.blocks for each in block.ties]
        if ties:
            costs = [each.true_costs if true else each.costs for each in ties]
            self.program.set_costs(np.concatenate([each.columns for each in ties]), np.concatenate(costs))
