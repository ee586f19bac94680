"""The notebooks run and are stored clean, and the plain replay script agrees with `validate`."""

import ast
import re
import runpy
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

import pp_wdro
from tests.replay import replay_table

TUTORIALS = Path(__file__).parents[1] / "tutorials"
SCRIPT = TUTORIALS / "replay_with_pandapower.py"
NOTEBOOKS = sorted(TUTORIALS.glob("*.ipynb"))
every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs_of(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def picture_count(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs_of(notebook))


def imports_of(source):
    nodes = list(ast.walk(ast.parse(source)))
    plain = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    return plain | {node.module for node in nodes if isinstance(node, ast.ImportFrom)}


def test_all_notebooks_are_found():
    assert [path.name[:2] for path in NOTEBOOKS] == ["01", "02", "03", "04", "05", "06", "07"]


@every_notebook
def test_notebook_runs_and_leaves_no_files(path, tmp_path, monkeypatch):
    folder = tmp_path / "work"
    folder.mkdir()
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    stored_pictures = picture_count(notebook)
    client = NotebookClient(notebook, timeout=600, startup_timeout=180, resources={"metadata": {"path": folder}})
    # With no folders to search, "python3" is ipykernel's own kernel, on this interpreter.
    client.create_kernel_manager().kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
    client.execute()
    assert picture_count(notebook) == stored_pictures
    assert not list(folder.iterdir())


@every_notebook
def test_notebook_is_stored_executed_and_clean(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not any("execution" in cell.metadata for cell in cells)
    assert picture_count(notebook) > 0
    assert path.stat().st_size < 600_000
    for output in outputs_of(notebook):
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        text = output.get("text", "") + output.get("data", {}).get("text/plain", "")
        assert not re.search(r"(?<![\w.])/\w+/\w+|[A-Z]:\\|\r", text)


@every_notebook
def test_notebook_uses_only_the_public_interface(path):
    source = "\n".join(cell.source for cell in code_cells(nbformat.read(path, as_version=4)))
    assert not [name for name in imports_of(source) if name.startswith(("pp_wdro.", "benchmarks", "tests"))]
    assert set(re.findall(r"(?:pp_wdro\.|from pp_wdro import )(\w+)", source)) <= set(pp_wdro.__all__)


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(SCRIPT))


def small_net(slack="ext_grid"):
    """A triangle with wind at one corner, and a load behind two transformers."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 110, 110, 20])
    for start, end, mw in [(0, 1, 40), (1, 2, 40), (0, 2, 150)]:
        pp.create_line_from_parameters(net, start, end, 10, 0.1, 0.4, 0, mw / (np.sqrt(3) * 110))
    net.line["max_loading_percent_nminus1"] = 120.0
    for _ in range(2):
        pp.create_transformer(net, 2, 3, "25 MVA 110/20 kV")
    pp.create_loads(net, [2, 3], [70, 30])
    limits = {"min_p_mw": 0, "max_p_mw": 100, "controllable": True}
    first = pp.create_gen(net, 0, 0, slack=True, **limits) if slack == "gen" else pp.create_ext_grid(net, 0, **limits)
    pp.create_poly_cost(net, first, slack, 10)
    for bus, price in [(2, 20), (2, 30)]:
        pp.create_poly_cost(net, pp.create_gen(net, bus, 0, scaling=0.5, **limits), "gen", price)
    net.poly_cost["redispatch_up_eur_per_mw"] = net.poly_cost["cp1_eur_per_mw"] + 1
    net.poly_cost["redispatch_down_eur_per_mw"] = -net.poly_cost["cp1_eur_per_mw"]
    pp.create_sgens(net, [1, 3], [80, 15], scaling=[0.5, 1], name=["north", "south"], controllable=False)
    return net


def wind(n=100, spread=2.0):
    return pd.DataFrame(np.random.default_rng(n).normal([40, 15], spread, (n, 2)), columns=["north", "south"])


def saved(net, samples, folder):
    pp.to_json(net, str(folder / "net.json"))
    samples.to_csv(folder / "samples.csv", index=False)
    return str(folder / "net.json"), str(folder / "samples.csv")


def run(script, net, samples, folder):
    net_path, samples_path = saved(net, samples, folder)
    net = pp.from_json(net_path)
    script["require_covered"](net)
    return script["replay"](net, script["read_outputs"](net, samples_path))


# Within every limit, then too much in the north, too little in the south, and too little and too much in all.
TRIALS = pd.DataFrame({"north": [40, 46, 51, 44, 28, 47, 39], "south": [15, 11, 8, 4, 9, 24, 16]})


@pytest.mark.parametrize(
    ("slack", "options", "limits"),
    [
        ("ext_grid", {}, {"rating", "reserve_up", "reserve_down"}),
        ("ext_grid", {"curtailment_cost": 1.0, "caps": [38, 17]}, {"rating", "reserve_up"}),
        ("gen", {"objective": "redispatch"}, {"rating", "reserve_up", "reserve_down"}),
    ],
)
def test_script_agrees_with_validate_on_each_sample(script, tmp_path, slack, options, limits):
    net = small_net(slack)
    pp_wdro.run_scdispatch(net, wind(), theta=0, **options)
    expected = pp_wdro.validate(net, TRIALS)
    assert 0 < expected.violation_probability < 1
    assert set(expected.violations["limit"]) == limits
    _, violated = run(script, net, TRIALS, tmp_path)
    assert violated.tolist() == expected.violated.tolist()


def test_script_runs_from_the_command_line_without_the_package(tmp_path):
    assert not [name for name in imports_of(SCRIPT.read_text(encoding="utf-8")) if name.startswith("pp_wdro")]
    net = small_net()
    pp_wdro.run_scdispatch(net, wind(), theta=0)
    count = pp_wdro.validate(net, TRIALS).violated.sum()
    files = saved(net, TRIALS.set_axis([0, 1], axis=1), tmp_path)
    printed = subprocess.run([sys.executable, SCRIPT, *files], capture_output=True, text=True, check=True).stdout
    worst = replay_table(net, TRIALS)["loading_percent"].max()
    assert printed == f"Worst loading: {worst:.2f}%\nViolated in {count} of 7 samples: {count / 7:.2%}\n"


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda net: pp.create_ext_grid(net, 1), "several slacks"),
        (lambda net: pp.create_bus(net, 110), "several islands"),
        (lambda net: pp.create_bus(net, 110, in_service=False), "buses out of service"),
        (lambda net: pp.create_transformer(net, 2, 3, "25 MVA 110/20 kV", parallel=2), "parallel circuits"),
        (lambda net: pp.create_impedance(net, 0, 1, 0.01, 0.1, 100), "impedance"),
        (lambda net: pp.create_storage(net, 2, 0, 10, controllable=True), "controllable storage"),
        (lambda net: net.res_uncertainty.replace("sgen", "load", inplace=True), "uncertain load"),
        (lambda net: pp.create_load(net, 2, 5), "changed after the dispatch"),
        (pp.rundcpp, "holds no dispatch"),
    ],
)
def test_script_refuses_other_nets_by_name(script, tmp_path, change, reason):
    net = small_net()
    pp_wdro.run_scdispatch(net, wind(), theta=0)
    change(net)
    with pytest.raises(SystemExit, match=reason):
        run(script, net, TRIALS, tmp_path)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"ac": True, "nminus1_cases": {}}, "ac=True"),
        ({"curative": True}, "curative actions"),
        ({"controls": "all"}, "controls"),
        ({"shedding_cost": 1e4}, "load shedding"),
        ({"commitment": True}, "commitment"),
        ({"islanding": "secure"}, 'islanding="secure"'),
        ({"nminus1_cases": "extended"}, "sgen outages"),
        ({"nminus1_cases": {"group": {"index": [0]}, "bus": {"index": [1]}}}, "group outages, bus outages"),
    ],
)
def test_script_refuses_other_dispatches_by_name(script, tmp_path, options, reason):
    net = small_net()
    net.line["max_loading_percent_temporary"] = 150.0
    net.trafo.loc[0, ["tap_changer_type", "tap_step_percent", "tap_step_degree"]] = "Ideal", np.nan, 0.1
    pp.create_group(net, ["line"], [[0]])
    pp_wdro.run_scdispatch(net, wind(), theta=0, **options)
    with pytest.raises(SystemExit, match=f"does not cover: {reason}\\.$"):
        run(script, net, TRIALS, tmp_path)


@pytest.mark.parametrize(
    ("samples", "reason"),
    [
        (TRIALS.assign(west=1.0), "west"),
        (TRIALS[["north"]], "no column"),
        (TRIALS.assign(south=np.nan), "without gaps"),
    ],
)
def test_script_refuses_faulty_samples(script, tmp_path, samples, reason):
    net = small_net()
    pp_wdro.run_scdispatch(net, wind(), theta=0)
    with pytest.raises(SystemExit, match=reason):
        run(script, net, samples, tmp_path)
