import cvxpy as cp
import numpy as np
import pytest

from pp_wdro.uncertainty.support import Support
from tests.uncertainty.oracles import NORMS, exits, highest, random_case

SHAPES = ["box", "open", "polyhedron"]


def some_directions(seed, count):
    """With zeros and ties."""
    random = np.random.default_rng(seed)
    directions = random.standard_normal((count, 4)).round(1) * (random.random((count, 4)) < 0.8)
    directions[0], directions[1] = [1, 1, -1, 1], [0, 0, 1, 0]
    return directions


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", [0, 1])
def test_farthest_equals_cvxpy(norm, shape, seed):
    starts, support, (rows, limits) = random_case(seed, norm, shape, count=30, width=4)
    directions, radii = some_directions(seed, 30), np.resize([3.0, 0.5, 0.0, 40.0, 1e-4, 7.0], 30)
    directions[4] = 0
    points = support.farthest(directions, starts, radii)
    steps = cp.Variable(starts.shape)
    constraints = [cp.norm(steps, norm, axis=1) <= radii, steps @ rows.T <= limits - starts @ rows.T]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(directions, steps))), constraints)
    problem.solve(solver="CLARABEL", canon_backend="SCIPY")
    gains = (directions * (points - starts)).sum(axis=1)
    assert gains == pytest.approx((directions * steps.value).sum(axis=1), abs=1e-6)
    assert np.all(np.linalg.norm(points - starts, norm, axis=1) <= radii + 1e-8)
    assert np.all(points @ rows.T <= limits + 1e-8)


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", [0, 1])
def test_distances_equal_cvxpy(norm, shape, seed):
    samples, support, inequalities = random_case(seed, norm, shape, count=10, width=4)
    directions = some_directions(seed, 8)
    edges = np.array([highest(v, *inequalities) for v in directions])
    assert support.edge(directions) == pytest.approx(edges, abs=1e-9)
    middle = np.median(directions @ samples.T, axis=1)
    levels = middle + np.array([0.9, 0.5, 1.0, 1.1, 0.999, 0.0, 0.7, 0.3]) * (np.minimum(edges, 50) - middle)
    expected = exits(samples, directions, levels, inequalities, norm)[0].ravel()
    directions, starts, levels = np.repeat(directions, 10, axis=0), np.tile(samples, (8, 1)), np.repeat(levels, 10)
    found = support.distances(directions, starts, levels)
    assert np.maximum(found, 0) == pytest.approx(expected, abs=1e-6)
    assert np.array_equal(found < -1e-12, (directions * starts).sum(axis=1) > levels + 1e-12)
    assert support.distances(1e-6 * directions, starts, 1e-6 * levels) == pytest.approx(found, abs=1e-8)


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("tilt", [0, 1e-12, 1e-9, 1e-7])
def test_farthest_reaches_the_edge_along_a_direction_almost_normal_to_a_face(norm, tilt):
    starts, support, inequalities = random_case(2, norm, "polyhedron", count=6, width=4)
    directions = support.rows[0] + tilt * np.random.default_rng(0).standard_normal((6, 4))
    points = support.farthest(directions, starts, np.full(6, 100.0))
    assert support.contains(points).all()
    assert (points * directions).sum(axis=1) == pytest.approx(
        [highest(1e4 * v, *inequalities) / 1e4 for v in directions], abs=1e-8
    )


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("used", [[1, 0, 0, 0], [1, 1, 0, 0]])
def test_rounding_noise_in_a_direction_changes_nothing(norm, used):
    random = np.random.default_rng(0)
    support = Support.box(np.zeros(4), np.array([100, 100, np.inf, 100]), norm)
    starts, clean = random.uniform(0, 90, (500, 4)), random.uniform(0.1, 1, (500, 4)) * used
    levels = (clean * (starts + random.uniform(0, 10, (500, 1)))).sum(axis=1)
    noisy = clean + random.uniform(0, 1e-16, (500, 4))
    assert support.distances(noisy, starts, levels) == pytest.approx(support.distances(clean, starts, levels), abs=1e-9)


@pytest.mark.parametrize("shape", ["box", "polyhedron"])
def test_a_limit_that_no_value_moves_is_always_kept_or_always_broken(shape):
    samples, support, _ = random_case(0, 2.0, shape)
    distances = support.distances(np.zeros((3, 3)), samples[:3], np.array([1.0, 0.0, -1.0]))
    assert distances.tolist() == [np.inf, np.inf, -np.inf]


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_polyhedron_finds_its_box_at_any_scale(scale):
    rows, limits = np.array([[1, 2], [-1, 0], [0, -1], [0, 0], [1, 1.0]]), np.array([4, 0, 0, 0, 100.0])
    support = Support.polyhedron(scale * rows, scale * limits)
    assert np.append(support.low, support.high) == pytest.approx([0, 0, 4, 2])
    assert len(support.rows) == 1
    assert support.contains(np.array([[2, 1], [2, 1.001], [-0.001, 0]])).tolist() == [True, False, False]


@pytest.mark.parametrize("seed", range(6))
def test_capped_support_holds_every_capped_point(seed):
    random = np.random.default_rng(seed)
    _, support, _ = random_case(seed, 2.0, "polyhedron")
    points = random.uniform(support.low, support.high, (2000, 3))
    points = points[support.contains(points)]
    caps = np.where(random.random(3) < 0.6, random.uniform(0, 6, 3), np.inf)
    assert len(points) > 100
    assert support.capped(caps).contains(np.minimum(points, caps)).all()
