"""The paper's study, at a tiny size."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pytest

from benchmarks import paper


@pytest.fixture(scope="module")
def runs() -> pd.DataFrame:
    return paper.run_studies(draws=2, thetas=[0.001])


def test_every_run_has_a_row(runs: pd.DataFrame) -> None:
    assert runs.groupby(["states", "high_mw"]).size().to_dict() == {(34, 120): 10, (34, 200): 6, (46, 120): 10}
    assert set(runs["status"]) == {"dispatched", "infeasible"}
    assert (runs["cost"].isna() == (runs["status"] == "infeasible")).all()


def test_costs_follow_the_sets_and_the_states(runs: pd.DataFrame) -> None:
    keys = ["method", "theta", "draw"]
    lines, everything = (paper.study(runs, states).set_index(keys).sort_index() for states in paper.STATES)
    assert (lines["status"] == "dispatched").all()
    assert (lines["cost"] <= lines.loc["worst_case", "cost"].min() + paper.COST_TOLERANCE).all()
    assert (lines.loc["worst_case", "violation_probability"] == 0).all()
    assert (lines.loc["joint", "cost"] < lines.loc["polyset", "cost"]).all()
    assert (lines.loc["scenario", "cost"].to_numpy() < lines.loc["boxset", "cost"].to_numpy()).all()
    assert (everything["cost"] - lines["cost"]).min() > 0


def test_infeasible_runs_are_counted_and_shown(runs: pd.DataFrame, capsys: pytest.CaptureFixture[str]) -> None:
    paper.print_studies(runs)
    lines, everything, physical = capsys.readouterr().out.split("### ")[1:]
    assert "infeasible" not in lines
    assert "| worst_case | – | 2/2 infeasible | – | – | – |" in everything
    assert "| worst_case | – | 2/2 infeasible | – | – | – |" in physical


def test_a_partial_mean_is_marked_and_stays_off_the_front(capsys: pytest.CaptureFixture[str]) -> None:
    rows = [
        ("polyset", 0.1, 0, "dispatched", 5.0, 0.0),
        ("polyset", 0.1, 1, "infeasible", np.nan, np.nan),
        *[("boxset", 0.1, draw, "dispatched", 20.0, 0.01) for draw in (0, 1)],
        *[("joint", 0.1, draw, "dispatched", 10.0, 0.06) for draw in (0, 1)],
        *[("scenario", np.nan, draw, "dispatched", 15.0, 0.07) for draw in (0, 1)],
    ]
    table = pd.DataFrame(rows, columns=["method", "theta", "draw", "status", "cost", "violation_probability"])
    summary = paper.summarise(table)
    assert summary.loc[summary["on_front"], "method"].tolist() == ["boxset", "joint"]
    assert summary["above_epsilon"].tolist() == [0, 0, 2, 2]
    assert paper.violation_at_cost(summary, "boxset", 20.0) == pytest.approx(0.01)
    assert np.isnan(paper.violation_at_cost(summary, "polyset", 5.0))
    assert paper.polyset_against_boxset(table).loc[0.1].tolist() == [1, 1, 0, -15.0, -0.01]
    paper.print_summary(summary)
    assert "| polyset | 0.1 | 1/2 infeasible | (5 ± –) |" in capsys.readouterr().out


def test_sizes_stand_beside_the_papers(capsys: pytest.CaptureFixture[str]) -> None:
    sizes = paper.measure_sizes(formulations=["decomposed"], counts=[50])
    failures = sizes.loc[sizes["status"] != "dispatched", ["states", "method", "status"]]
    assert failures.to_numpy().tolist() == [[46, "worst_case", "infeasible"]]
    assert (sizes["cpu_seconds"] > 0).all()
    paper.print_sizes(sizes)
    assert "| polyset | 50 | 63,304 / 87,143 | 743.06 | not run | – | " in capsys.readouterr().out
