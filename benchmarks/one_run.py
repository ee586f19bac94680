"""Time one job of `benchmarks.scale` in whichever pp_wdro this interpreter has, and print its figures as JSON.

It is run as a script, and uses nothing but the public names, so that an earlier release can run it too.
"""

import gc
import json
import pickle
import sys
import time
import warnings
from pathlib import Path

from pypsa_peer import peak_memory_mb

import pp_wdro

if __name__ == "__main__":
    name, arguments, options = pickle.loads(Path(sys.argv[1]).read_bytes())
    function = getattr(pp_wdro, name)
    warnings.simplefilter("ignore")
    gc.collect()  # Or a collection that the imports have made due could double a small net's time.
    start, processor = time.perf_counter(), time.process_time()
    try:
        result = function(*arguments, progress=False, **options)
        cost = float(result["cost"].mean(skipna=False)) if name == "backtest" else result.cost
        skipped = 0 if name == "backtest" else len(result.skipped)
    except pp_wdro.InfeasibleDispatch as error:
        cost = float(error.shortfalls.drop_duplicates(["limit", "element", "element_index"])["missing_mw"].sum())
        skipped = 0
    figures = {"seconds": time.perf_counter() - start, "cpu": time.process_time() - processor, "cost": cost}
    print(json.dumps({**figures, "peak_mb": peak_memory_mb(), "skipped": skipped}))
    if len(sys.argv) > 2:
        Path(sys.argv[2]).write_bytes(pickle.dumps((arguments[0], result.binding)))
