"""What `run_scdispatch` returns."""

from __future__ import annotations

import html
from collections.abc import Iterator
from dataclasses import dataclass, field

import pandas as pd

from pp_wdro.advice import Detail, Message, joined
from pp_wdro.errors import InputError, mw_text
from pp_wdro.results.security import OVERLOADED, SECURED, WITH_POLICY, skipped_outages
from pp_wdro.uncertainty.recipe import METHODS_WITH_RADIUS
from pp_wdro.uncertainty.sets import UncertaintySet


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DispatchResult:
    """A dispatch, with its cost, its guarantee and its prices. It holds no reference to the net.

    Attributes
    ----------
    cost, cost_breakdown
        The total, and its parts: energy, reserve_up, reserve_down, reserve_con, overload and curtailment.
    method, epsilon, theta, confidence, sample_count
        As used. Without samples the method is "deterministic".
    theta_curve
        For theta="auto", the held-out violations at each θ that was tried; otherwise None. With
        `overload_cost`, an overload that is paid for does not count.
    certified_risk
        The largest probability that any limit fails in any state, over all distributions within θ of the samples.
    uncertainty_set
        The outcomes that the dispatch withstands; None without samples.
    units
        Setpoints, reserves, intact participation and island, by (element, index).
    plants, contingencies, participation
        Copies of the net's `res_uncertainty`, `res_contingency` and `res_participation`.
    overloads, unserved
        Branches that stay over their rating (only with `overload_cost`), and demand with no path to a slack.
    binding, reserve_prices
        What one more MW of a rating would save, and one more MW of each reserve would cost.
    assumptions
        Every default that mattered.
    timings, size
        Seconds by stage, and the variables and constraints of the last program solved.
    """

    cost: float
    cost_breakdown: dict[str, float]
    method: str
    epsilon: float
    theta: float
    confidence: float
    sample_count: int
    theta_curve: pd.DataFrame | None
    certified_risk: float
    uncertainty_set: UncertaintySet | None
    units: pd.DataFrame
    plants: pd.DataFrame
    contingencies: pd.DataFrame
    participation: pd.DataFrame
    overloads: pd.DataFrame
    unserved: pd.DataFrame
    binding: pd.DataFrame
    reserve_prices: pd.DataFrame
    assumptions: list[str]
    size: dict[str, int]
    timings: dict[str, float] = field(default_factory=dict)

    @property
    def expected_spill_mw(self) -> float:
        return float(self.plants["expected_spill_mw"].sum())

    @property
    def skipped(self) -> pd.DataFrame:
        """The outages that were left out, with the reason in `status`."""
        return skipped_outages(self.contingencies)

    def policy(self, element: str | None = None, index: int | None = None) -> pd.DataFrame:
        """Each unit's response after an outage, or in the intact grid.

        Its injection rises by `participation` times its island's shortfall, plus `redispatch_mw`.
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

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        reserves, counts = self.units.sum(), self.contingencies["status"].value_counts()
        parts = ", ".join(f"{name} {cost:,.2f}" for name, cost in self.cost_breakdown.items() if cost)
        outages = [f"{counts.get(SECURED, 0)} {SECURED}"] + [
            f"{count} {status}" if status == OVERLOADED else f"{count} skipped ({status})"
            for status, count in counts.items()
            if status != SECURED
        ]
        kinds = ["up", "down", "con"] + ["con_down"] * bool(reserves["reserve_con_down_mw"])
        lines = [
            ("cost", f"{self.cost:,.2f}" + (f" ({parts})" if parts else "")),
            (
                "reserves",
                ", ".join(f"{reserves[f'reserve_{kind}_mw']:,.1f} MW {kind}" for kind in kinds),
            ),
            ("outages", ", ".join(outages)),
        ]
        lines += self._risk_lines()
        if capped := self.plants["cap_mw"].count():
            lines.append(("caps", f"{capped} of {len(self.plants)} plants, {self.expected_spill_mw:,.1f} MW spill"))
        if len(self.overloads):
            lines.append(
                ("overloads", f"{len(self.overloads)}, up to {mw_text(self.overloads['overload_mw'].max())} MW")
            )
        if len(self.unserved):
            lines.append(("unserved", f"{self.unserved['p_mw'].sum():,.1f} MW has no path to a slack"))
        if len(self.binding):
            dearest = self.binding.iloc[0]
            where = f"{dearest['element']} {dearest['element_index']} at {dearest['price_eur_per_mw']:,.2f} per MW"
            lines.append(("binding", f"{len(self.binding)} branch limit(s); the dearest is {where}"))
        if self.assumptions:
            lines.append(
                ("defaults", Message(f"{len(self.assumptions)} mattered; ", Detail("assumptions", "see .assumptions")))
            )
        title = (
            "Secure dispatch"
            if len(self.skipped) <= counts.get(SECURED, 0)
            else "Dispatch with most outages NOT covered"
        )
        title = "Dispatch with overloads, NOT secure" if len(self.overloads) else title
        return f"{title} ({self.method}, {self.timings.get('total', 0):.2f} s)", lines

    def _risk_lines(self) -> Iterator[tuple[str, str]]:
        allowed = f" (ε = {100 * self.epsilon:g}%)" if self.method in METHODS_WITH_RADIUS else ""
        if self.theta_curve is not None:
            for chosen in self.theta_curve[self.theta_curve["chosen"]].itertuples():
                bound = f"at most {chosen.upper_bound:.1%} with confidence {self.confidence:g}"
                paid = ", counting only what goes beyond the overloads" if len(self.overloads) else ""
                yield "risk", f"{chosen.violation_probability:.1%} on held-out samples, {bound}{allowed}{paid}"
                allowed = ""
        samples = f"the {self.sample_count:,} samples"
        if self.theta > 0:
            yield "certified", f"at most {self.certified_risk:.2%} within θ = {self.theta:.3g} MW of {samples}{allowed}"
        elif self.sample_count:
            yield "certified", f"θ = 0 covers {samples} alone, of which {self.certified_risk:.1%} fail{allowed}"

    def _text(self) -> Message:
        title, lines = self._summary()
        return joined("\n", [title, *(Message(f"  {name:<10}", text) for name, text in lines)])

    def __repr__(self) -> str:
        return str(self._text())

    def _repr_html_(self) -> str:
        title, lines = self._summary()
        lines = [line for line in lines if line[0] != "defaults"] + [("default", text) for text in self.assumptions]
        cell = '<{0} style="text-align:left">{1}</{0}>'.format
        rows = "".join(f"<tr>{cell('th', name)}{cell('td', html.escape(text))}</tr>" for name, text in lines)
        return f'<div class="tex2jax_ignore mathjax_ignore"><b>{html.escape(title)}</b><table>{rows}</table></div>'
