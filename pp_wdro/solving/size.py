"""Refuse a plan that would not fit in memory, before any step is solved."""

from __future__ import annotations

import pandas as pd

from pp_wdro.base.advice import Message, Setting
from pp_wdro.grid.tables import Net
from pp_wdro.runtime.machine import available_bytes, require_memory
from pp_wdro.solving.inputs import Inputs

# What a step holds until the plan is done, in bytes. They are fitted to the peaks of `benchmarks.plan`.
_PER_STEP = 600_000
_PER_CELL = 16  # of the net's tables, as input and as a result
_PER_OUTAGE = 2_000
_PER_SAMPLE_VALUE = 48
_PER_FLOW_FACTOR = 16  # for each pair of branch and plant
# Without samples, and with. Reserves bring many more columns and cuts, and whole numbers a search over them.
_PER_UNIT = 6_000, 50_000
_PER_COMMITTABLE_UNIT = 100_000, 300_000


def _bytes_per_step(net: Net, step: Inputs) -> int:
    model, sample_values = step.model, step.uncertainty.samples.size
    cells = sum(table.size for table in net.values() if isinstance(table, pd.DataFrame))
    total = _PER_STEP + _PER_CELL * cells + _PER_OUTAGE * len(model.outages) + _PER_SAMPLE_VALUE * sample_values
    has_samples = sample_values > 0
    for problem in model.problems:
        total += _PER_UNIT[has_samples] * len(problem.units)
        total += _PER_FLOW_FACTOR * problem.branch_count * problem.network.plant_count
    if model.fleet.committable is not None:
        total += _PER_COMMITTABLE_UNIT[has_samples] * int(model.fleet.committable.sum())
    return total


def require_memory_for_steps(net: Net, first: Inputs, count: int) -> None:
    """Each step is taken to be like the `first`."""
    per_step = _bytes_per_step(net, first)
    fitting = int(available_bytes() // per_step)
    advice = Message(f"About {fitting:,} steps would fit; choose them with ", Setting("steps"), ".")
    require_memory(per_step * (count - 1), f"A plan of {count:,} steps", advice)
