import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from pp_wdro import InputError, Polyhedron, build_uncertainty_set
from pp_wdro.uncertainty.sets import BallSet
from pp_wdro.uncertainty.support import Support
from tests.uncertainty.oracles import NORMS, highest, random_case


def correlated(count, width, seed=0):
    random = np.random.default_rng(seed)
    return np.clip(50 + 20 * random.standard_normal((count, 1)) + 8 * random.standard_normal((count, width)), 0, 80)


def flat(count):
    samples = correlated(count, 3)
    return np.column_stack([samples, samples[:, 0], np.zeros(count)])


WEDGE = Polyhedron([[1, 1, 1], [-1, 0, 0], [0, -1, 0], [0, 0, -1], [1, -1, 0]], [240, 0, 0, 0, 40])
SLAB_SETS = {
    "box": (correlated(40, 4), {"method": "boxset"}),
    "two groups": (correlated(60, 7), {"partitions": [[0, 2, 4], [1, 5, 6]], "support": (0, 80)}),
    "seven columns": (correlated(60, 7), {"partitions": [range(7)], "support": (0, 80)}),
    "thirty columns": (correlated(80, 30), {"partitions": [range(30)]}),
    "thirty columns, few slabs": (correlated(80, 30), {"partitions": [range(30)], "kappa": 3}),
    "flat": (flat(40), {"partitions": [range(5)], "theta": 0}),
    "nearly flat": (flat(40), {"partitions": [range(5)], "theta": 1e-9}),
    "thin": (flat(40), {"partitions": [range(5)], "theta": 1e-5}),
    "a point": (correlated(1, 3), {"partitions": [range(3)], "theta": 0}),
    "fewer samples than columns": (correlated(3, 6), {"partitions": [range(6)], "theta": 0}),
    "one column": (correlated(30, 1), {}),
    "polyhedron": (correlated(30, 3), {"support": WEDGE, "theta": 0.1}),
    "worst case": (correlated(30, 3), {"support": WEDGE, "method": "worst_case"}),
}


@pytest.mark.parametrize("name", SLAB_SETS)
def test_slab_set_equals_the_linear_program_also_after_pickling(name):
    samples, options = SLAB_SETS[name]
    built = build_uncertainty_set(samples, **{"theta": 0.01, **options})
    width = samples.shape[1]
    directions = np.vstack([np.random.default_rng(0).standard_normal((8, width)), built.G[-3:], np.zeros(width)])
    expected = np.array([highest(v, built.G, built.g) for v in directions])
    for each in (built, pickle.loads(pickle.dumps(built))):
        for scale in (1.0, 1e-9):
            points = each.argmax(scale * directions)
            assert (points * directions).sum(axis=1) == pytest.approx(expected, abs=1e-6)
            assert each.contains(points).all()
        bounds = each.bound(directions)
        assert np.all(bounds >= expected - 1e-7)
        assert not each.bound_is_exact or bounds == pytest.approx(expected, abs=1e-6)
    assert built.contains(samples).mean() >= 0.95
    assert not built.contains(points[:8] + 1e-3 * directions[:8]).any()
    assert built.argmax(directions[:0]).shape == (0, width)


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("shape", ["box", "open", "polyhedron"])
def test_ball_set_equals_cvxpy(norm, shape):
    centres, support, (rows, limits) = random_case(2, norm, shape, count=8)
    random = np.random.default_rng(0)
    radii, directions = np.append(0, random.uniform(0, 4, 7)), random.standard_normal((10, 3))
    balls = pickle.loads(pickle.dumps(BallSet(centres, radii, support)))
    points, tiled = cp.Variable((80, 3)), np.repeat(directions, 8, axis=0)
    constraints = [
        cp.norm(points - np.tile(centres, (10, 1)), norm, axis=1) <= np.tile(radii, 10),
        points @ rows.T <= np.tile(limits, (80, 1)),
    ]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(tiled, points))), constraints)
    problem.solve(solver="CLARABEL", canon_backend="SCIPY")
    expected = (tiled * points.value).sum(axis=1).reshape(10, 8).max(axis=1)
    found = balls.argmax(directions)
    assert (found * directions).sum(axis=1) == pytest.approx(expected, abs=1e-6)
    assert (balls.argmax(1e-12 * directions) * directions).sum(axis=1) == pytest.approx(expected, abs=1e-6)
    assert np.all(balls.bound(directions) >= expected - 1e-6)
    assert balls.contains(found).all()
    assert not balls.contains(found + 1e-3 * directions).any()


def test_among_many_cut_balls_the_farthest_point_is_that_of_the_best_ball():
    random, support = np.random.default_rng(0), Support.box(np.zeros(40), np.ones(40))
    centres, radii = random.normal(0.5, 0.6, (150, 40)).clip(0, 1), random.uniform(1, 3, 150)
    directions = random.standard_normal((200, 40))
    each = [support.farthest(np.tile(direction, (150, 1)), centres, radii) @ direction for direction in directions]
    found = BallSet(centres, radii, support).argmax(directions)
    assert (found * directions).sum(axis=1) == pytest.approx(np.max(each, axis=1), abs=1e-8)


def test_scenario_set_is_the_convex_hull():
    samples, random = flat(30), np.random.default_rng(0)
    hull = pickle.loads(pickle.dumps(build_uncertainty_set(samples, method="scenario")))
    directions = random.standard_normal((10, 5))
    assert hull.bound(directions) == pytest.approx((directions @ samples.T).max(axis=1))
    assert hull.contains(np.vstack([samples, random.dirichlet(np.ones(30), 10) @ samples])).all()
    assert not hull.contains(hull.argmax(directions) + 1e-3 * directions).any()


@pytest.mark.parametrize("method", ["boxset", "scenario"])
def test_contains_matches_columns_by_label(method):
    frame = pd.DataFrame([[0.0, 10.0], [1.0, 11.0]], columns=["North", "South"])
    built = build_uncertainty_set(frame, method=method, theta=0)
    swapped = frame[["South", "North"]]
    assert built.contains(swapped).all()
    assert built.contains(swapped.rename(columns=str.lower).assign(other=1.0)).all()
    assert built.contains(swapped.iloc[0]).all()
    assert built.contains(pd.DataFrame(frame.to_numpy())).all()
    assert not built.contains(swapped.to_numpy()).any()
    for bad, cause in [
        (swapped.rename(columns={"North": "East"}), "expected the columns North, South"),
        (np.zeros((2, 3)), "expected 2 columns"),
        ([[0, np.nan]], "NaN"),
        ([["a", "b"]], "numbers"),
    ]:
        with pytest.raises(InputError, match=cause):
            built.contains(bad)
