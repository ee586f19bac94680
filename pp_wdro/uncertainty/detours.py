"""Moves within a polyhedron rows ξ ≤ limits, for the few points whose way within its box would leave it."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linprog, nnls
from scipy.sparse import csr_array

from pp_wdro.base.arrays import Floats
from pp_wdro.errors import SolverError
from pp_wdro.lp.model import SolverModel
from pp_wdro.lp.program import new_model

# Large costs make the solver's absolute tolerance on them negligible.
_COST_SCALE = 1e3
# A unit vector whose part within a face is below this counts as normal to it.
_PARALLEL = 1e-12


def highest_levels(directions: Floats, low: Floats, high: Floats, rows: Floats, limits: Floats) -> Floats:
    """max vᵀξ over the polyhedron within its box, for each row v."""
    costs, levels = _costs(directions), np.empty(len(directions))
    if not np.isfinite(high - low).all():
        for row, cost in enumerate(costs):
            found = linprog(cost, A_ub=rows, b_ub=limits, bounds=np.column_stack([low, high]))
            levels[row] = directions[row] @ found.x if found.status == 0 else np.inf
        return levels
    program = new_model(np.zeros(len(low)), low, high)
    program.add_rows(csr_array(rows), limits)
    for row, cost in enumerate(costs):
        program.set_costs(np.arange(len(low)), cost)
        levels[row] = directions[row] @ _solved(program)
    return levels


class ShortestDetour:
    """min ‖step‖ with vᵀstep ≥ gap and rows step ≤ slack, for one v and many right-hand sides."""

    def __init__(self, direction: Floats, rows: Floats, norm: float) -> None:
        self._size = float(np.linalg.norm(direction))
        self._rows = np.vstack([rows, -direction / self._size])
        self._program = None if norm == 2 else _step_program(self._rows, norm, _COST_SCALE)

    def lengths(self, slacks: Floats, gaps: Floats) -> Floats:
        """One for each row of `slacks`. The gaps must be within reach; if rounding says otherwise, 0 is safe."""
        return np.array([self._length(limits) for limits in np.column_stack([slacks, -gaps / self._size])])

    def _length(self, limits: Floats) -> float:
        if self._program is None:
            # Lawson and Hanson's least distance programming gives the multipliers, up to a factor.
            matrix = np.vstack([self._rows.T, limits / limits[-1]])
            weights = nnls(matrix, np.eye(len(matrix))[-1], maxiter=50 * len(limits))[0]
            pull = weights @ self._rows
            # The dual value, which is never above the true length.
            return float(-(weights @ limits) / max(np.sqrt(pull @ pull), 1e-14 * weights.sum(), 1e-300))
        self._program.set_bounds(np.arange(len(limits)), np.full(len(limits), -np.inf), limits)
        optimum = self._program.solve()
        return 0.0 if optimum is None else float(optimum.values[-1])


def longest_detours(directions: Floats, rows: Floats, slacks: Floats, radii: Floats, norm: float) -> Floats:
    """Row by row, the step with ‖step‖ ≤ radius and rows step ≤ slack that gains the most along the direction."""
    if norm == 2:
        return np.array([_longest_euclidean(rows, *each) for each in zip(directions, slacks, radii, strict=True)])
    count, width = rows.shape
    program, steps = _step_program(rows, norm, 0.0), np.empty(directions.shape)
    parts, bounded = count + np.arange(2 * width), np.append(np.arange(count), count + 2 * width)
    for row, cost in enumerate(_costs(directions)):
        program.set_costs(parts, np.append(cost, -cost))
        program.set_bounds(bounded, np.full(count + 1, -np.inf), np.append(slacks[row], radii[row]))
        values = _solved(program)[parts]
        steps[row] = values[:width] - values[width:]
    return steps


def _longest_euclidean(rows: Floats, direction: Floats, slack: Floats, radius: float) -> Floats:
    """A primal active-set method. Its steps stay feasible even where the direction is almost normal to a face."""
    direction, step = direction / np.linalg.norm(direction), np.zeros(len(direction))
    active: list[int] = []
    for _ in range(50 * len(rows)):
        left, sizes, right = np.linalg.svd(rows[active])
        across, along = right[: len(active)], right[len(active) :]
        # The active faces cut a smaller ball out of the ball. Aim for its best point.
        centre, slope = across @ step @ across, along @ direction
        rest, steepness = np.sqrt(max(radius**2 - centre @ centre, 1e-24 * radius**2)), np.sqrt(slope @ slope)
        if steepness > _PARALLEL:
            move = (rest * slope / steepness - along @ step) @ along
            rates, room = rows @ move, np.maximum(slack - rows @ step, 0.0)
            blocking = np.flatnonzero((rates > room) & (rates > _PARALLEL * np.sqrt(move @ move)))
            if len(blocking):
                first = blocking[np.argmin(room[blocking] / rates[blocking])]
                step = step + move * (room[first] / rates[first])
                active.append(first)
                continue
            step = step + move
        pull = direction - steepness / rest * step if steepness > _PARALLEL else direction
        holding_back = left @ (across @ pull / sizes) < -_PARALLEL
        if not holding_back.any():
            return step
        # Releasing the lowest row is Bland's rule against cycling.
        active.remove(np.array(active)[holding_back].min())
    raise SolverError("A step within the polyhedral support could not be computed.")


def _step_program(rows: Floats, norm: float, length_cost: float) -> SolverModel:
    """Its variables are each row's value, the step's positive and negative parts, and the step's length."""
    count, width = rows.shape
    values, plus, minus, length = np.split(np.eye(count + 2 * width + 1), np.cumsum([count, width, width]))
    sizes = (plus + minus).sum(axis=0, keepdims=True) if norm == 1 else plus + minus
    program = new_model(length_cost * length[0], np.zeros(length.size), np.full(length.size, np.inf))
    program.add_rows(csr_array(rows @ (plus - minus) - values), np.zeros(count), equal=True)
    program.add_rows(csr_array(sizes - length), np.zeros(len(sizes)))
    return program


def _costs(directions: Floats) -> Floats:
    return -_COST_SCALE * (directions / np.maximum(np.abs(directions).max(axis=1, keepdims=True), 1e-300))


def _solved(program: SolverModel) -> Floats:
    if (optimum := program.solve()) is None:
        raise SolverError("The polyhedral support is numerically empty.")
    return optimum.values
