"""Whatever comes together, a summary keeps to its size, gives one risk, and drops nothing that limits "secure"."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pp_wdro
from pp_wdro.cli.console import worded
from pp_wdro.planning import summary as plan_summary
from pp_wdro.results import summary as dispatch_summary
from pp_wdro.results import wording
from pp_wdro.results.frames import RESERVE_COLUMNS
from pp_wdro.results.lost_power import Coverage, Unreplaced
from pp_wdro.studies import calibration_result
from pp_wdro.validation import summary as validation_summary
from tests.grid.nets import dispatch, triangle
from tests.planning.small import INTACT, errors, loads, two_towns

METHODS = ["polyset", "joint", "scenario", "worst_case"]


class Draws:
    """Figures of every width, and often the widest."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self._is_worst = seed % 3 == 0

    def happens(self):
        return self._is_worst or self.random.random() < 0.5

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def mw(self):
        return 9_876_543.21 if self._is_worst else 10 ** self.random.uniform(-4, 15)

    def count(self, most=987_654):
        return most if self._is_worst else int(most ** self.random.random())

    def mw_or_none(self):
        return self.mw() if self.happens() else 0.0

    def count_or_none(self, most=987_654):
        return self.count(most) if self.happens() else 0

    def gap(self):
        return self.pick([0.0, 1.3e-15, 2.5e-7, 0.001234, 12.3456, math.inf])


def check(message, facts, percentages=1):
    """In Python, on the command line, and there on a console without Greek letters."""
    on_console = worded(message)
    for text in (str(message), on_console, on_console.replace("θ", "theta").replace("ε", "epsilon")):
        lines = text.splitlines()
        assert len(lines) <= 8, text
        assert max(map(len, lines)) <= 120, text
        assert [fact for fact, applies in facts.items() if bool(applies) != (fact in text)] == [], text
        assert sum(line.count("%") for line in lines if "cheapest" not in line) <= percentages, text
        assert not any(word in text for word in ("nan", "inf%")), text
        assert not any("e-" in line or "e+" in line.split(":")[-1] for line in lines if "cheapest" in line), text


@pytest.fixture(scope="module")
def hour():
    net = two_towns()
    return net, pp_wdro.run_scdispatch(net, errors(-5, 5), sample_kind="error", theta=0, progress=False)


def rows(count, **columns):
    return pd.DataFrame(columns, index=range(count))


@pytest.mark.parametrize("seed", range(5))
def test_a_dispatch(hour, seed):
    for draw in map(Draws, range(30 * seed, 30 * seed + 30)):
        statuses = ["secured", "load_lost", "load_shed", "ac_diverged", "islanding", "only_unit"]
        counts = {status: draw.count_or_none(10_000) for status in statuses}
        status = np.repeat(statuses, list(counts.values()))
        takes = np.isin(status, ["load_lost", "islanding"])
        outages = rows(len(status), status=status, lost_load_mw=takes * draw.mw(), lost_generation_mw=takes * draw.mw())
        overloaded = np.repeat(["line", "flowgate"], [draw.count_or_none(10_000), draw.count_or_none(1_000)])
        shed, armed, unserved = draw.mw_or_none(), draw.mw_or_none(), draw.mw_or_none()
        unrated, beyond_reserve = draw.count_or_none(), counts["islanding"] and draw.happens()
        caps, acts, sets, commits, in_ac = (draw.happens() for _ in range(5))
        units = hour[1].units.assign(**{column: draw.mw_or_none() / 2 for column in RESERVE_COLUMNS})
        units = units.iloc[[0] * draw.count(10_000)]
        if draw.happens():
            units = units.assign(scheduled_p_mw=0.0)
        samples = draw.pick([0, draw.count(), draw.count()])
        curve = rows(1, chosen=True, upper_bound=draw.pick([0.01, 0.23456, math.nan]))
        result = replace(
            hour[1],
            cost=-draw.mw() * 1e6,
            gap=draw.gap(),
            method=draw.pick(METHODS),
            sample_count=samples,
            theta=draw.pick([0.0, 1.2345e-5, 987_654.0]),
            theta_curve=draw.pick([None, curve]),
            certified_risk=draw.pick([0.0, 0.123456, 1.0]),
            units=units.assign(on=True, started=True) if commits else units,
            plants=rows(1, cap_mw=1.0 if caps else math.nan),
            actions=rows(int(acts)),
            controls=rows(1, before=0.0, after=float(sets)),
            contingencies=outages,
            overloads=rows(len(overloaded), element=overloaded, overload_mw=draw.mw()),
            shedding=rows(1, element_index=0, shed_mw=shed, armed_mw=armed),
            unserved=rows(1, p_mw=unserved),
            ac={} if in_ac else None,
            assumptions=["one"] * draw.count_or_none(1_000),
            _coverage=Coverage({}, Unreplaced("load", 2.0, 1.0) if beyond_reserve else None, 0, unrated),
        )
        skipped = counts["islanding"] + counts["only_unit"]
        is_flawed = len(overloaded) or counts["ac_diverged"]
        facts = {
            "NOT secure": is_flawed,
            ": secure": not (is_flawed or shed or armed or 2 * skipped > len(status)),
            "overloads of up to": len(overloaded),
            f"no AC solution after {counts['ac_diverged']:,} outage": counts["ac_diverged"],
            " unrated": unrated,
            f"{wording.mw(shed)} shed": shed,
            f"{wording.mw(armed)} armed": armed,
            "MW cut off": counts["load_lost"],
            f"{wording.mw(unserved)} unserved": unserved,
            f"Not covered: {skipped:,} skipped outage": skipped,
            "MW of generation": counts["islanding"],
            "MW of load": counts["islanding"],
            "beyond the reserve": beyond_reserve,
            "no forecast error is covered": not samples,
            "voltages are not held": in_ac,
            "cap plants": caps,
            "set controls": sets,
            "act after outages": acts,
            " start": commits,
        }
        check(dispatch_summary.as_text(result), facts)


