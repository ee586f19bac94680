"""A made-up history of the plants north and south, whose errors persist for hours."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

PERSISTENCE = 0.9


def persistent_history(rows=400, seed=0, freq="h", tz=None):
    """Each error is 0.9 of the last, plus noise of 1 MW. So the errors themselves scatter by 2.3 MW."""
    random = np.random.default_rng(seed)
    stamps = pd.date_range("2024-05-01", periods=rows, freq=freq, tz=tz, name="time")
    forecast = pd.DataFrame(random.uniform(20, 40, (rows, 2)), stamps, ["north", "south"])
    return forecast, forecast + lfilter([1.0], [1.0, -PERSISTENCE], random.normal(size=(rows, 2)), axis=0)


def with_gaps(table, share, seed):
    return table.mask(np.random.default_rng(seed).random(table.shape) < share)


def spoiled_from(actual, first, seed):
    """Other outcomes from that stamp on, some of them gaps."""
    other = with_gaps(actual * 0 + np.random.default_rng(seed).uniform(0, 60, actual.shape), 0.2, seed)
    return pd.concat([actual[actual.index < first], other[other.index >= first]])
