"""Remake docs/images/report.png: python docs/draw_report.py

It needs the `test` extra, and Chromium on the PATH.
"""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import pp_wdro

PICTURE = Path(__file__).parent / "images" / "report.png"
# The verdict and the grid lie apart on the page, so the picture leaves out the rest.
LEFT_OUT = "#orders, #tables, #assumptions, #details, footer, .modebar { display: none; }"


def main() -> None:
    result = pp_wdro.run_scdispatch(pp_wdro.networks.rts24(), pp_wdro.networks.rts24_samples(n=200, seed=0))
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        path = Path(folder) / "hour.html"
        result.report(path)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(offline=True, viewport={"width": 1200, "height": 800}, device_scale_factor=1.25)
        page.goto(path.as_uri())
        page.add_style_tag(content=LEFT_OUT)
        page.select_option("#outage", label="the loss of line 24 (15-21)")
        page.screenshot(path=PICTURE, full_page=True)


if __name__ == "__main__":
    main()
