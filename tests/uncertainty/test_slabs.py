import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from pp_wdro.uncertainty.slabs import narrowest_slab
from pp_wdro.uncertainty.support import Support
from tests.uncertainty.oracles import NORMS, box_rows, highest, random_case, slab_risks

FREE = Support.box(np.array([-np.inf]), np.array([np.inf]))
ONE = np.ones(1)


def assert_valid_and_narrowest(samples, normal, support, inequalities, risk, theta):
    """No slab that is a little narrower keeps the risk: not on a grid, not near ours, and not on either edge."""
    slab = narrowest_slab(samples, normal, support, risk, theta)
    bottom, top = -highest(-normal, *inequalities), highest(normal, *inequalities)
    assert bottom - 1e-9 <= slab.lower <= slab.upper <= top + 1e-9
    width, heights = slab.width * (1 - 1e-4), samples @ normal
    shifts = np.outer([-1, 1], slab.width * np.logspace(-4, -1, 4)).ravel()
    centres = (heights.min() + heights.max()) / 2 + np.linspace(-0.5, 0.5, 9) * max(np.ptp(heights), width / 2)
    lowers = np.concatenate([centres - width / 2, slab.lower + shifts, [bottom, top - width]])
    lowers = np.unique(np.clip(lowers[np.isfinite(lowers)], bottom, top - width))
    uppers = np.append(slab.upper, lowers + width)
    risks = slab_risks(samples, normal, np.append(slab.lower, lowers), uppers, inequalities, support.norm, theta)
    assert risks[0] <= risk + 1e-7
    assert risks[1:].min() > risk
    return slab


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("shape", ["box", "open", "polyhedron"])
@pytest.mark.parametrize(
    ("seed", "mass", "theta"), [(0, 0.4, 0.05), (1, 1.0, 0.2), (2, 2.0, 0.3), (3, 3.7, 0.02), (4, 5.5, 1.5)]
)
def test_slab_equals_brute_force(norm, shape, seed, mass, theta):
    samples, support, inequalities = random_case(seed, norm, shape)
    normal = np.linalg.eigh(np.cov(samples.T)).eigenvectors[:, seed % 3]
    assert_valid_and_narrowest(samples, normal, support, inequalities, mass / len(samples), theta)


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("shape", ["box", "polyhedron"])
def test_axis_slab_equals_brute_force(norm, shape):
    samples, support, inequalities = random_case(7, norm, shape)
    assert_valid_and_narrowest(samples, np.eye(3)[1], support, inequalities, 0.3, 0.25)


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize(
    "samples",
    [[[0, 3, 5]], [[0, 3, 5], [1, 8, 2]], [[0, 0, 0]] * 5, [[2, 2, 0], [8, 8, 0], [8, 8, 0], [0, 0, 0]]],
    ids=["one sample", "fewer samples than columns", "all in a corner", "duplicated and constant"],
)
def test_degenerate_samples(norm, samples):
    low, high = np.zeros(3), np.full(3, 8.0)
    normal = np.array([2.0, -2.0, 1.0]) / 3
    support = Support.box(low, high, norm)
    assert_valid_and_narrowest(np.array(samples, dtype=float), normal, support, box_rows(low, high), 0.4, 0.3)


@pytest.mark.parametrize("norm", NORMS)
def test_support_with_no_interior(norm):
    shares = np.random.default_rng(0).dirichlet(np.ones(3), 10) * 10
    rows, limits = np.vstack([-np.eye(3), np.ones(3), -np.ones(3)]), np.array([0, 0, 0, 10, -10.0])
    support = Support.polyhedron(rows, limits, norm)
    assert_valid_and_narrowest(shares, np.array([0.8, -0.6, 0]), support, (rows, limits), 0.25, 0.1)
    flat = narrowest_slab(shares, np.ones(3) / np.sqrt(3), support, 0.25, 0.1)
    assert (flat.lower, flat.upper) == pytest.approx((10 / np.sqrt(3),) * 2, abs=1e-9)


@pytest.mark.parametrize("norm", NORMS)
def test_a_chain_of_rows_ties_columns_to_the_slab(norm):
    """Column 0 can rise only with column 1, and that only with column 2. Column 3 is free."""
    samples = np.random.default_rng(0).uniform(2, 5, (8, 1)) + np.array([0, 0.1, 0.2, 0])
    rows, limits = box_rows(np.zeros(4), np.full(4, 10.0))
    rows, limits = np.vstack([rows, [1, -1, 0, 0], [0, 1, -1, 0]]), np.append(limits, [0, 0])
    assert_valid_and_narrowest(samples, np.eye(4)[0], Support.polyhedron(rows, limits, norm), (rows, limits), 0.2, 0.2)


