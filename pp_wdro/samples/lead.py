"""How long before its step a dispatch is made."""

from __future__ import annotations

from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.errors import option_error
from pp_wdro.files.series.steps import HOUR, MINUTE


def read_lead(lead: Any) -> pd.Timedelta:
    try:
        # pandas would read a bare number as nanoseconds.
        is_bare = isinstance(lead, str) and lead.strip().isdigit()
        is_bare |= isinstance(lead, Number) and not isinstance(lead, np.timedelta64)
        if not is_bare and (delay := pd.Timedelta(lead)) >= pd.Timedelta(0):
            return delay
    except (TypeError, ValueError):
        pass
    raise option_error("lead", f'expected a duration such as "24h", got {lead!r}')


def lead_text(lead: pd.Timedelta) -> str:
    """As a user would pass it."""
    return f"{lead.value / MINUTE:g}min" if lead.value % HOUR else f"{lead.value // HOUR}h"
