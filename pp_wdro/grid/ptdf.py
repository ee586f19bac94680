"""Labelled power transfer distribution factors for each outage."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.clock import Clock
from pp_wdro.grid.checks import check_net, require_net
from pp_wdro.grid.model import GridModel, build_model
from pp_wdro.grid.power_flow import FLOW_RESULTS, without_costs
from pp_wdro.grid.tables import Findings, Net


class ContingencyPTDF:
    """`cases` lists the (element, index) outages that have factors; `skipped` maps the others to the reason."""

    def __init__(self, model: GridModel) -> None:
        self._model = model
        self.cases = [outage.key for outage in model.outages if not outage.skipped]
        self.skipped = {outage.key: outage.skipped for outage in model.outages if outage.skipped}

    def ptdf(self, element: str | None = None, index: int | None = None) -> pd.DataFrame:
        """MW on each branch for each MW injected at a bus and taken at its island's first slack.

        Without arguments, for the intact grid. Rows are (element, index), and count from the from or hv side.
        The loss of a unit leaves the factors as they are. Buses without a path to a slack have zeros.
        """
        model, network = self._model, self._model.network
        outage, state = (None, 0) if element is None and index is None else model.state_of(element, index)
        factors = np.zeros((len(network.start), len(network.injection) + 1))
        for number, island in enumerate(model.zones):
            problem, ptdf = island.problem, island.problem.factors.rows(np.arange(len(island.branches)))
            if outage is not None and outage.island == number and not outage.units:
                ptdf = problem.in_state(ptdf, np.arange(len(ptdf)), np.full(len(ptdf), state))
                ptdf[list(outage.tripped)] *= 1 - outage.share
                ptdf[list(outage.dead)] = 0.0
                # A three-winding transformer can take empty buses with it.
                parts = model.factors.islands[number].parts_without(list(outage.dead))
                ptdf[:, parts != parts[model.factors.islands[number].slack]] = 0.0
            factors[np.ix_(island.branches, island.nodes)] = ptdf
        shown = np.isin(network.element, list(FLOW_RESULTS))
        rows = pd.MultiIndex.from_arrays([network.element[shown], network.index[shown]], names=["element", "index"])
        buses = network.node_of_bus.index.rename("bus")
        return pd.DataFrame(factors[np.ix_(shown, network.node_of_bus.to_numpy())], rows, buses)

    def __repr__(self) -> str:
        return f"ContingencyPTDF({len(self.cases)} cases, {len(self.skipped)} skipped)"


def contingency_ptdf(net: Net, nminus1_cases: Any = None) -> ContingencyPTDF:
    """The N-1 flow factors of a net. `nminus1_cases` is as in `run_scdispatch`."""
    require_net(net)
    findings = Findings()
    check_net(net, findings)
    findings.raise_any()
    return ContingencyPTDF(build_model(without_costs(net), [], nminus1_cases, findings, Clock()))
