"""Time Surge's DC dispatch of a MATPOWER case, secure against every branch outage, and print its figures as JSON.

It runs as a script in an environment of its own: Python 3.12 or later, with surge-py and highsbox. Surge's licence
allows noncommercial use only.
"""

import json
import os
import sys
import time
from pathlib import Path

import highsbox
from pypsa_peer import peak_memory_mb

if __name__ == "__main__":
    os.environ["HIGHS_LIB_DIR"] = str(Path(highsbox.__file__).with_name("highs_dist") / "lib")
    import surge  # It looks for HiGHS as it loads.

    grid = surge.load(sys.argv[1])
    options = surge.ScopfOptions(enforce_angle_limits=False)
    runtime = surge.ScopfRuntime(violation_tolerance_pu=1e-6, max_iterations=200)
    start, processor = time.perf_counter(), time.process_time()
    cost = surge.solve_scopf(grid, options, runtime).base_opf.total_cost
    figures = {"seconds": time.perf_counter() - start, "cpu": time.process_time() - processor, "cost": cost}
    print(json.dumps({**figures, "peak_mb": peak_memory_mb(), "skipped": 0}))
