"""The page as one file: our template, styles and scripts, with the script of the installed Plotly."""

from __future__ import annotations

import importlib.util
from importlib import resources
from typing import NamedTuple

import pp_wdro
from pp_wdro.report.figures import Figure, tone_of
from pp_wdro.report.packing import Json

SUFFIXES = (".html", ".htm")
_PACKAGES = ("jinja2", "plotly")
_SCRIPTS = ("data.js", "table.js", "map.js", "flows.js", "day.js", "step.js", "shortfalls.js", "page.js")


class Page(NamedTuple):
    kind: str  # "dispatch", "plan" or "failure"
    net_name: str
    verdict: list[str]  # the first line is the heading
    figures: list[Figure]
    assumptions: list[str]
    details: str
    data: Json


def missing_packages() -> str | None:
    """What to tell a user who lacks any."""
    missing = [name for name in _PACKAGES if importlib.util.find_spec(name) is None]
    return f"needs {' and '.join(missing)}: pip install {' '.join(missing)}" if missing else None


def render(page: Page) -> str:
    """Users' text is escaped in the template, and reaches the scripts only as JSON, in which "<" is escaped too."""
    import jinja2
    from plotly.offline import get_plotlyjs

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string(_asset("page.html")).render(
        page=page,
        tone=tone_of(page.figures),
        version=pp_wdro.__version__,
        styles=_asset("page.css"),
        chart_library=get_plotlyjs(),
        scripts="\n".join(_asset(name) for name in _SCRIPTS),
    )


def _asset(name: str) -> str:
    return resources.files("pp_wdro.report").joinpath("assets", name).read_text(encoding="utf-8")
