"""Read a written page without a browser, and find the flows that it should show with `rundcpp`."""

import html
import json
import re
import warnings

import numpy as np
import pandas as pd

from tests.replay import INTACT, _Bench, branch_limits

HOSTILE = '</script><b>"R&D" &lt; <!-- {{ x }}'
NO_OUTAGE = "none (intact grid)"


class Written:
    def __init__(self, subject, path):
        subject.report(path)
        self.text = path.read_text(encoding="utf-8")
        self.data = json.loads(re.search(r'id="data">(.*?)</script>', self.text, re.DOTALL)[1])
        header = re.search(r'<header id="verdict" class="(\w+)">(.*?)</header>', self.text, re.DOTALL)
        self.tone = header[1]
        self.verdict = html.unescape(re.sub(r"<[^>]*>", "", header[2]))
        figures = re.findall(r"<li[^>]*><b>(.*?)</b> (.*?)</li>", header[2])
        self.figures = {html.unescape(label): value for value, label in figures}

    def frame(self, columns):
        """By each column's key, with names in place of their numbers."""
        cells = {column["key"]: self.data["lists"][column["cells"]] for column in columns}
        for key in cells.keys() & {"element", "outage"}:
            cells[key] = [self.data["names"][cell] for cell in cells[key]]
        return pd.DataFrame(cells)

    def table(self, name, step=0):
        return self.frame(self.data["steps"][step]["tables"][name])

    def key(self, number):
        table, index = self.data["names"][number].split()[:2]
        return table, int(index)

    def states(self, step=0):
        """(outage, acted, a table of the branches) for each state whose flows the page has."""
        own = self.data["steps"][step]
        yield INTACT, None, self._flows(own, own["intact"])
        for outage, states in own["flows"]:
            for acted, state in zip([False, True] if len(states) == 2 else [None], states, strict=True):
                yield self.key(outage), acted, self._flows(own, state)

    def _flows(self, step, state):
        lists, branches = self.data["lists"], step["branches"]
        elements, rating, digits, intact = (lists[branches[name]] for name in ("element", "rating", "digits", "intact"))
        mw = np.add(intact, state["change"]) / 10.0 ** np.array(digits)
        left = [state["circuitsLeft"].get(str(branch), 1) for branch in range(len(mw))]
        loading = 100 * np.abs(mw) / (np.array(rating, dtype=float) * left)
        return pd.DataFrame({"key": map(self.key, elements), "mw": mw, "loading": np.nan_to_num(loading)})


class _Recording(_Bench):
    def flows(self, struck, at_once):
        rows = []
        for name, column, _, nominal, *_ in branch_limits(self.copy):
            table = self.copy[name]
            sign = -1 if name == "trafo3w" and column != "p_hv_mw" else 1
            mw = sign * np.nan_to_num(self.copy[f"res_{name}"][column].to_numpy())
            loading = 100 * np.abs(mw) / (nominal * np.asarray(table.get("parallel", 1)))
            rows += zip([(name, index) for index in table.index], mw, loading, strict=True)
        self.found = pd.DataFrame(rows, columns=["key", "mw", "loading"])
        return super().flows(struck, at_once)


def by_rundcpp(net):
    """A function from an outage and its stage to a table of the branches, at the forecast."""
    bench = _Recording(net, None, paid=False)

    def flows(outage, acted=None):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            list(bench.run(outage, acted))
        return bench.found

    return flows


def assert_flows_are_those_of_rundcpp(page, net, step=0):
    """Returns how many states were compared. The page rounds to 0.1 MW and 0.1% or finer."""
    flows, count = by_rundcpp(net), 0
    for outage, acted, shown in page.states(step):
        expected = flows(outage, acted)
        is_shown = expected["key"].isin(set(shown["key"]))
        assert not expected.loc[~is_shown, "mw"].any()
        shown, expected = (each.sort_values("key", kind="stable") for each in (shown, expected[is_shown]))
        for column in ("mw", "loading"):
            tolerance = 0.0501 if column == "mw" else 0.1002  # twice that, where one of two circuits is left
            np.testing.assert_allclose(shown[column], expected[column], atol=tolerance, err_msg=f"{outage} {acted}")
        count += 1
    return count
