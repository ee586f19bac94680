"""Time one job of a benchmark in whichever pp_wdro this interpreter has, and print its figures as JSON.

It is run as a script, and uses nothing but the public names, so that an earlier release can run it too.
"""

import gc
import json
import pickle
import sys
import time
import warnings
from pathlib import Path
from types import SimpleNamespace

from pypsa_peer import peak_memory_mb

import pp_wdro

# Our modules load on first use, which must not be timed.
run_scdispatch = pp_wdro.run_scdispatch


def one_by_one(nets, samples, **options):
    return SimpleNamespace(cost=sum(run_scdispatch(net, samples, **options).cost for net in nets))


def cost_of(result):
    """Of a dispatch or a plan, or the mean of a backtest."""
    return float(result.cost.mean(skipna=False)) if hasattr(result, "columns") else result.cost


if __name__ == "__main__":
    name, arguments, options = pickle.loads(Path(sys.argv[1]).read_bytes())
    function = one_by_one if name == "one_by_one" else getattr(pp_wdro, name)
    warnings.simplefilter("ignore")
    gc.collect()  # Or a collection that the imports have made due could double a small net's time.
    memory_before = peak_memory_mb()
    start, processor = time.perf_counter(), time.process_time()
    result = None
    try:
        result = function(*arguments, progress=False, **options)
        cost = cost_of(result)
    except pp_wdro.InfeasibleDispatch as error:
        cost = float(error.shortfalls.drop_duplicates(["limit", "element", "element_index"])["missing_mw"].sum())
    figures = {
        "seconds": time.perf_counter() - start,
        "cpu": time.process_time() - processor,
        "cost": cost,
        "gap": getattr(result, "gap", 0.0),
        "peak_mb": peak_memory_mb(),
        "added_mb": peak_memory_mb() - memory_before,
        "skipped": len(result.skipped) if name == "run_scdispatch" and result is not None else 0,
    }
    print(json.dumps(figures))
    if len(sys.argv) > 2:
        Path(sys.argv[2]).write_bytes(pickle.dumps((arguments[0], result.binding)))