@pytest.fixture(scope="module")
def day():
    return pp_wdro.plan(two_towns(), loads(80), errors(-5, 5), theta=0, progress=False)


def drawn_steps(day, draw):
    amounts = ["overload_mw", "shed_mw", "armed_mw", "lost_load_mw", "unserved_mw", *RESERVE_COLUMNS]
    counts = ["ac_diverged_outages", "shedding_outages", "skipped_outages", "unrated_branches", "action_count"]
    row = {name: draw.mw_or_none() for name in amounts} | {name: draw.count_or_none() for name in counts}
    row |= {"skipped_load_mw": draw.mw(), "skipped_generation_mw": draw.mw(), "capped_plants": draw.count_or_none()}
    row |= {"outages": 987_654, "secured_outages": draw.count() - 1, "starts": 99, "risk": draw.pick([0.05, 0.23456])}
    steps = day.steps.assign(**row).iloc[[0] * draw.count(35_040)].reset_index(drop=True)
    if draw.happens():
        steps.loc[1:, ["sample_count", "skipped_outages"]] = 0
    facts = {
        "overloads of up to": row["overload_mw"],
        "no AC solution after": row["ac_diverged_outages"],
        " unrated": row["unrated_branches"],
        "cap plants": row["capped_plants"],
        "act after outages": row["action_count"],
        "without samples": (steps["sample_count"] == 0).any(),
    }
    caveats = {
        "MWh shed": row["shed_mw"],
        f"{wording.mw(row['armed_mw'])} armed": row["armed_mw"],
        "MW cut off": row["lost_load_mw"],
        "MW unserved": row["unserved_mw"],
        f"{row['skipped_outages']:,} skipped outage": row["skipped_outages"],
        "MW of generation": row["skipped_outages"],
    }
    return steps, facts, caveats


def test_a_plan_and_its_validation(day):
    replayed = day.validate()
    for draw in map(Draws, range(90)):
        steps, facts, caveats = drawn_steps(day, draw)
        drawn = replace(day, steps=steps, cost=draw.mw() * 1e6, gap=draw.gap(), method=draw.pick(METHODS))
        check(plan_summary.as_text(drawn), facts | caveats)

        breach = {"limit": "max_energy_after_outage", "element": "storage", "element_index": draw.count()}
        breach |= {"outage_element": "impedance", "outage_index": draw.count(), "excess": draw.mw(), "unit": "MWh"}
        violations = rows(draw.count_or_none(1_000), step="a long\nname " * 20, **breach)
        diverged = draw.count_or_none()
        checked = replace(replayed, violations=violations, ac_diverged_outages=diverged, _steps=steps)
        check(str(checked), caveats | {"DC alone": diverged, "of storage": len(violations)}, percentages=0)
        assert checked.details().count("of storage") == len(violations)


