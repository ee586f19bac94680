"""Labelled power transfer distribution factors for each outage."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Floats
from pp_wdro.errors import warn
from pp_wdro.grid.checks import check_net, require_net
from pp_wdro.grid.element_lists import listed_cases
from pp_wdro.grid.model import GridModel, build_model
from pp_wdro.grid.power_flow import FLOW_RESULTS, without_costs
from pp_wdro.grid.tables import Findings, Net, controllable, flags
from pp_wdro.lp.call import one_call
from pp_wdro.options.checked import Options
from pp_wdro.problem.problem import Problem
from pp_wdro.runtime.clock import Clock
from pp_wdro.runtime.machine import require_memory


class ContingencyPTDF:
    """`cases` lists the (element, index) outages that have factors; `skipped` maps the others to the reason."""

    def __init__(self, model: GridModel) -> None:
        self._model = model
        self.cases = [outage.key for outage in model.outages if not outage.skipped]
        self.skipped = {outage.key: outage.skipped for outage in model.outages if outage.skipped}

    def ptdf(self, element: str | None = None, index: int | None = None) -> pd.DataFrame:
        """MW on each branch for each MW injected at a bus and taken at its island's first slack.

        Without arguments, for the intact grid. Rows are (element, index), and count from the from or hv side.
        The loss of a unit leaves the factors as they are. Buses without a path to a slack, and those that the outage
        cuts off, have zeros. If it cuts off the slack, the MW is taken at the largest unit that is left.
        """
        model, network = self._model, self._model.network
        label = -1 if element is None and index is None else model.label_of(element, index)
        what = f"A table of {len(network.start):,} branches by {len(network.node_of_bus):,} buses"
        require_memory(32.0 * len(network.start) * len(network.node_of_bus), what, "Reduce the net.")
        factors = np.zeros((len(network.start), len(network.injection) + 1))
        for zone, state in zip(model.zones, model.states_of(label), strict=True):
            capacity = np.bincount(model.fleet.nodes, np.clip(model.fleet.units.p_max, 1e-9, 1e9), factors.shape[1])
            own = _in_state(zone.problem, state, capacity[zone.nodes].astype(float))
            if state:
                own[zone.problem.network.tripped(np.array(state))[0]] *= 1 - model.outages[label].damage.share % 1
            factors[np.ix_(zone.branches, zone.nodes)] = own[: len(zone.branches)]
        shown = np.isin(network.element, list(FLOW_RESULTS))
        rows = pd.MultiIndex.from_arrays([network.element[shown], network.index[shown]], names=["element", "index"])
        buses = network.node_of_bus.index.rename("bus")
        return pd.DataFrame(factors[np.ix_(shown, network.node_of_bus.to_numpy())], rows, buses)

    def __repr__(self) -> str:
        return f"ContingencyPTDF({len(self.cases)} cases, {len(self.skipped)} skipped)"


def _in_state(problem: Problem, state: int, capacity: Floats) -> Floats:
    circuit, branches = problem.network.factors.circuit, np.arange(problem.branch_count)
    ptdf = problem.network.factors.nodes.block(branches, np.arange(circuit.node_count))
    if state and len(branches):
        ptdf = problem.network.in_state(
            ptdf, problem.network.limits(branches, np.full(len(branches), state), np.ones(len(branches)))
        )
        capacity[cut_off := problem.states.cut_off.row(state)] = -1.0
        for slack in np.intersect1d(circuit.references, cut_off).tolist():
            own = np.flatnonzero(circuit.island == circuit.island[slack])
            ptdf[:, own] -= ptdf[:, [own[capacity[own].argmax()]]]
        ptdf[problem.states.dead.row(state)], ptdf[:, cut_off] = 0.0, 0.0
    return ptdf


@one_call
def contingency_ptdf(net: Net, nminus1_cases: Any = None, *, islanding: str = "skip") -> ContingencyPTDF:
    """The N-1 flow factors of a net. `nminus1_cases` and `islanding` are as in `run_scdispatch`.

    With no samples at hand, "extended" takes every non-controllable sgen for an uncertain one.
    """
    require_net(net)
    findings, options = Findings(), Options(nminus1_cases=nminus1_cases, islanding=islanding)
    options.check(findings)
    check_net(net, findings)
    findings.raise_any()
    # Of all the notes on the input, only those on the outages bear on the factors.
    of_outages = Findings()
    listed_cases(net, nminus1_cases, of_outages)
    for message in of_outages.warnings:
        warn(message)
    fixed = net.sgen.index[flags(net.sgen, "in_service", True) & ~controllable(net, "sgen")]
    plants = [("sgen", index) for index in fixed.tolist()] if isinstance(nminus1_cases, str) else []
    return ContingencyPTDF(build_model(without_costs(net), plants, options, findings, Clock()))
