"""`certified_risk` against a transport LP over a list of all limits that is built from the public results alone."""

import copy
import functools

import numpy as np
import pandapower as pp
import pytest

from pp_wdro import DispatchWarning, Polyhedron, contingency_ptdf, run_scdispatch, validate
from pp_wdro.base.tolerances import VIOLATION_MW
from tests.uncertainty.oracles import NORMS, box_rows, exits, moved_mass

KV, EPSILON, THETA = 110.0, 0.2, 0.15
FORECAST, LOW, HIGH = np.array([30.0, 25.0, 20.0]), np.zeros(3), np.array([45.0, 50.0, 40.0])
BOX = box_rows(LOW, HIGH)
POLYHEDRON = np.vstack([BOX[0], [[1, 1, 1], [1, -1, 0], [0, -1, 1]]]), np.append(BOX[1], [115, 22, 12])


@functools.cache
def ring():
    """A ring of five buses with a chord. The cheap unit and the wind compete for the lines to the loads."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, KV)
    ratings = np.array([120, 130, 110, 110, 120, 110])
    pp.create_lines_from_parameters(
        net, [0, 1, 2, 3, 4, 1], [1, 2, 3, 4, 0, 3], 1.0, 0.0, [8, 12, 10, 9, 14, 16], 0.0, ratings / (np.sqrt(3) * KV)
    )
    units = pp.create_gens(net, [0, 2, 3], 0.0, min_p_mw=0.0, max_p_mw=300.0, controllable=True)
    net.gen["slack"] = net.gen.index == 0
    net.gen["reserve_up_eur_per_mw"] = net.gen["reserve_down_eur_per_mw"] = [2.0, 3.0, 4.0]
    net.gen["reserve_con_eur_per_mw"] = 1.0
    pp.create_poly_costs(net, units, "gen", cp1_eur_per_mw=[10.0, 30.0, 45.0])
    pp.create_loads(net, [2, 3], [120.0, 150.0])
    pp.create_sgens(net, [0, 1, 4], FORECAST, min_p_mw=LOW, max_p_mw=HIGH, controllable=False)
    return net


@pytest.fixture
def net():
    return copy.deepcopy(ring())


@functools.cache
def factors():
    found = contingency_ptdf(ring())
    assert len(found.cases) == 9
    return {case: found.ptdf(*case).to_numpy() for case in [(None, None), *found.cases]}


def wind(seed, count=20):
    random = np.random.default_rng(seed)
    drawn = FORECAST + 9 * random.standard_normal((200, 1)) + 6 * random.standard_normal((200, 3))
    drawn = np.clip(drawn, LOW, HIGH)
    return drawn[np.all(drawn @ POLYHEDRON[0].T <= POLYHEDRON[1], axis=1)][:count]


def all_limits(net, result, forecast=FORECAST):
    """(v, level): the dispatch holds at ξ exactly if vᵀξ ≤ level for each."""
    ratings = net.line["max_i_ka"].to_numpy() * np.sqrt(3) * KV
    directions, rooms = [], []
    for case, ptdf in factors().items():
        policy = result.policy(*case).loc["gen"]
        alpha = policy["participation"].to_numpy()
        output = net.res_gen["p_mw"].to_numpy() + policy["redispatch_mw"].to_numpy()
        if case[0] == "gen":
            assert alpha[case[1]] == 0
            output[case[1]] = 0.0
        assert (alpha.sum(), output.sum() + forecast.sum()) == pytest.approx((1, net.load["p_mw"].sum()))
        by_unit, by_plant = ptdf[:, net.gen["bus"]], ptdf[:, net.sgen["bus"]]
        flows = by_unit @ output + by_plant @ forecast - ptdf[:, net.load["bus"]] @ net.load["p_mw"].to_numpy()
        slopes, response = by_plant - (by_unit @ alpha)[:, None], -np.outer(alpha, np.ones(3))
        directions += [slopes, -slopes, response, -response]
        rooms += [ratings - flows, ratings + flows, net.res_gen["reserve_up_mw"], net.res_gen["reserve_down_mw"]]
    directions = np.vstack(directions)
    levels = np.concatenate(rooms) + VIOLATION_MW + directions @ forecast
    within_reach = np.maximum(directions * LOW, directions * HIGH).sum(axis=1) > levels
    faces = np.unique(np.column_stack([directions, levels])[within_reach].round(11), axis=0)
    return faces[:, :3], faces[:, 3]


def worst_distribution(samples, limits, inequalities, norm, theta):
    """Its points, their probabilities, and the mass that the transport LP puts outside."""
    directions, levels = limits
    if not len(levels):
        return samples, np.full(len(samples), 1 / len(samples)), 0.0
    distances, points = exits(samples, directions, levels, inequalities, norm)
    face, sample = distances.argmin(axis=0), np.arange(len(samples))
    moved = moved_mass(distances[face, sample], theta)[0]
    # The supremum is reached just beyond the faces.
    beyond = points[face, sample] + 1e-8 * np.sign(directions[face])
    assert moved @ np.linalg.norm(beyond - samples, norm, axis=1) <= theta + 1e-7
    return np.vstack([beyond, samples]), np.append(moved, 1 / len(samples) - moved), moved.sum()


def assert_certificate_is_exact(net, result, samples, inequalities, norm):
    points, weights, risk = worst_distribution(samples, all_limits(net, result), inequalities, norm, result.theta)
    assert result.certified_risk == pytest.approx(risk, abs=1e-6)
    assert weights @ validate(net, points).violated == pytest.approx(risk, abs=1e-6)


@pytest.mark.parametrize("method", ["polyset", "boxset", "joint", "scenario", "worst_case"])
@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("polyhedral", [False, True], ids=["box", "polyhedron"])
def test_certificate_is_exact_and_attained(net, method, norm, polyhedral):
    samples, support = wind(NORMS.index(norm)), Polyhedron(*POLYHEDRON) if polyhedral else None
    result = run_scdispatch(net, samples, method=method, epsilon=EPSILON, theta=THETA, norm=norm, support=support)
    assert len(result.binding)
    assert_certificate_is_exact(net, result, samples, POLYHEDRON if polyhedral else BOX, norm)
    if method == "worst_case":
        assert result.certified_risk == 0
    elif method != "scenario":
        assert 0 < result.certified_risk <= EPSILON


@pytest.mark.parametrize("method", ["polyset", "boxset", "joint", "scenario"])
def test_zero_radius_counts_the_violated_samples(net, method):
    samples = wind(3, count=60)
    result = run_scdispatch(net, samples, method=method, epsilon=EPSILON, theta=0)
    directions, levels = all_limits(net, result)
    outside = np.any(samples @ directions.T > levels, axis=1)
    assert np.array_equal(validate(net, samples).violated, outside)
    assert result.certified_risk == outside.mean() <= EPSILON


@pytest.mark.parametrize(("method", "price"), [("polyset", 5.0), ("boxset", 30.0), ("joint", 30.0)])
def test_paid_overloads_count_as_violations(net, method, price):
    samples = wind(4)
    net.line["max_i_ka"] *= 0.6
    with pytest.warns(DispatchWarning, match="not secure"):
        result = run_scdispatch(net, samples, method=method, epsilon=EPSILON, theta=THETA, overload_cost=price)
    assert result.certified_risk > EPSILON
    assert_certificate_is_exact(net, result, samples, BOX, 2.0)


@pytest.mark.parametrize("method", ["polyset", "joint"])
@pytest.mark.parametrize(("norm", "polyhedral"), [(1.0, False), (2.0, True), (np.inf, False)])
def test_certificate_with_caps_covers_the_original_samples(net, method, norm, polyhedral):
    samples, inequalities = wind(5, count=12), POLYHEDRON if polyhedral else BOX
    options = {"epsilon": EPSILON, "theta": THETA, "norm": norm, "curtailment_cost": 0}
    result = run_scdispatch(net, samples, method=method, support=Polyhedron(*inequalities), **options)
    caps = net.res_sgen["cap_mw"].fillna(np.inf).to_numpy()
    assert np.any(samples > caps)
    directions, levels = all_limits(net, result, np.minimum(FORECAST, caps))
    # Between the caps, min(ξ, caps) is affine. So take the nearest violation in each such cell of the support.
    distances = np.full(len(samples), np.inf)
    for above in np.unique(np.indices((2, 2, 2)).reshape(3, -1).T & (caps < HIGH), axis=0).astype(bool):
        cell_rows, cell_limits = box_rows(np.where(above, caps, -np.inf), np.where(above, np.inf, caps))
        cell = np.vstack([inequalities[0], cell_rows]), np.append(inequalities[1], cell_limits)
        found, _ = exits(samples, directions * ~above, levels - directions[:, above] @ caps[above], cell, norm)
        distances = np.minimum(distances, found.min(axis=0, initial=np.inf))
    assert moved_mass(distances, THETA).sum() - 1e-6 <= result.certified_risk <= EPSILON
