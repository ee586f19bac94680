"""The pages in a real browser, as files and with the network off."""

import os
import shutil
from contextlib import contextmanager

import pytest

import pp_wdro
from pp_wdro.networks import rts24, rts24_samples
from tests.planning.small import errors, loads, two_towns
from tests.report.pages import HOSTILE, by_rundcpp

pytestmark = pytest.mark.filterwarnings("ignore::pp_wdro.DispatchWarning")


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        give_up = pytest.fail if os.environ.get("PP_WDRO_NEEDS_BROWSER") else pytest.skip
        give_up("the report's browser test needs Chromium on the PATH, such as from: apt install chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def opened(browser, tmp_path):
    """A page must ask for nothing but its own file, and leave the console empty."""

    @contextmanager
    def open_report(subject):
        path = tmp_path / "page.html"
        subject.report(path)
        complaints, requests = [], []
        with browser.new_context(offline=True, viewport={"width": 1366, "height": 768}) as context:
            page = context.new_page()
            page.on("console", lambda message: complaints.append(message.text))
            page.on("pageerror", lambda error: complaints.append(str(error)))
            page.on("request", lambda request: requests.append(request.url))
            page.goto(path.as_uri())
            yield page
        assert complaints == []
        assert requests == [path.as_uri()]

    return open_report


def rows(page, table):
    """Each as a dict by heading."""
    cells = page.locator(f'[data-table="{table}"] tr').evaluate_all(
        "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    )
    return [dict(zip(cells[0], row, strict=True)) for row in cells[1:]]


def numbers(page, table, heading):
    return [float(row[heading].replace(",", "").replace("−", "-")) for row in rows(page, table)]


def press(page, table, button):
    page.locator(f'[data-table="{table}"]').get_by_role("button", name=button, exact=True).first.click()


def point_at(page, selector):
    """Plotly listens on a layer above its marks."""
    mark = page.locator(selector)
    mark.scroll_into_view_if_needed()
    box = mark.bounding_box()
    place = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(*place)
    page.locator(".hovertext").wait_for()
    return place


def test_a_dispatch(opened):
    net = rts24()
    net.name = net.bus.at[0, "name"] = net.gen.at[3, "name"] = net.line.at[26, "name"] = HOSTILE
    net.line["max_loading_percent_temporary"] = 130.0
    # With so much cheap reserve, moves after an outage pay.
    net.gen[["max_reserve_mw", "reserve_con_eur_per_mw"]] = 80.0, 0.5
    result = pp_wdro.run_scdispatch(net, rts24_samples(30, 0), theta=0.01, curative=True)
    hostile_line, flows = f"line 26 ({HOSTILE})", by_rundcpp(net)
    with opened(result) as page:
        assert page.inner_text("h1") == str(result).splitlines()[0]
        assert f"{result.cost:,.2f}" in page.inner_text(".figures")
        assert page.title() == f"Dispatch for {HOSTILE}"
        assert page.locator("#map text").filter(has_text="</script><b>").count() == 1

        press(page, "setpoints", "Set to, MW")
        expected = net.res_gen["p_mw"].round(1).sort_values(ascending=False).tolist()
        assert numbers(page, "setpoints", "Set to, MW") == expected
        press(page, "setpoints", "Set to, MW")
        assert numbers(page, "setpoints", "Set to, MW") == expected[::-1]

        page.fill('[data-table="branches"] input', '</SCRIPT><b>"r')
        shown = {row["Branch"]: float(row["Worst, %"]) for row in rows(page, "branches")}
        assert shown[hostile_line] == round(net.res_line.at[26, "worst_loading_percent"], 1)
        assert len(shown) < len(net.line)

        # The branch that binds is the one with a mark, and its tooltip has the name as typed.
        point_at(page, '#map .point[style*="rgb(230, 159, 0)"]')
        assert page.locator(".hovertext").text_content().startswith(hostile_line)

        page.select_option("#outage", label="the loss of line 24 (15-21)")
        press(page, "state-flows", "Show all")
        for stage, acted in enumerate((False, True)):
            page.select_option("#stage", index=stage)
            assert page.inner_text("#map-title").startswith("Flows at the forecast after the loss of line 24")
            lines = [int(row["Branch"].split()[1]) for row in rows(page, "state-flows")]
            assert sorted(lines) == net.line.index.drop(24).tolist()
            replayed = flows(("line", 24), acted).iloc[lines]
            assert numbers(page, "state-flows", "Flow, MW") == pytest.approx(replayed["mw"].tolist(), abs=0.051)
            assert numbers(page, "state-flows", "Loading, %") == pytest.approx(replayed["loading"].tolist(), abs=0.101)
            assert set(numbers(page, "state-flows", "Limit, %")) == {100 if acted else 130}
        moves = result.actions.query("outage_element == 'line' and outage_index == 24")
        assert numbers(page, "state-actions", "To") == moves["after"].round(2).tolist() != []
        assert hostile_line in [row["Limit of"] for row in rows(page, "state-binding")]

        press(page, "outages", "line 10 (7-8)")
        assert "NOT covered" in page.inner_text("#state-status")
        assert not page.is_visible('[data-card="state-flows"]')


def test_a_plan(opened):
    net = two_towns()
    net.gen.loc[1, ["name", "min_p_mw"]] = HOSTILE, 15.0
    options = {"method": "scenario", "commitment": True, "nminus1_cases": {"line": {"index": [0]}}}
    day = pp_wdro.plan(net, loads(60, 160, 90), errors(-5, 5), **options)
    with opened(day) as page:
        assert page.inner_text("h1") == str(day).splitlines()[0]
        assert page.locator("#day-chart .legendtext").filter(has_text="gen 1 (</script><b>").count() == 1
        page.select_option("#outage", label="the loss of line 0 (north-town)")

        def check(step):
            assert page.inner_text("#orders h2") == f"What to do in step 2026-01-15 0{step}:00"
            assert numbers(page, "units", "MW")[:2] == day.output["res_gen.p_mw"].iloc[step].round(1).tolist()
            # The line that is left carries all that the cheap unit gives.
            assert numbers(page, "state-flows", "Flow, MW") == [round(day.output["res_gen.p_mw"].iloc[step, 0], 1)]

        check(0)
        page.mouse.click(*point_at(page, "#day-chart .barlayer .trace >> nth=0 >> .point >> nth=1"))
        check(1)
        page.select_option("#step", index=2)
        check(2)


def test_an_infeasible_call(opened):
    net = two_towns()
    net.load["p_mw"], net.gen["max_p_mw"], net.line["name"] = 150.0, [400.0, 10.0], [HOSTILE, "south"]
    with pytest.raises(pp_wdro.InfeasibleDispatch) as caught:
        pp_wdro.run_scdispatch(net, nminus1_cases={"line": {"index": [1]}})
    with opened(caught.value) as page:
        assert f"line 0 ({HOSTILE}) is 20.0 MW short" in page.inner_text("#verdict")
        assert [(row["Where"], row["Missing"]) for row in rows(page, "shortfalls")] == [(f"line 0 ({HOSTILE})", "20.0")]
        assert page.locator("#map .annotation-text").text_content() == "20.0 MW"
