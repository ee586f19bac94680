"""The routes of large nets against dense algebra, and against the routes of small ones."""

import copy

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.sparse import csc_array

import pp_wdro
from pp_wdro.dispatch import drafts
from pp_wdro.network import outage_factors, sensitivities, sparse_solver
from pp_wdro.network.topology import Circuit, incidence
from pp_wdro.runtime import threads
from pp_wdro.screening import plain_outages, screen, solved_states
from tests.grid.nets import KV, add_line, add_unit, dispatch, empty
from tests.operations.cases import operator_case
from tests.operations.test_shedding import short_rts
from tests.random_cases import binding_case
from tests.replay import EXCESSES, replay_table


@pytest.fixture
def as_if_large(monkeypatch):
    """Makes small nets take every route of a continental one."""

    def enlarge():
        for module, sizes in {
            sensitivities: {"WHOLE_NUMBERS": 0},
            outage_factors: {"_FEW_PAIRS": 1, "_NEGLIGIBLE_SHARE": 0.2, "_PAIRS_AT_ONCE": 1, "SOLVES_AT_ONCE": 4},
            sparse_solver: {"_LEAST_ROWS": 1, "_LEAST_COLUMNS": 2, "_TAIL_NUMBERS": 1},
            solved_states: {"_FEW_PAIRS": 0, "PAIRS_AT_ONCE": 1, "_LEAST_STATES_AT_ONCE": 3},
            plain_outages: {"PAIRS_AT_ONCE": 1},
            drafts: {"_LARGE_ZONE": 0},
        }.items():
            for name, size in sizes.items():
                monkeypatch.setattr(module, name, size)

    return enlarge


