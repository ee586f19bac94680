"""Voltage angles as columns of the master, which make the cuts sparse in the setpoints.

A cut holds a weighted sum W of the units' flows, and nearly every unit moves every flow. With many units and many steps
in one program, those dense rows make each pivot slow. But the flows are  A θ + D p,  where the angles solve  B θ = S p,
and all four matrices are sparse. So the rows  B θ − S p = 0  are added once, and a cut has  W A  and  W D  in place of
its dense row.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array, csr_array, hstack

from pp_wdro.base.arrays import Ints
from pp_wdro.dispatch.cuts.recipes import Cuts
from pp_wdro.lp.program import Program
from pp_wdro.problem.network import ZoneNetwork


class Angles:
    """For these `units`, whose setpoints are the columns `p`."""

    def __init__(self, program: Program, network: ZoneNetwork, units: Ints, p: Ints) -> None:
        self._network = network
        laplacian = network.factors.laplacian
        flow_per_angle, sources, direct = network.ports.sparse_parts(units)
        # Each angle is held times its diagonal entry, which puts it in MW like the other columns.
        scale = 1 / np.maximum(np.abs(laplacian.diagonal()), 1.0)
        angles = program.add_columns(len(scale), 0.0, -np.inf, np.inf)
        self.columns = np.append(angles, p)
        self._flows = csr_array(hstack([flow_per_angle * scale, direct]))  # branches by `columns`
        rows = coo_array(hstack([laplacian * scale, -sources]))
        program.add_sparse_rows([(rows.row, self.columns[rows.col], rows.data)], np.zeros(len(scale)), equal=True)

    def weighted_flows(self, cuts: Cuts) -> csr_array:
        """Cuts by `columns`."""
        rows = cuts.rows
        branches = np.column_stack([rows.branch, self._network.tripped(rows.state)])
        weights = (cuts.weights * rows.sign)[:, None] * np.column_stack([np.ones(len(rows)), rows.factors])
        cells = np.repeat(cuts.owner, branches.shape[1]), branches.ravel()
        return csr_array((weights.ravel(), cells), (len(cuts), self._network.branch_count)) @ self._flows
