"""The flow factors of a circuit: the flows of any injections, and how outages move them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array, hstack, sparray, vstack

from pp_wdro.base.arrays import Floats, Sets
from pp_wdro.network.damage import Damage, Split
from pp_wdro.network.outage_factors import OutageFactors
from pp_wdro.network.sensitivities import WHOLE_NUMBERS, Sensitivities
from pp_wdro.network.sparse_solver import SparseSolver
from pp_wdro.network.topology import Circuit, incidence
from pp_wdro.runtime.clock import Clock
from pp_wdro.runtime.machine import require_memory

# What the factors, their kept rows and the blocks of a pass take for each branch, on a net too large to hold whole.
_BYTES_PER_BRANCH = 16_000


class FlowFactors:
    """An injection is taken out at its island's reference.

    The branches are the circuit's, then one for each split, and then the `gates`: one for each row of `gate_weights`,
    whose flow is that weighted sum of the circuit's flows.
    """

    def __init__(self, circuit: Circuit, splits: Sequence[Split] = (), gate_weights: csr_array | None = None) -> None:
        self.circuit, self.splits = circuit, list(splits)
        nodes, real = circuit.node_count, len(circuit.start)
        self.gate_weights = csr_array((0, real)) if gate_weights is None else gate_weights
        self.gates = real + len(splits) + np.arange(self.gate_weights.shape[0])
        self.branch_count = real + len(splits) + len(self.gates)
        what = f"The flow factors of {real:,} branches and {nodes:,} buses"
        needed = 24 * real**2 if real**2 <= WHOLE_NUMBERS else 2e8 + _BYTES_PER_BRANCH * real
        require_memory(needed, what, "Reduce the net, or use a machine with more memory.")

        self.susceptance = np.where(circuit.is_coupler, 0.0, circuit.susceptance)
        free = ~np.isin(circuit.busbar, circuit.busbar[circuit.references])
        busbars, unknown = np.unique(circuit.busbar[free], return_inverse=True)
        merge = csr_array((np.ones(len(unknown)), (unknown, np.flatnonzero(free))), (len(busbars), nodes))
        links = csc_array(incidence(nodes, circuit.start, circuit.end) @ merge.T)
        self._solver = SparseSolver(csc_array(links.T @ (links * self.susceptance[:, None])))
        self._merge, self._links = merge[self._solver.order], csr_array(links[:, self._solver.order])
        self._flow_per_angle = self._links.copy()
        self._flow_per_angle.data *= np.repeat(self.susceptance, np.diff(self._links.indptr))
        if splits:
            # A split carries what its nodes inject, less what leaves them by branches.
            inside, leaving = Sets.of([s.nodes for s in splits], nodes), Sets.of([s.branches for s in splits], real)
            signs = np.array([sign for split in splits for sign in split.signs])
            self._inside = csr_array((np.ones(len(inside.items)), inside.items, inside.starts), (len(splits), nodes))
            self._leaving = csr_array((signs, leaving.items, leaving.starts), (len(splits), real))
            self._flow_per_angle = vstack([self._flow_per_angle, -self._leaving @ self._flow_per_angle], format="csr")
        self._flow_per_angle = csr_array(self._with_gates(self._flow_per_angle))
        self._sources: tuple[object, Sensitivities] | None = None
        self._outages: tuple[object, OutageFactors] | None = None

    def _with_gates(self, rows: sparray, own_terms: sparray | None = None) -> sparray:
        """Rows for the circuit's branches and the splits, with those of the gates below them."""
        if not len(self.gates):
            return rows
        sums = self.gate_weights @ csr_array(rows)[: len(self.susceptance)]
        return vstack([rows, sums if own_terms is None else sums + own_terms])

    def of(
        self, injections: csc_array, shifts: csc_array | None = None, on_gates: csc_array | None = None
    ) -> Sensitivities:
        """For sources that inject at nodes, and that shift the phase of branches by so much susceptance × angle.

        `on_gates` is gates by sources: what they add to a gate past all branches, as a DC link does. The last answer is
        kept, so that steps with the same sources share it.
        """
        given = [each for each in (injections, shifts, on_gates) if each is not None]
        key = [(each.shape, each.indptr.tobytes(), each.indices.tobytes(), each.data.tobytes()) for each in given]
        if self._sources is None or self._sources[0] != key:
            self._sources = key, self._of(injections, shifts, on_gates)
        return self._sources[1]

    def _of(
        self, injections: csc_array, shifts: csc_array | None = None, on_gates: csc_array | None = None
    ) -> Sensitivities:
        sources, direct = self._merge @ injections, csc_array((len(self.susceptance), injections.shape[1]))
        if shifts is not None and shifts.nnz:
            sources, direct = sources + self._links.T @ shifts, -shifts
        if self.splits:
            direct = vstack([direct, self._inside @ injections - self._leaving @ direct])
        return Sensitivities(
            self._solver, self._flow_per_angle, csc_array(sources), csc_array(self._with_gates(direct, on_gates))
        )

    def flows(self, injection: Floats, shift: Floats) -> Floats:
        """Of the MW at each node, and each branch's phase shift in radians."""
        shifted = self.susceptance * shift
        angles = self._solver.solve(self._merge @ injection + self._links.T @ shifted)
        direct = np.append(-shifted, self._inside @ injection + self._leaving @ shifted if self.splits else [])
        if len(self.gates):
            direct = np.append(direct, self.gate_weights @ -shifted)
        return self._flow_per_angle @ angles + direct

    @cached_property
    def laplacian(self) -> csr_array:
        """B, which turns the angles into the injections of their nodes."""
        return csr_array(self._links.T @ (self._links * self.susceptance[:, None]))

    @cached_property
    def nodes(self) -> Sensitivities:
        """The power transfer distribution factors."""
        return self._of(csc_array(eye_array(self.circuit.node_count)))

    @cached_property
    def transfers(self) -> Sensitivities:
        """For each MW sent from a branch's start to its end. Sending what the branch carries stands for its loss."""
        real = len(self.susceptance)
        count = real + len(self.splits)
        sources, direct = csc_array(self._links.T), csc_array((count, count))
        if self.splits:
            # An open split lets the angle of its nodes differ, which shifts the phase of all their branches.
            moved = csr_array(self._leaving * self.susceptance)
            moved = (diags_array(1 / np.maximum(abs(moved).sum(axis=1), 1e-300)) @ moved).T
            sources = csc_array(hstack([sources, -self._links.T @ moved]))
            columns = vstack([moved, eye_array(len(self.splits)) - self._leaving @ moved])
            direct = csc_array(hstack([direct[:, :real], columns]))
        if len(self.gates):
            # A tripped branch carries just the transfer that stands for its loss. A gate must not count that.
            uncounted = hstack([-self.gate_weights, csr_array((len(self.gates), len(self.splits)))])
            direct = csc_array(self._with_gates(direct, uncounted))
        return Sensitivities(self._solver, self._flow_per_angle, sources, direct)

    def after(self, damages: Sequence[Damage], ratings: Floats, clock: Clock) -> OutageFactors:
        """`ratings` decide which factors are worth keeping. The last answer is kept for the next hour of a study."""
        split_at = {split: len(self.susceptance) + number for number, split in enumerate(self.splits)}
        opened = [(*each.tripped, *map(split_at.get, each.splits)) if each.splits else each.tripped for each in damages]
        key = (opened, [each.share for each in damages], ratings.tobytes())
        if self._outages is None or self._outages[0] != key:
            self._outages = None  # Frees the old ones first.
            is_bridge = np.append(self.circuit.bridges.mask, np.zeros(len(self.splits) + len(self.gates), dtype=bool))
            self._outages = key, OutageFactors(self.transfers, opened, np.array(key[1]), ratings, is_bridge, clock)
        return self._outages[1]


class FactorCache:
    """Keeps each zone's last factors, for runs that dispatch one grid many times."""

    def __init__(self) -> None:
        self._factors: dict[int, FlowFactors] = {}

    def of(self, zone: int, circuit: Circuit, splits: Sequence[Split], gate_weights: csr_array) -> FlowFactors:
        if zone in self._factors and not _are_for(self._factors[zone], circuit, splits, gate_weights):
            del self._factors[zone]  # Frees the old ones first.
        if zone not in self._factors:
            self._factors[zone] = FlowFactors(circuit, splits, gate_weights)
        return self._factors[zone]


def _are_for(known: FlowFactors, circuit: Circuit, splits: Sequence[Split], gate_weights: csr_array) -> bool:
    fields = ("node_count", "start", "end", "susceptance", "slack_nodes")
    if not all(np.array_equal(getattr(known.circuit, name), getattr(circuit, name)) for name in fields):
        return False
    if known.splits != list(splits) or known.gate_weights.shape != gate_weights.shape:
        return False
    return not len(known.gates) or not (known.gate_weights != gate_weights).nnz
