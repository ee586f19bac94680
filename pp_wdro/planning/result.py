"""What `plan` returns, and `read_plan`."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from pp_wdro.files.source import FilePath
from pp_wdro.grid.tables import Net
from pp_wdro.planning import summary
from pp_wdro.planning.labels import position_of
from pp_wdro.planning.output import Output
from pp_wdro.planning.replay import PlanValidation, validate_plan
from pp_wdro.planning.stored import read_fields, write_fields


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PlanResult:
    """A plan of several steps. It shares nothing with the net that it was made for.

    Attributes
    ----------
    cost, cost_breakdown
        The sum of each step's hours times its hourly cost, plus the starts; and its parts.
    gap
        The share by which the cost may exceed that of the cheapest plan. It is 0 without whole numbers.
    method, epsilon
        As used. Without samples the method is "deterministic".
    steps
        A row for each step: its hours and cost, its power and reserves, its price, its risk and its outages.
    output
        Each result column by step and element, such as `output["res_gen.p_mw"]` or `output["res_bus.lam_p"]`.
    assumptions, timings
        Every default that mattered, and seconds by stage.
    """

    cost: float
    cost_breakdown: dict[str, float]
    gap: float
    method: str
    epsilon: float
    steps: pd.DataFrame
    assumptions: list[str]
    timings: dict[str, float]
    _nets: list[Net]  # They share tables, so none is handed out.

    @cached_property
    def output(self) -> Output:
        return Output(self.steps.index, self._nets)

    def net(self, step: Any) -> Net:
        """A copy of the net with one step's inputs and result tables, on which `validate` and the plots work.

        `step` is a label. Where the labels are not whole numbers, a whole number is a position; -1 is always the last.
        """
        return copy.deepcopy(self._nets[position_of(self.steps.index, step)])

    def validate(self, actual: Any = None, *, sample_kind: str = "output") -> PlanValidation:
        """Replay what happened: each step's outcome through every outage, and the ramps and energy along that path.

        `actual` is a DataFrame or file with a column for each plant, as samples have, and a row for each step. With
        stamps it may be longer than the plan, or finer; each step then takes its mean. None replays the forecast.
        """
        return validate_plan(self.steps, self._nets, actual, sample_kind)

    def details(self) -> str:
        """The summary with all that it leaves out: the parts of the cost, the method, each step, the assumptions."""
        return summary.details(self, summary.step_text(self.steps))

    def write(self, path: FilePath) -> None:
        """Write the plan, whole or not at all: to a workbook if `path` ends in .xlsx, or else to a folder of CSVs.

        `read_plan` reads either.
        """
        write_fields({name: getattr(self, name) for name in self.__dataclass_fields__}, path)

    def report(self, path: FilePath) -> None:
        """Write one HTML file that works offline: the verdict, the day's chart, and each step's orders, map and tables.

        It needs Jinja2 and Plotly.
        """
        from pp_wdro.report.writing import write_plan

        write_plan(self, path)

    def __repr__(self) -> str:
        return str(summary.as_text(self))

    def _repr_html_(self) -> str:
        return summary.as_html(self)


def read_plan(path: FilePath) -> PlanResult:
    """Read the workbook or folder that `PlanResult.write` wrote. Any failure is an `InputError`."""
    return PlanResult(**read_fields(path))
