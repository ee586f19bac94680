import numpy as np
import pytest

from pp_wdro import DispatchWarning, read_net
from pp_wdro.options.checked import Options
from pp_wdro.studies.checkpoint import Checkpoint

# The first unit is off, so the second becomes the ext_grid.
CASE = """function mpc = pair
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 2 90 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [
    1 0 0 9 -9 1 100 0 50 0 0 0 0 0 0 0 0 0 0 0 0;
    1 0 0 9 -9 1 100 1 200 0 0 0 0 0 0 0 9 0 25 0 0;
    2 0 0 9 -9 1 100 1 300 0 0 0 0 0 0 0 {ramps} 0 0;
];
mpc.branch = [1 2 0 0.1 0 100 0 0 0 0 1];
mpc.gencost = [2 0 0 2 10 0; 2 700 1 2 20 0; 2 1500 1 2 30 0];
"""


def read(tmp_path, ramps):
    (tmp_path / "pair.m").write_text(CASE.format(ramps=ramps))
    return read_net(tmp_path / "pair.m")


@pytest.mark.parametrize(("ramps", "hourly"), [("2 15 40", 80), ("2 15 0", 90), ("2 0 0", 120), ("0 0 0", np.nan)])
def test_ramps_are_in_mw_an_hour_and_stay_with_their_unit(tmp_path, ramps, hourly):
    net = read(tmp_path, ramps)
    columns = ["ramp_up_mw_per_h", "ramp_down_mw_per_h", "start_cost_eur"]
    assert net.ext_grid[columns].iloc[0].tolist() == [50, 50, 700]
    assert net.gen.reindex(columns=columns).iloc[0].tolist() == pytest.approx([hourly, hourly, 1500], nan_ok=True)
    assert not set(columns) & set(net.sgen)


def test_three_equal_rates_are_for_one_minute(tmp_path):
    with pytest.warns(DispatchWarning, match="row 3: RAMP_AGC, RAMP_10 and RAMP_30 are equal"):
        assert read(tmp_path, "3 3 3").gen["ramp_up_mw_per_h"].tolist() == [180]


def test_a_checkpoint_of_the_case_without_these_columns_still_opens(tmp_path):
    net, earlier = read(tmp_path, "2 15 40"), read(tmp_path, "2 15 40")
    for name in ("gen", "ext_grid"):
        earlier[name] = earlier[name].drop(columns=["ramp_up_mw_per_h", "ramp_down_mw_per_h", "start_cost_eur"])
    Checkpoint(tmp_path / "hours.jsonl", "backtest", earlier, Options()).add("hour", {"status": "dispatched"})
    assert list(Checkpoint(tmp_path / "hours.jsonl", "backtest", net, Options()).rows) == ["hour"]
