"""The call as a whole: its surface, its limits, and what it leaves behind when it stops."""

import copy
import dataclasses
import inspect
import pickle
import subprocess
import sys

import numpy as np
import pandapower as pp
import pytest
from pandapower.toolbox import nets_equal

import pp_wdro
from pp_wdro.networks import rts24, rts24_samples
from pp_wdro.options.checked import Options
from pp_wdro.runtime import clock, machine


def test_every_public_name_loads():
    assert all(getattr(pp_wdro, name) is not None for name in pp_wdro.__all__)


def test_the_signature_and_the_options_agree():
    parameters = list(inspect.signature(pp_wdro.run_scdispatch).parameters.values())[2:]
    assert {p.name: p.default for p in parameters} == dataclasses.asdict(Options())


def test_the_default_call_does_not_import_cvxpy():
    code = "import sys, pp_wdro as w; w.run_scdispatch(w.networks.rts24()); sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_papers_wind():
    samples = rts24_samples(50_000, seed=0)
    assert samples.equals(rts24_samples(50_000, seed=0))
    assert 80 <= samples.min().min() < samples.max().max() <= 120
    np.testing.assert_allclose(samples.cov(), np.kron(np.eye(2), 16 + 4 * np.eye(3)), atol=0.4)


def test_the_summary_names_the_essentials_and_escapes_html():
    net, samples = rts24(), rts24_samples(50, seed=0)
    net.sgen.loc[0, ["name", "max_p_mw"]] = "<script>x</script>", np.nan
    result = pp_wdro.run_scdispatch(net, samples.set_axis(net.sgen["name"], axis=1), theta=0.001)
    assert f"{result.cost:,.2f}" in repr(result)
    assert result.details().startswith("Dispatch secure against 45 of 46 outages; 1 is skipped")
    assert "It does not cover 1 outage that would split the grid." in result.details()
    assert "<script>" not in result._repr_html_()
    assert "&lt;script&gt;" in result._repr_html_()
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_a_policy_exists_only_for_secured_outages():
    result = pp_wdro.run_scdispatch(rts24())
    assert result.policy("gen", 9).loc[("gen", 9)].tolist() == [0, -300]
    assert result.policy("gen", 9).sum().tolist() == pytest.approx([1, 0], abs=1e-9)
    with pytest.raises(pp_wdro.InputError, match="skipped"):
        result.policy("line", 10)
    with pytest.raises(pp_wdro.InputError, match="not among"):
        result.policy("line", 99)


@pytest.mark.parametrize("formulation", ["decomposed", "full"])
def test_a_time_limit_raises_and_keeps_the_tables(formulation):
    net = rts24()
    pp_wdro.run_scdispatch(net)
    before = net.res_gen.copy()
    with pytest.raises(pp_wdro.SolverError, match="time_limit"):
        pp_wdro.run_scdispatch(net, rts24_samples(50), time_limit=1e-6, formulation=formulation)
    assert net.res_gen.equals(before)
    assert not net.OPF_converged


@pytest.mark.parametrize("ticks", [0, 5, 20])
def test_ctrl_c_leaves_the_net_untouched(monkeypatch, ticks):
    net = rts24()
    pp.rundcpp(net)
    before, countdown = copy.deepcopy(net), iter(range(ticks))

    def tick(self, finished_round=None):
        if next(countdown, None) is None:
            raise KeyboardInterrupt

    monkeypatch.setattr(clock.Clock, "tick", tick)
    with pytest.raises(KeyboardInterrupt):
        pp_wdro.run_scdispatch(net, rts24_samples(50, seed=0))
    assert nets_equal(net, before)
    assert (net.keys(), net.converged) == (before.keys(), True)


def test_progress_shows_only_when_asked_or_long(capsys, monkeypatch):
    pp_wdro.run_scdispatch(rts24(), progress=True)
    assert "pp_wdro" in capsys.readouterr().err
    monkeypatch.setattr(clock, "_LONG_WORK_SECONDS", 1e9)
    pp_wdro.run_scdispatch(rts24())
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("free_bytes", "options", "what"), [(1e7, {"formulation": "full"}, "formulation"), (1e3, {}, "flow factors")]
)
def test_a_problem_too_large_for_memory_is_refused_with_an_estimate(monkeypatch, free_bytes, options, what):
    monkeypatch.setattr(machine, "available_bytes", lambda: free_bytes)
    with pytest.raises(pp_wdro.InputError, match=rf"{what}.* would need about [\d.]+ GB"):
        pp_wdro.run_scdispatch(rts24(), rts24_samples(50), **options)


def test_an_option_without_effect_is_noted():
    result = pp_wdro.run_scdispatch(rts24(), rts24_samples(50, seed=0), theta=0.001, confidence=0.99)
    assert "option confidence: no effect with a fixed theta" in result.assumptions
    assert "option epsilon: no effect without samples" in pp_wdro.run_scdispatch(rts24(), epsilon=0.1).assumptions


def test_a_tiny_epsilon_warns():
    with pytest.warns(pp_wdro.DispatchWarning, match="needs at least"):
        pp_wdro.run_scdispatch(rts24(), rts24_samples(5, seed=0), epsilon=1e-17, nminus1_cases={})
