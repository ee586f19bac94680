import itertools

import numpy as np
import pytest

from pp_wdro.lp.diving import dive
from pp_wdro.lp.highs import HighsModel
from pp_wdro.lp.program import Program


@pytest.fixture(params=["highs", "gurobi"])
def program(request):
    if request.param == "gurobi":
        pytest.importorskip("gurobipy")
    return Program(request.param)


def test_rows_keep_their_numbers_when_others_are_deleted(program):
    x = program.add_columns(3, np.array([-1.0, -2.0, -3.0]), 0.0, 10.0)
    rows = program.add_rows([(x, 1.0)], np.array([1.0, 2.0, 3.0]))
    program.delete_rows(rows[:1])
    (later,) = program.add_rows([(x[:1], 1.0)], np.array([4.0]), equal=True)
    program.set_equalities(np.array([later]), np.array([5.0]))
    optimum = program.solve()
    np.testing.assert_allclose(optimum.values, [5, 2, 3])
    np.testing.assert_allclose(optimum.prices[[*rows, later]], [0, 2, 3, 1])
    assert program.shape == (3, 3)


@pytest.mark.parametrize("seed", range(3))
def test_whole_columns_give_the_best_of_all_choices_and_leave_the_relaxation_usable(program, seed):
    worth, weight = np.random.default_rng(seed).uniform(1, 10, (2, 8))
    taken = program.add_columns(8, -worth, 0.0, 1.0, whole=True)
    program.add_sparse_rows([(np.zeros(8, dtype=int), taken, weight)], np.array([15.0]))
    choices = np.array(list(itertools.product([0, 1], repeat=8)))
    best = (choices @ worth)[choices @ weight <= 15].max()

    relaxed = program.solve().values @ worth
    whole = program.solve_whole(gap=0.0)
    assert relaxed > best + 1e-3
    assert (whole.cost, whole.bound, -whole.values @ worth) == pytest.approx((-best,) * 3)
    assert program.solve().values @ worth == pytest.approx(relaxed)


def test_a_program_with_no_whole_solution_has_none(program):
    x = program.add_columns(1, 1.0, 0.0, 1.0, whole=True)
    program.add_rows([(x, 2.0)], np.array([1.0]), equal=True)
    assert program.solve().values == pytest.approx([0.5])
    assert program.solve_whole(gap=0.0) is None


@pytest.mark.parametrize("rounding", [0.0, 3e-6])
def test_a_dive_rounds_up_where_it_can_and_ends(rounding, monkeypatch):
    """x ≥ 0.4 can go to 1. y ≤ 0.6 must go to 0, though each 1 of it earns 1."""
    program = Program()
    columns = program.add_columns(2, np.array([10.0, -1.0]), 0.0, 1.0, whole=True)
    program.add_rows([(columns, np.array([-1.0, 1.0]))], np.array([-0.4, 0.6]))
    solve = program.solve
    monkeypatch.setattr(program, "solve", lambda: (found := solve()) and found._replace(values=found.values - rounding))
    found = dive(program)
    assert (*found.values, found.cost, found.bound) == pytest.approx((1, 0, 10, 3.4), abs=1e-4)


def test_a_large_program_whose_cost_leaps_is_solved_afresh(monkeypatch):
    monkeypatch.setattr("pp_wdro.lp.highs._MANY_ROWS", 0)
    monkeypatch.setattr(HighsModel, "_few_pivots", lambda _: 5)
    afresh, calls = HighsModel._afresh, []
    monkeypatch.setattr(HighsModel, "_afresh", lambda model: calls.append(1) or afresh(model))
    program = Program()
    columns = program.add_columns(50, 1.0, 0.0, 1e6)
    program.add_rows([(columns, -1.0)], np.full(50, -1.0))
    assert program.solve().values == pytest.approx(1)
    program.add_rows([(columns, -1.0)], np.full(50, -1e5))
    assert program.solve().values == pytest.approx(1e5)
    assert calls
    program.add_rows([(columns, 1.0)], np.full(50, 10.0))
    assert program.solve() is None
