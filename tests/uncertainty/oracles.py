"""Second routes: distances from CVXPY, risks from a transport LP, and supports to try them on."""

import cvxpy as cp
import numpy as np
from scipy.optimize import linprog
from scipy.sparse import block_diag

from pp_wdro.uncertainty.support import Support

NORMS = [1.0, 2.0, np.inf]
TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


def box_rows(low, high):
    axes = np.eye(len(low))
    rows, limits = np.vstack([axes, -axes]), np.concatenate([high, -np.asarray(low)])
    return rows[np.isfinite(limits)], limits[np.isfinite(limits)]


def random_case(seed, norm, shape, count=12, width=3):
    """Correlated samples with ties and mass on the edges, their support, and its (A, b)."""
    random = np.random.default_rng(seed)
    low, high = np.zeros(width), random.uniform(6, 12, width).round()
    samples = 4 + 3 * random.standard_normal((count, 1)) + 2 * random.standard_normal((count, width))
    if shape == "open":
        high[::2] = np.inf
    samples = np.clip(samples.round(seed % 3), low, high)
    rows, limits = box_rows(low, high)
    if shape == "box" or (shape == "open" and seed % 2):
        return samples, Support.box(low, high, norm), (rows, limits)
    cuts = random.standard_normal((3, width)).round(1)
    rows, limits = np.vstack([rows, cuts]), np.append(limits, (samples @ cuts.T).max(axis=0) + np.array([0, 0.3, 1]))
    return samples, Support.polyhedron(rows, limits, norm), (rows, limits)


def highest(direction, rows, limits):
    # Presolve reports some unbounded programs as infeasible.
    found = linprog(-direction, A_ub=rows, b_ub=limits, bounds=(None, None), options={"presolve": False})
    return direction @ found.x if found.status == 0 else {2: -np.inf, 3: np.inf}[found.status]


def _edges(directions, rows, limits):
    """All in one program, unless one of them has no optimum."""
    stacked = block_diag([rows] * len(directions)), np.tile(limits, len(directions))
    found = linprog(-directions.ravel(), *stacked, bounds=(None, None))
    if found.status == 0:
        return (directions * found.x.reshape(directions.shape)).sum(axis=1)
    return np.array([highest(v, rows, limits) for v in directions])


def exits(samples, directions, levels, inequalities, norm):
    """Faces by samples: the distance to {vᵀξ > level} within the support, and the nearest such point."""
    rows, limits = inequalities
    unique, which = np.unique(directions, axis=0, return_inverse=True)
    reachable = levels < _edges(unique, rows, limits)[which.ravel()] - 1e-8
    gaps = levels[:, None] - directions @ samples.T
    distances = np.where(reachable[:, None], np.zeros(gaps.shape), np.inf)
    points = np.tile(samples, (len(levels), 1, 1))
    face, sample = np.nonzero(reachable[:, None] & ((gaps > 0) | np.any(samples @ rows.T > limits + 1e-9, axis=1)))
    if len(face):
        # Short steps are solved for in units of their gap, or the solver's tolerance would swamp them.
        slacks = limits - samples[sample] @ rows.T
        units = np.clip(np.maximum(gaps[face, sample], -slacks.min(axis=1)), 1e-3, 1)[:, None]
        steps = cp.Variable((len(face), samples.shape[1]))
        constraints = [
            cp.sum(cp.multiply(directions[face], steps), axis=1) >= gaps[face, sample] / units[:, 0],
            steps @ rows.T <= slacks / units,
        ]
        goal = cp.sum_squares(steps) if norm == 2 else cp.sum(cp.norm(steps, norm, axis=1))
        cp.Problem(cp.Minimize(goal), constraints).solve(canon_backend="SCIPY", **TIGHT)
        distances[face, sample] = np.linalg.norm(units * steps.value, norm, axis=1)
        points[face, sample] += units * steps.value
    return distances, points


def moved_mass(distances, theta):
    """For each row of distances, the mass of each sample that the worst distribution moves outside."""
    distances = np.atleast_2d(distances)
    cases, count = distances.shape
    finite = np.isfinite(distances)
    costs = block_diag(list(np.where(finite, distances, 0.0)[:, None] / (theta * count)))
    bounds = np.column_stack([np.zeros(finite.size), finite.ravel()])
    plan = linprog(-np.ones(finite.size), A_ub=costs, b_ub=np.ones(cases), bounds=bounds)
    return plan.x.reshape(cases, count) / count


def slab_risks(samples, normal, lowers, uppers, inequalities, norm, theta):
    directions = np.repeat([-normal, normal], len(lowers), axis=0)
    distances, _ = exits(samples, directions, np.append(np.negative(lowers), uppers), inequalities, norm)
    return moved_mass(np.minimum(*np.split(distances, 2)), theta).sum(axis=1)
