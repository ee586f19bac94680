"""What `run_scdispatch` returns."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from pp_wdro.errors import InputError
from pp_wdro.files.source import FilePath
from pp_wdro.results import details, summary
from pp_wdro.results.figures import DispatchFigures
from pp_wdro.results.security import WITH_POLICY


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DispatchResult(DispatchFigures):
    """A dispatch, with its cost, its guarantee and its prices. It shares nothing with the net.

    Attributes
    ----------
    cost, cost_breakdown
        The total, and its parts: energy, reserve_up, reserve_down, reserve_con, overload and curtailment. With
        `shedding_cost`, also shedding and armed_shedding.
    method, epsilon, theta, confidence, sample_count
        As used. Without samples the method is "deterministic".
    theta_curve
        For theta="auto", the held-out violations at each θ that was tried; otherwise None. With
        `overload_cost`, an overload that is paid for does not count.
    certified_risk
        The largest probability that any limit fails in any state, over all distributions within θ of the samples.
    certified_theta
        The largest θ at which that probability is at most ε. NaN without samples, or if they fail more often.
    uncertainty_set
        The outcomes that the dispatch withstands; None without samples.
    units
        Setpoints, reserves, intact participation and island, by (element, index).
    plants, contingencies, participation, actions, controls
        Copies of the net's `res_uncertainty`, `res_contingency`, `res_participation`, `res_actions` and `res_controls`.
    overloads, unserved
        Branches and flowgates that stay over a limit (only with `overload_cost`), and demand with no path to a slack.
    shedding, flowgates
        The loads that are shed in advance or armed (only with `shedding_cost`), and a copy of `res_flowgate`.
    binding, reserve_prices
        What one more MW of a rating would save, and one more MW of each reserve would cost.
    gap
        With `commitment=True`, the share by which the cost may exceed the best. `units` then has `on` and `started`.
    ac
        With `ac=True`, a dict of the rounds, the added cost, the losses and the voltage range; otherwise None.
    assumptions
        Every default that mattered.
    timings, size
        Seconds by stage, and the variables and constraints of the last program solved.
    """

    def policy(self, element: str | None = None, index: int | None = None) -> pd.DataFrame:
        """Each unit's response after an outage, or in the intact grid.

        Its injection rises by `participation` times its island's shortfall, plus `redispatch_mw`. This is the
        response at once; `actions` has what the operator does next.
        """
        policy = self.units[["participation"]].assign(redispatch_mw=0.0)
        if element in (None, "intact") and index in (None, -1):
            return policy
        outages, rows = self.contingencies, self.participation
        status = outages.loc[(outages["element"] == element) & (outages["element_index"] == index), "status"]
        if status.empty:
            raise InputError(f"{element} {index} is not among the outages of this dispatch")
        if status.iloc[0] not in WITH_POLICY:
            raise InputError(f"the outage of {element} {index} was skipped ({status.iloc[0]}), so it has no policy")
        rows = rows[rows["outage_index"] == index]
        rows = rows[rows["outage_element"] == element]
        positions = policy.index.get_indexer(pd.MultiIndex.from_frame(rows[["element", "element_index"]]))
        policy.iloc[positions] = rows[["participation", "redispatch_mw"]].to_numpy()
        return policy

    def details(self) -> str:
        """The summary with all that it leaves out: the parts of the cost, each risk figure, the assumptions."""
        return details.as_text(self)

    def report(self, path: FilePath) -> None:
        """Write one HTML file that works offline: the verdict, what to do, a map of each outage, and tables.

        It shows the net as it was dispatched, whatever has become of it since. It needs Jinja2 and Plotly.
        """
        from pp_wdro.report.writing import write_dispatch

        write_dispatch(self, path)

    def __repr__(self) -> str:
        return str(summary.as_text(self))

    def _repr_html_(self) -> str:
        return summary.as_html(self)
