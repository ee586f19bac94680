"""The size of a large net's report, and the time to write and to open it: python -m benchmarks.report_size

It needs the `dev` extra, and Chromium on the PATH.
"""

from __future__ import annotations

import argparse
import shutil
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

import pp_wdro
from benchmarks.cases import PLANT_COUNTS, load_case

_UNTIL_DRAWN = "new Promise(done => requestAnimationFrame(() => setTimeout(done)))"


def measure(result: pp_wdro.DispatchResult) -> None:
    """Processor time is given too, since other work on the machine lengthens only the time on the clock."""
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        path = Path(folder) / "hour.html"
        started, processor = time.perf_counter(), time.process_time()
        result.report(path)
        _print("write", time.perf_counter() - started, time.process_time() - processor)
        print(f"size: {path.stat().st_size / 1e6:.1f} MB")

        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable", {"timeDomain": "threadTicks"})
        used = 0.0
        for name, act in (
            ("open", lambda: page.goto(path.as_uri())),
            ("choose an outage", lambda: page.select_option("#outage", index=2)),
        ):
            started = time.perf_counter()
            act()
            page.evaluate(_UNTIL_DRAWN)
            metrics = {each["name"]: each["value"] for each in session.send("Performance.getMetrics")["metrics"]}
            _print(name, time.perf_counter() - started, metrics["TaskDuration"] - used)
            used = metrics["TaskDuration"]
        print(page.inner_text("#carried"))


def _print(name: str, seconds: float, processor_seconds: float) -> None:
    print(f"{name}: {seconds:.1f} s, of which {processor_seconds:.1f} s on the processor")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="case9241_pegase", choices=PLANT_COUNTS)
    measure(pp_wdro.run_scdispatch(*load_case(parser.parse_args().case), theta=0.01))
