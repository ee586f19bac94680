"""Refuse a plan that would not fit in memory, before any step is solved."""

from __future__ import annotations

import pandas as pd

from pp_wdro.base.advice import Message, Setting
from pp_wdro.grid.tables import Net
from pp_wdro.runtime.machine import available_bytes, require_memory
from pp_wdro.solving.inputs import Inputs

# What a step holds until the plan is done, in bytes: for itself; for each cell of the net's tables, as input and as a
# result; for each outage; for each unit, in the master and in its cuts; and for each pair of branch and plant.
_PER_STEP, _PER_CELL, _PER_OUTAGE, _PER_UNIT, _PER_FLOW_FACTOR = 600_000, 16, 2_000, 20_000, 16
_PER_SAMPLE_VALUE = 48


def require_memory_for_steps(net: Net, first: Inputs, count: int) -> None:
    """Each step is taken to be like the `first`."""
    cells = sum(table.size for table in net.values() if isinstance(table, pd.DataFrame))
    per_step = _PER_STEP + _PER_CELL * cells + _PER_OUTAGE * len(first.model.outages)
    per_step += _PER_SAMPLE_VALUE * first.uncertainty.samples.size
    for problem in first.model.problems:
        per_step += (
            _PER_UNIT * len(problem.units) + _PER_FLOW_FACTOR * problem.branch_count * problem.network.plant_count
        )
    fitting = int(available_bytes() // per_step)
    advice = Message(f"About {fitting:,} steps would fit; choose them with ", Setting("steps"), ".")
    require_memory(per_step * (count - 1), f"A plan of {count:,} steps", advice)
