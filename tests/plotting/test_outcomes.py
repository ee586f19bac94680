import numpy as np
import pytest
from scipy.optimize import linprog

import pp_wdro
from pp_wdro import InputError, plotting
from pp_wdro.plotting.hull import in_hull
from pp_wdro.uncertainty.sets import BallSet, ScenarioSet
from pp_wdro.uncertainty.support import Support


def two_balls():
    return BallSet(np.array([[0.0, 0.0], [10.0, 0.0]]), np.ones(2), Support.box(np.full(2, -99.0), np.full(2, 99.0)))


def test_outline_reaches_as_far_as_the_polytope_in_every_direction(solved, drawn):
    _, samples, result = solved
    ax = plotting.uncertainty_set(result, samples, columns=["wind_7", "wind_3"])
    corners, chosen = drawn(ax, "Protected").get_xy(), result.uncertainty_set
    for x, y in np.random.default_rng(0).normal(size=(20, 2)):
        farthest = -linprog([-y, 0, -x, 0, 0, 0], chosen.G, chosen.g, bounds=(None, None)).fun
        assert (corners @ [x, y]).max() == pytest.approx(farthest, abs=1e-5)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("wind_7 (MW)", "wind_3 (MW)")


def test_samples_are_matched_by_name_and_judged_in_all_columns(solved, drawn):
    result, fresh = solved[2], pp_wdro.networks.rts24_samples(300, seed=1)
    outside = fresh[~result.uncertainty_set.contains(fresh)]
    for given in (fresh.iloc[:, ::-1], fresh.to_numpy(), {"sgen": fresh}):
        ax = plotting.uncertainty_set(result, given, columns=[0, 1])
        np.testing.assert_allclose(drawn(ax, f"{len(outside)} outside").get_offsets(), outside.iloc[:, :2])


def test_balls_are_drawn_and_judged_as_their_hull(drawn):
    ax = plotting.uncertainty_set(two_balls(), np.array([[0, 0], [5, 0.9], [5, 1.1], [10.8, 0.8]]))
    x, y = drawn(ax, "Convex hull (protected)").get_xy().T
    assert (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2 == pytest.approx(20 + np.pi, rel=1e-3)
    assert drawn(ax, "2 outside").get_offsets().tolist() == [[5, 1.1], [10.8, 0.8]]


def test_hull_agrees_with_the_scenario_set():
    centres, points = np.split(np.random.default_rng(0).normal(size=(260, 4)), [60])
    balls = BallSet(centres, np.zeros(60), Support.box(np.full(4, -99.0), np.full(4, 99.0)))
    assert (in_hull(balls, points) == ScenarioSet(centres).contains(points)).all()


def test_one_column(drawn):
    samples = np.random.default_rng(0).normal(50, 5, (80, 1))
    chosen = pp_wdro.build_uncertainty_set(samples, theta=0.01)
    ax = plotting.uncertainty_set(chosen, samples)
    box = drawn(ax, "Protected").get_window_extent().transformed(ax.transData.inverted())
    assert (box.x0, box.x1) == pytest.approx((chosen.slabs[0].lower, chosen.slabs[0].upper))
    assert sum(bar.get_height() for bars in ax.containers for bar in bars) == 80


@pytest.mark.parametrize("points", [[[1.0, 2.0]], [[1.0, 2.0], [3.0, 2.0]], [[0.0, 0.0], [1.0, 1.0]]])
def test_flat_sets(points, drawn):
    ax = plotting.uncertainty_set(ScenarioSet(np.array(points)), np.array(points))
    assert np.unique(drawn(ax, "Protected").get_xy(), axis=0).tolist() == points


def test_caps_apply_to_the_samples(rts, solved, drawn):
    result = pp_wdro.run_scdispatch(rts, solved[1], theta=0.0, curtailment_cost=0, caps=[101] * 6)
    ax = plotting.uncertainty_set(result, solved[1])
    assert drawn(ax, "60 samples inside").get_offsets().max() == 101


def test_bad_input_leaves_no_figure(rts, solved, plt):
    _, samples, result = solved
    for columns in ("nowhere", [0, 0], [0, 1, 2], []):
        with pytest.raises(InputError, match="columns"):
            plotting.uncertainty_set(result, samples, columns=columns)
    with pytest.raises(InputError, match="expected the set's columns"):
        plotting.uncertainty_set(result, samples.add_prefix("x"))
    with pytest.raises(InputError, match="without samples"):
        plotting.uncertainty_set(pp_wdro.run_scdispatch(rts), samples)
    assert not plt.get_fignums()
