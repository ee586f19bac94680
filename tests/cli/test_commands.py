import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pp_wdro
from pp_wdro import networks, read_net, run_scdispatch, validate
from pp_wdro.cli import parser
from pp_wdro.files.nets import write_net
from pp_wdro.options.table import METHODS

MATPOWER = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 2 80 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 0 0 50 -50 1 100 1 100 0; 2 0 0 50 -50 1 100 1 100 0];
mpc.branch = [1 2 0 0.1 0 50 0 0 0 0 1 -360 360; 1 2 0 0.1 0 50 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
"""


def test_demo_prints_its_parts_and_the_commands_it_suggests_work(cli):
    demo = cli("demo --verbose --n 60 --save 'my files/first'")
    assert (demo.code, demo.err) == (0, "")
    for part in ("secure against 45 of 46 outages", "reserve_up_mw", "of 10,000 samples"):
        assert part in demo.out
    suggested = [line.removeprefix("  pp-wdro ") for line in demo.out.splitlines() if line.startswith("  pp-wdro ")]
    assert [line.split()[0] for line in suggested] == ["dispatch", "validate", "compare"]
    suggested[2] += " --methods scenario --draws 1"
    assert [cli(line).code for line in suggested] == [0, 0, 0]


def test_demo_is_seeded(cli):
    document, net = cli("demo --n 60 --json").document, networks.rts24()
    assert document["cost"] == run_scdispatch(net, networks.rts24_samples(60, seed=0)).cost
    fresh = networks.rts24_samples(10_000, seed=1)
    assert document["validation"]["violation_probability"] == validate(net, fresh).violation_probability


@pytest.mark.parametrize("out", ["result.json", "result.xlsx"])
def test_a_written_net_validates_as_in_python(cli, out):
    net = networks.rts24()
    result = run_scdispatch(net, "wind.csv", theta=0.001)
    expected = validate(net, "fresh.csv")
    document = cli(f"dispatch net.json --theta 0.001 wind.csv --out {out} --json").document
    assert (document["status"], document["exit_code"], document["files"]) == ("dispatched", 0, [out])
    assert document["cost"] == pytest.approx(result.cost)
    assert [unit["p_mw"] for unit in document["units"]] == pytest.approx(net.res_gen["p_mw"].tolist())
    assert (document["plants"][0]["name"], document["plants"][0]["cap_mw"]) == ("wind_3", None)
    document = cli(f"validate {out} fresh.csv --out broken.csv --json").document
    assert document["violation_probability"] == expected.violation_probability > 0
    assert len(document["violations"]) == len(pd.read_csv("broken.csv")) == len(expected.violations)


def test_validate_runs_ac_power_flows(cli):
    cli("dispatch net.json --outages none --out net.json")
    assert "cases converged" in cli("validate net.json --ac").out
    assert cli("validate net.json --ac --json").document["ac"][0]["converged"] is True


def test_a_matpower_case_is_dispatched_without_samples(cli):
    Path("two.m").write_text(MATPOWER)
    outcome = cli("dispatch two.m --outages branches --json")
    assert (outcome.document["method"], outcome.err) == ("deterministic", "")
    assert outcome.document["cost"] == pytest.approx(50 * 10 + 30 * 30)


def test_names_stay_text_in_excel(cli):
    net, names = networks.rts24(), ["=1+1", "007", "NA"]
    net.gen.loc[:2, "name"] = names
    write_net(net, "net.json")
    assert "=1+1" in cli("dispatch net.json --outages none --out result.xlsx --verbose").out
    cells = [row[1] for row in openpyxl.load_workbook("result.xlsx")["gen"].iter_rows(min_row=2, max_row=4)]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in names]


def test_flags_reach_the_library(cli, monkeypatch):
    def spy(net, samples, **options):
        seen.update(options, samples=samples)
        raise pp_wdro.SolverError("seen")

    seen = {}
    monkeypatch.setattr(pp_wdro, "run_scdispatch", spy)
    Path("east.csv").write_text("Łódź;b\n1.234;2\n", encoding="cp1250")
    Path("cases.json").write_text('{"line": {"index": [3]}}')
    cli(
        "dispatch net.json east.csv --method boxset --epsilon 0.1 --theta 2 --confidence 0.8 --norm inf "
        "--sample-kind error --support -5 90,inf --outages cases.json --overload-cost 7 --curtailment-cost 0 "
        "--formulation full --solver clarabel --time-limit 9 --decimal , --encoding cp1250"
    )
    assert seen.pop("samples").to_dict("list") == {"Łódź": [1234], "b": [2]}
    assert seen == {
        "method": "boxset",
        "epsilon": 0.1,
        "theta": 2,
        "confidence": 0.8,
        "norm": np.inf,
        "sample_kind": "error",
        "support": (-5, [90, np.inf]),
        "nminus1_cases": {"line": {"index": [3]}},
        "overload_cost": 7,
        "curtailment_cost": 0,
        "formulation": "full",
        "solver": "clarabel",
        "time_limit": 9,
        "progress": False,
    }
    with pd.ExcelWriter("book.xlsx") as book:
        for sheet, value in (("old", 1), ("new", 2)):
            pd.DataFrame({"wind_3": [value]}).to_excel(book, sheet_name=sheet, index=False)
    cli("dispatch net.json book.xlsx --sheet new")
    assert seen["samples"].to_dict("list") == {"wind_3": [2]}
    assert parser.METHODS == METHODS


@pytest.mark.parametrize(("which", "elements"), [("all", {"line", "gen"}), ("branches", {"line"}), ("none", set())])
def test_outages(cli, which, elements):
    document = cli(f"dispatch net.json --outages {which} --json").document
    assert {outage["element"] for outage in document["contingencies"]} == elements


def test_an_overloaded_dispatch_succeeds_and_says_so(cli):
    net = networks.rts24()
    net.line["max_i_ka"] *= 0.4
    write_net(net, "net.json")
    outcome = cli("dispatch net.json --overload-cost 500 --out result.json --json")
    assert (outcome.code, outcome.document["status"]) == (0, "overloaded")
    assert outcome.document["overloads"][0]["overload_mw"] > 0
    assert outcome.err == f"warning: {outcome.document['warnings'][0]}\n"
    assert "not secure" in outcome.err
    assert "overloaded" in read_net("result.json").res_contingency["status"].tolist()


def test_compare_writes_the_librarys_table_with_any_number_of_workers(cli):
    options = {"methods": ["boxset", "scenario"], "thetas": [0, 50], "draws": 1, "n": 20, "seed": 3}
    expected = pp_wdro.compare(networks.rts24(), "wind.csv", **options, nminus1_cases={})
    line = "compare net.json wind.csv --methods boxset,scenario --thetas 0 50 --draws 1 --n 20 --seed 3"
    outcome = cli(f"{line} --outages none --workers 2 --out table.json --json")
    assert (outcome.code, outcome.err) == (0, "")
    for runs in (outcome.document["runs"], json.loads(Path("table.json").read_text())):
        np.testing.assert_allclose(pd.DataFrame(runs)["cost"], expected["cost"])
    summary = [
        (row["method"], row["theta"], row["dispatched"], row["infeasible"]) for row in outcome.document["summary"]
    ]
    assert summary == [("boxset", 0, 1, 0), ("boxset", 50, 0, 1), ("scenario", None, 1, 0)]


def test_compare_without_files_uses_the_24_bus_case(cli):
    rows = cli("compare --methods boxset scenario --draws 1 --outages none").out.splitlines()
    assert [row.split()[:3] for row in rows[1:3]] == [["boxset", "auto", "1"], ["scenario", "-", "1"]]


@pytest.mark.parametrize(
    ("line", "name", "start"),
    [
        ("dispatch net.json wind.csv --theta 0", "plot.png", b"\x89PNG"),
        ("compare --methods boxset --thetas 0 50 --draws 1", "plot.pdf", b"%PDF"),
        ("compare --methods boxset --thetas 50 --draws 1", "plot.svg", b"<?xml"),
    ],
)
def test_plots(cli, line, name, start):
    pytest.importorskip("matplotlib")
    outcome = cli(f"{line} --plot {name}")
    assert outcome.code == 0, outcome.err
    assert Path(name).read_bytes().startswith(start)


def test_chosen_caps_are_printed(cli):
    line = "dispatch net.json wind.csv --theta 0 --outages none --curtailment-cost 0"
    cap = cli(f"{line} --json").document["plants"][0]["cap_mw"]
    assert f"Caps: sgen 0 (wind_3) at {cap:.1f} MW" in cli(f"{line} --verbose").out


@pytest.mark.parametrize("line", ["dispatch net.json wind.csv", "validate result.json fresh.csv --ac"])
def test_a_command_prints_only_its_summary_unless_it_is_verbose(cli, line):
    cli("dispatch net.json wind.csv --theta 0 --out result.json")
    lines = cli(line).out.splitlines()
    assert len(lines) <= 8 and max(map(len, lines)) <= 120
    assert lines[-1].endswith("see --verbose.")
    assert "% confidence" in cli(f"{line} --verbose").out and "confidence" not in "".join(lines)