@pytest.mark.parametrize("seed", range(12))
def test_search_is_not_beaten_on_a_dense_grid(seed):
    random = np.random.default_rng(seed)
    samples, support, _ = random_case(seed, NORMS[seed % 3], "box", count=60, width=4)
    normal = np.linalg.eigh(np.cov(samples.T)).eigenvectors[:, seed % 4]
    risk, theta = random.uniform(0.02, 0.3), 10 ** random.uniform(-3, -0.5)
    slab = narrowest_slab(samples, normal, support, risk, theta)

    def spent(lowers, width):
        starts, directions = np.tile(samples, (len(lowers), 1)), np.tile(normal, (60 * len(lowers), 1))
        below = support.distances(-directions, starts, np.repeat(-lowers, 60))
        above = support.distances(directions, starts, np.repeat(lowers + width, 60))
        distances = np.sort(np.minimum(below, above).reshape(-1, 60).clip(0, 1e9), axis=1)
        return distances @ np.clip(risk * 60 - np.arange(60), 0, 1)

    assert spent(np.array([slab.lower - 1e-12]), slab.width + 2e-12)[0] >= theta * 60
    lowers = slab.lower + slab.width * np.append(np.linspace(-0.5, 0.5, 301), np.linspace(-1e-4, 1e-4, 101))
    assert spent(lowers, slab.width * (1 - 1e-7)).max() < theta * 60


@pytest.mark.parametrize("risk", [0.01, 0.1, 0.25, 0.3, 0.999])
def test_zero_radius_gives_the_shortest_window(risk):
    heights = np.random.default_rng(1).standard_t(2, 20).round(1)
    slab = narrowest_slab(heights[:, None], ONE, FREE, risk, 0.0)

    def holds(lower, upper):
        return np.mean((heights < lower) | (heights > upper)) <= risk

    assert holds(slab.lower, slab.upper)
    assert slab.width == min(b - a for a, b in itertools.product(heights, repeat=2) if holds(a, b))


def test_less_than_one_sample_of_risk_has_a_closed_form():
    slab = narrowest_slab(np.array([[1.0], [4.0], [2.0]]), ONE, FREE, 0.2, 0.1)
    assert (slab.lower, slab.upper) == pytest.approx((0.5, 4.5))


@pytest.mark.parametrize("seed", range(3))
def test_unbounded_slab_equals_the_best_of_all_linear_programs(seed):
    heights, mass, theta = np.sort(np.random.default_rng(seed).standard_t(1.5, 12)), 3.6, 0.05
    widths = []
    for below, above in itertools.product(range(4), repeat=2):
        if (left := mass - below - above) > 0:
            # Variables: lower, upper, a threshold t, and by how much each distance falls short of t.
            kept = heights[below : 12 - above]
            ones, short = np.ones((len(kept), 1)), -np.eye(len(kept))
            rows = np.block([[ones, 0 * ones, ones, short], [0 * ones, -ones, ones, short]])
            rows = np.vstack([rows, [0, 0, -left, *ones[:, 0]]])
            bounds = [(None, None)] * 3 + [(0, None)] * len(kept)
            cost = [-1, 1] + [0] * (len(kept) + 1)
            widths.append(linprog(cost, rows, [*kept, *-kept, -12 * theta], bounds=bounds).fun)
    assert narrowest_slab(heights[:, None], ONE, FREE, mass / 12, theta).width == pytest.approx(min(widths))


@pytest.mark.parametrize(("seed", "theta"), [(0, 1e-6), (1, 1e-3), (2, 0.1), (3, 1e-4)])
def test_pruning_the_splits_loses_nothing(seed, theta, monkeypatch):
    samples = np.random.default_rng(seed).standard_t(2, (1500, 1)).round(seed + 1)
    pruned = narrowest_slab(samples, ONE, FREE, 0.2003, theta)
    monkeypatch.setattr("pp_wdro.uncertainty.slabs._FIRST_RANGES", 1500)
    assert pruned.width == pytest.approx(narrowest_slab(samples, ONE, FREE, 0.2003, theta).width, rel=1e-12)


@pytest.mark.parametrize("side", [1, -1])
def test_mass_on_the_edge_gives_a_one_sided_slab(side):
    samples = side * np.maximum(np.random.default_rng(0).normal(1, 2, (30, 1)), 0)
    low, high = np.sort([[0.0], [side * 20.0]], axis=0)
    slab = assert_valid_and_narrowest(samples, ONE, Support.box(low, high), box_rows(low, high), 0.1, 0.05)
    assert (slab.lower, slab.upper)[side < 0] == 0


def test_large_radius_gives_the_whole_support():
    samples, support, _ = random_case(0, 2.0, "box")
    slab = narrowest_slab(samples, np.array([0.6, -0.8, 0]), support, 0.1, 1e6)
    assert (slab.lower, slab.upper) == pytest.approx((-0.8 * support.high[1], 0.6 * support.high[0]))


def test_samples_that_stick_out_by_rounding_leave_the_slab_in_order():
    slab = narrowest_slab(np.full((5, 1), 1 + 5e-8), ONE, Support.box(0 * ONE, ONE), 0.5, 1e-12)
    assert slab.lower <= slab.upper == 1
