import signal
import threading

import highspy
import numpy as np
import pytest
from scipy.sparse import csr_array

import pp_wdro
from pp_wdro.lp import highs_process
from pp_wdro.lp.program import new_model


def program_of(rows, columns):
    random = np.random.default_rng(0)
    program = new_model(-random.random(columns), np.full(columns, -10.0), np.full(columns, 10.0))
    program.add_rows(csr_array(random.normal(size=(rows, columns))), np.ones(rows))
    return program


def someone_else_solves(threads):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", threads)
    highs.addVars(1, np.zeros(1), np.ones(1))
    return highs.run() == highspy.HighsStatus.kOk


@pytest.mark.parametrize(
    "ours", [lambda: pp_wdro.run_scdispatch(pp_wdro.networks.rts24()), lambda: program_of(3, 2).solve()]
)
def test_others_choose_their_threads_before_and_after_us(ours):
    highspy.Highs.resetGlobalScheduler(True)
    try:
        assert ours() is not None
        assert someone_else_solves(threads=3)
        assert ours() is not None
        assert not someone_else_solves(threads=2), "their scheduler of three threads is gone"
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def through_a_library(program):
    def solve():
        hidden = program._highs
        hidden.run()

    highs_process.interruptible(solve)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
@pytest.mark.parametrize("solve", [lambda program: program.solve(), through_a_library])
def test_ctrl_c_stops_a_long_solve(solve, monkeypatch):
    # Under pytest-xdist too, tests run in the main thread.
    program, real = program_of(1200, 600), highspy.Highs.run

    def run(highs):
        if highs is program._highs:
            threading.Timer(0.05, signal.pthread_kill, [threading.main_thread().ident, signal.SIGINT]).start()
        return real(highs)

    monkeypatch.setattr(highspy.Highs, "run", run)
    monkeypatch.setattr(highs_process, "_GRACE_SECONDS", 60)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(program)
    finally:
        signal.signal(signal.SIGINT, before)
    assert program._highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit


@pytest.mark.parametrize("long_solve", [0, 3000, 50_000])
def test_a_warm_solve_that_outlasts_its_first_iterations_still_ends_at_the_optimum(monkeypatch, long_solve):
    def solved_twice():
        (program := program_of(60, 30)).solve()
        program.add_rows(csr_array(np.random.default_rng(1).normal(size=(20, 30))), np.full(20, 0.1))
        return program.solve().values

    expected = solved_twice()
    monkeypatch.setattr("pp_wdro.lp.highs._LONG_SOLVE", long_solve)
    np.testing.assert_allclose(solved_twice(), expected, atol=1e-8)


@pytest.mark.parametrize("can_start_threads", [True, False])
def test_a_solve_in_its_own_thread_gives_the_same_answer_and_errors(monkeypatch, can_start_threads):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    expected = program_of(30, 10).solve().values
    monkeypatch.setattr("pp_wdro.lp.highs._LONG_SOLVE", 0)
    if not can_start_threads:
        monkeypatch.setattr(threading.Thread, "start", refuse)
    np.testing.assert_array_equal(program_of(30, 10).solve().values, expected)
    with pytest.raises(ZeroDivisionError):
        highs_process.interruptible(lambda: 1 / 0)


def test_one_gurobi_environment_serves_a_call_and_is_given_back(monkeypatch):
    gurobipy, made = pytest.importorskip("gurobipy"), []

    class Counted(gurobipy.Env):
        def __init__(self, **keywords):
            super().__init__(**keywords)
            made.append(self)

    monkeypatch.setattr(gurobipy, "Env", Counted)
    net, samples = pp_wdro.networks.rts24(), pp_wdro.networks.rts24_samples(20, seed=0)
    runs = pp_wdro.compare(net, samples, methods=["boxset"], thetas=[0], draws=2, solver="gurobi")
    assert (set(runs["status"]), len(made)) == ({"dispatched"}, 1)
    net.load["p_mw"] *= 3
    with pytest.raises(pp_wdro.InfeasibleDispatch):
        pp_wdro.run_scdispatch(net, solver="gurobi")
    assert len(made) == 2
    for env in made:
        with pytest.raises(gurobipy.GurobiError):
            gurobipy.Model(env=env)