def test_a_validation(hour):
    replayed = pp_wdro.validate(hour[0], errors(-9, 9), sample_kind="error")
    for draw in map(Draws, range(150)):
        violated = draw.random.random(draw.count(100_000)) < draw.random.random()
        limit = {"limit": "reserve_con_down", "element": "trafo3w_hv", "element_index": draw.count()}
        limit |= {"outage_element": "impedance", "outage_index": draw.count(), "stage": "after_actions"}
        violations = rows(draw.count_or_none(10_000), worst_excess_mw=draw.mw(), **limit)
        overloads, voltages, in_ac = (draw.happens() for _ in range(3))
        cases = rows(draw.count(1_000), converged=True, overloads=overloads, voltage_violations=voltages)
        terms = validation_summary.Terms(
            draw.pick([None, 0.05]), *(draw.mw_or_none() for _ in range(2)), draw.count(), draw.mw_or_none()
        )._replace(diverged_outages=draw.count_or_none())
        skipped = rows(draw.count_or_none(10_000), lost_load_mw=draw.mw(), lost_generation_mw=draw.mw())
        result = replace(
            replayed,
            violated=violated,
            violation_probability=violated.mean(),
            interval=sorted(draw.random.random(2) / 10),
            violations=violations,
            skipped=skipped,
            ac=cases.assign(flowgate_excess_mw=0.0) if in_ac else None,
            _terms=terms,
        )
        facts = {
            "of trafo3w_hv": len(violations),
            "of them overload": in_ac and overloads,
            "voltage limit": in_ac and voltages,
            "MW shed": terms.shed_mw,
            "MW armed": terms.armed_mw,
            "MW cut off": terms.lost_load_mw,
            "DC alone": terms.diverged_outages,
            f"{len(skipped):,} skipped outage": len(skipped),
        }
        check(validation_summary.as_text(result), facts)


def test_a_calibration():
    for draw in map(Draws, range(150)):
        shed, infeasible, skipped = draw.mw_or_none(), draw.count_or_none(), draw.count_or_none()
        figures = {"cost": draw.mw() * 1e6, "violation_probability": 0.04, "infeasible": infeasible}
        result = pp_wdro.CalibrationResult(
            theta=draw.pick([0.0, 1.23e-5, 987_000.0]),
            curve=rows(1, chosen=True, shed_mw=shed, armed_mw=shed, **figures),
            method="polyset",
            epsilon=draw.pick([0.05, 0.05 / 24]),
            confidence=0.9,
            hours=draw.count(),
            independent_hours=1.0,
            skipped_outages=skipped,
            lead="1425min",
            update=draw.happens(),
        )
        facts = {"MW shed": shed, "no secure dispatch": infeasible, "Not covered": skipped, "ahead": result.update}
        check(calibration_result.summary(result), facts)


@pytest.mark.parametrize(
    ("gap", "words"),
    [
        (1.3e-15, "no plan is cheaper"),
        (2.5e-7, "at most 0.01% more"),
        (0.001231, "at most 0.124% more"),
        (0.07, "at most 7% more"),
        (math.nan, "not known"),
    ],
)
def test_a_gap_is_rounded_up_and_has_no_exponent(gap, words):
    assert words in wording.gap_text(gap, "plan")


def test_a_commitment_counts_the_units_that_run_and_start():
    net = two_towns()
    net.gen[["min_p_mw", "initial_on_h", "start_cost_eur"]] = [10.0, -5.0, 100.0]
    result = pp_wdro.run_scdispatch(net, commitment=True, **INTACT)
    assert net.res_gen["on"].tolist() == [True, False]
    for text in (str(result), result.details()):
        assert "with 1 of 2 units on and 1 start: no choice is cheaper." in text


def test_too_few_samples_give_a_risk_above_epsilon():
    with pytest.warns(pp_wdro.DispatchWarning, match="samples"):
        result = pp_wdro.run_scdispatch(two_towns(), errors(*[-5, 5] * 5), sample_kind="error", **INTACT)
    # None of ten held-out samples fails, which shows a risk of 1 − 0.1^(1/10) = 20.57% at 90% confidence.
    assert "at most 20.6% of outcomes break a limit (MORE than ε)" in str(result)


def test_a_branch_without_a_rating_limits_secure():
    net = triangle()
    net.line.loc[0, "max_i_ka"] = math.nan
    assert "Limits: 1 branch unrated, so not secured." in str(dispatch(net, nminus1_cases={}))


@pytest.mark.parametrize(("failing", "words"), [(0, "within the allowed"), (5, "more samples must"), (20, "ABOVE")])
def test_a_validation_is_held_against_epsilon(hour, failing, words):
    fresh = errors(*[-9] * failing, *[0] * (100 - failing))
    assert words in str(pp_wdro.validate(hour[0], fresh, sample_kind="error")).splitlines()[0]
