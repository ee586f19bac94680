"""Shed load and flowgates on the command line."""

from pytest import approx

import pp_wdro
from tests.operations.test_shedding import feeder


def write_feeder():
    net = feeder(120.0)
    net.load["name"] = "town"
    pp_wdro.create_flowgate(net, "supply", buses=[0], max_p_mw=90)
    pp_wdro.write_net(net, "feeder.xlsx")


def test_the_call_that_a_diagnosis_names_gives_a_dispatch(cli):
    write_feeder()
    failed = cli("dispatch feeder.xlsx --outages branches")
    assert failed.code == 3
    assert "pass --shedding-cost 10000. It would shed 70.0 MW" in failed.err
    done = cli("dispatch feeder.xlsx --outages branches --shedding-cost 10000 --verbose")
    assert done.code == 0
    assert done.out.startswith("Dispatch that holds only with load shedding: 70.0 MW shed")
    assert "load 0 (town)" in done.out and "flowgate 0 (supply)" in done.out


def test_the_document_and_the_workbook_hold_both(cli):
    write_feeder()
    flags = "--outages branches --curative --shedding-cost 1000 --armed-shedding-cost 1"
    document = cli(f"dispatch feeder.xlsx {flags} --out result.xlsx --json").document
    assert (document["status"], document["exit_code"]) == ("load_shed", 0)
    (load,), (gate,) = document["shedding"], document["flowgates"]
    assert [load["name"], load["shed_mw"], load["armed_mw"]] == approx(["town", 30, 40])
    assert [gate["name"], gate["p_mw"]] == approx(["supply", 90])
    net = pp_wdro.read_net("result.xlsx")
    assert [net.res_load.at[0, "shed_mw"], net.res_flowgate.at[0, "p_mw"]] == approx([30, 90])
    assert cli("validate result.xlsx --ac --json").document["violated_count"] == 0


def test_a_comparison_counts_the_runs_that_shed(cli):
    flags = "--methods scenario --draws 1 --n 5 --outages none --shedding-cost 1"
    done = cli(f"compare net.json wind.csv {flags}")
    assert "load_shed" in done.out and "1 run(s) need load shedding" in done.out