def random_branches(seed, count):
    random = np.random.default_rng(seed)
    start = np.append(np.arange(1, count), random.integers(count, size=count // 3))
    return start, np.maximum(start - random.integers(1, 12, len(start)), 0), random


@pytest.mark.parametrize("seed", range(5))
def test_bridges_and_what_lies_behind_them(seed):
    start, end, _ = random_branches(seed, 40)
    order, first, last = Circuit(40, start, end, np.ones(len(start)), np.array([7])).bridges
    for branch in range(len(start)):
        graph = nx.MultiGraph(zip(np.delete(start, branch), np.delete(end, branch), strict=True))
        graph.add_nodes_from(range(40))
        assert set(order[first[branch] : last[branch]]) == set(graph) - nx.node_connected_component(graph, 7)


@pytest.mark.parametrize("cancelling", [False, True])
def test_levels_solve_like_a_dense_matrix(cancelling):
    start, end, random = random_branches(0, 600)
    links = incidence(600, start, end).toarray()[:, 1:]
    matrix = links.T @ (links * random.uniform(1, 100, (len(start), 1)))
    if cancelling:  # As negative reactances can; the factors then need pivoting.
        matrix[np.arange(0, 599, 9), np.arange(0, 599, 9)] *= 1e-6
    solver, rhs = sparse_solver.SparseSolver(csc_array(matrix)), np.eye(599)[:, ::25]
    expected = np.linalg.solve(matrix[np.ix_(solver.order, solver.order)], rhs)
    np.testing.assert_allclose(solver.solve_sparse(csc_array(rhs)), expected, atol=1e-9)
    np.testing.assert_allclose(solver.solve(rhs), expected, atol=1e-9)


def test_kept_rows_survive_being_thrown_out(as_if_large):
    as_if_large()
    factors = pp_wdro.contingency_ptdf(pp_wdro.networks.rts24())
    nodes, random = factors._model.problems[0].network.factors.nodes, np.random.default_rng(0)
    whole, nodes._room = factors.ptdf().to_numpy(), 5
    for count in (3, 4, 20, 2):
        rows, columns = random.integers(34, size=count), random.integers(24, size=count)
        np.testing.assert_allclose(nodes.block(rows), whole[rows], atol=1e-12)
        np.testing.assert_allclose(nodes.entries(rows, columns), whole[rows, columns], atol=1e-12)


@pytest.mark.parametrize(("seed", "curative"), [(1, False), (3, True)])
def test_dropped_factors_change_no_answer(seed, curative, as_if_large, monkeypatch):
    net, samples = operator_case(seed)
    cases = {name: {"index": net[name].index.unique()[:: 1 + curative]} for name in ("line", "gen", "sgen", "group")}
    cases["bus"] = {"index": [6, 7]}
    options = {"nminus1_cases": cases, "islanding": "secure", "overload_cost": 80, "curative": curative}
    expected = dispatch(small := copy.deepcopy(net), samples, **options)
    fresh = 30 + 1.5 * (samples - 30).clip(-20, 20)
    report = pp_wdro.validate(small, fresh)

    as_if_large()
    pd.testing.assert_frame_equal(
        *(
            each.violations.round(6).sort_values(list(each.violations), ignore_index=True)
            for each in (report, pp_wdro.validate(small, fresh))
        )
    )
    monkeypatch.setattr(threads, "thread_count", lambda: 1)
    assert dispatch(net, samples, **options).cost == pytest.approx(expected.cost, rel=1e-7)
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    dispatch(threaded := copy.deepcopy(net), samples, **options)
    for name in ("res_gen", "res_line", "res_participation", "res_contingency"):
        pd.testing.assert_frame_equal(threaded[name], net[name], check_exact=True)


@pytest.mark.parametrize(
    ("module", "sizes"),
    [(sensitivities, {"_PRODUCTS_PER_SOLVE": 0, "_PRODUCTS_PER_NODE": 0}), (screen, {"_SUSPECTS_AT_ONCE": 1})],
    ids=["solves beside whole factors", "small batches"],
)
def test_other_routes_of_the_screening_change_no_answer(module, sizes, monkeypatch):
    net, samples = operator_case(1)
    options = {"nminus1_cases": "extended", "islanding": "secure", "overload_cost": 80}
    expected = dispatch(net, samples, **options).cost
    for name, size in sizes.items():
        monkeypatch.setattr(module, name, size)
    assert dispatch(net, samples, **options).cost == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("curative", [False, True])
def test_flowgates_and_shedding_take_the_large_routes_too(curative, as_if_large):
    net, samples, options = short_rts()
    options["nminus1_cases"] |= {"bus": {"index": [2]}, "sgen": {"index": [0]}}
    options |= {"shedding_cost": 900, "overload_cost": 5000, "curative": curative}
    pp_wdro.create_flowgate(net, members=[("line", 6, -1), ("line", 17, -0.5)], max_p_mw_nminus1=250)
    pp_wdro.create_flowgate(net, buses=[0, 1, 2, 3], min_p_mw=-200, max_p_mw=-20)
    expected = dispatch(net, samples, **options)
    assert len(expected.shedding) and expected.flowgates["price_eur_per_mw"].any()
    as_if_large()
    assert dispatch(net, samples, **options).cost == pytest.approx(expected.cost, rel=1e-7)
    replayed = replay_table(net, samples.iloc[:2], paid=True)
    assert (replayed[EXCESSES] < 1e-5).all(axis=None)
    assert replayed["flowgate 1"].max() <= net.res_flowgate.loc[1, ["highest_mw", "highest_mw_nminus1"]].max() + 1e-5


def test_worst_loadings_count_dropped_factors(as_if_large):
    lines = {"line": {"index": range(34)}}
    dispatch(expected := pp_wdro.networks.rts24(), nminus1_cases=lines)
    as_if_large()
    dispatch(net := pp_wdro.networks.rts24(), nminus1_cases=lines)
    for name in ("res_line", "res_contingency"):
        np.testing.assert_allclose(
            net[name]["worst_loading_percent"], expected[name]["worst_loading_percent"], atol=1e-5
        )


def test_two_small_factors_can_add_up_to_an_overload(as_if_large):
    """Either strong line alone moves 0.5% of its flow onto the weak one. Both together move all of it."""
    as_if_large()
    net = empty()
    pp.create_buses(net, 2, KV)
    for mw, x in ((100.0, 1.0), (100.0, 1.0), (60.0, 200.0)):
        add_line(net, 0, 1, mw, x)
    add_unit(net, "ext_grid", 0, 10.0)
    add_unit(net, "gen", 1, 50.0)
    pp.create_load(net, 1, 80.0)
    pp.create_group(net, ["line"], [[0, 1]])
    assert dispatch(net, nminus1_cases={"line": {"index": [0, 1]}}).cost == pytest.approx(800)
    assert dispatch(net, nminus1_cases={"group": {"index": [0]}}).cost == pytest.approx(60 * 10 + 20 * 50)


@pytest.mark.filterwarnings("ignore::pp_wdro.DispatchWarning")
def test_a_search_with_drafts_ends_exactly(as_if_large):
    options = {"method": "joint", "theta": 0.01, "epsilon": 0.2, "curtailment_cost": 5.0, "overload_cost": 60.0}
    net, samples, expected = binding_case(4, options, count=15)
    as_if_large()
    result = pp_wdro.run_scdispatch(net, samples, **options)
    assert result.cost == pytest.approx(expected.cost, rel=0.01)
    assert result.overloads.empty
    assert result.certified_risk <= 0.2 + 1e-6
    assert result.cost <= pp_wdro.run_scdispatch(net, samples, **options | {"method": "polyset"}).cost + 1e-6
