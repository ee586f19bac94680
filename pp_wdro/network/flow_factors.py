"""The flow factors of one island: the MW on each branch for each MW from a node to the island's first slack."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from pp_wdro.arrays import Floats, Ints, blocks
from pp_wdro.clock import Clock
from pp_wdro.errors import InputError
from pp_wdro.network.topology import incidence


class FlowFactors:
    """Only this class knows that they are held as a dense matrix."""

    def __init__(self, node_count: int, start: Ints, end: Ints, susceptance: Floats, slack: int, clock: Clock) -> None:
        self._start, self._end = start, end
        self._matrix = _ptdf(node_count, start, end, susceptance, slack, clock)

    def flows(self, injection: Floats) -> Floats:
        return self._matrix @ injection

    def columns(self, nodes: Ints) -> Floats:
        return self._matrix.take(nodes, axis=1)

    def rows(self, branches: Ints) -> Floats:
        return self._matrix[branches]

    def transfers(self, branches: Ints, across: Ints) -> Floats:
        """The flow on `branches` for each MW sent from the start to the end of `across`. The two broadcast."""
        return self._matrix[branches, self._start[across]] - self._matrix[branches, self._end[across]]

    def outage_pass(self, branches: Ints, tripped: Ints) -> Iterator[tuple[slice, list[Floats]]]:
        """Blocks of `branches`, each with its transfers, branches by outages, for each column of `tripped`."""
        ends, node_count = list(zip(self._start[tripped].T, self._end[tripped].T, strict=True)), self._matrix.shape[1]
        for block in blocks(len(branches), max(len(tripped), node_count // 8), numbers=32_768):
            if len(tripped) * 8 < node_count:
                yield block, [self.transfers(branches[block, None], across) for across in tripped.T]
            else:
                rows = self.rows(branches[block])
                yield block, [rows.take(start, axis=1) - rows.take(end, axis=1) for start, end in ends]


def _ptdf(count: int, start: Ints, end: Ints, susceptance: Floats, slack: int, clock: Clock) -> Floats:
    ptdf = np.zeros((len(start), count))
    if count == 1:
        return ptdf
    others = np.delete(np.arange(count), slack)
    links = incidence(count, start, end)[:, others]
    flow_per_angle = csr_array(links * susceptance[:, None])
    try:
        factor = splu((links.T @ flow_per_angle).tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
    except RuntimeError:
        raise InputError("the DC model is singular: look for negative reactances that cancel positive ones") from None
    for block in blocks(len(others), len(others), numbers=262_144):
        clock.tick()
        injections = np.eye(block.stop - block.start, len(others), block.start).T
        columns = others[block]
        flows = flow_per_angle @ factor.solve(injections)
        # Two slices around the slack are much quicker to fill than a list of columns.
        before = int(np.searchsorted(columns, slack))
        ptdf[:, columns[0] : columns[0] + before] = flows[:, :before]
        ptdf[:, columns[-1] + 1 - (len(columns) - before) : columns[-1] + 1] = flows[:, before:]
    return ptdf
