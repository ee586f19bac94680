"""Match what users call a column to the columns of their samples."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.base.arrays import Floats
from pp_wdro.base.names import named_column
from pp_wdro.errors import InputError, listing


def in_column_order(samples: Any, labels: Sequence[Hashable], width: int) -> Floats:
    """Points as rows of an array. A frame or Series is matched by label, unless it or the set has only positions."""
    if isinstance(samples, pd.Series):
        samples = samples.to_frame() if width == 1 else samples.to_frame().T
    if isinstance(samples, pd.DataFrame) and len(labels):
        given = list(samples.columns)
        by_table = any(isinstance(each, tuple) for each in given)
        own = [each[-1] if isinstance(each, tuple) and not by_table else each for each in labels]
        positions = [named_column(label, given) for label in own] if given != list(labels) else list(range(width))
        if None not in positions and len(set(positions)) == width:
            samples = samples.iloc[:, positions]
        elif list(range(width)) not in (given, list(labels)):
            raise InputError(f"samples: expected the columns {listing(labels)}, got {listing(given)}")
    try:
        points = np.asarray(samples, dtype=float)
    except (TypeError, ValueError):
        raise InputError("samples: expected a table of numbers") from None
    points = points.reshape(-1, 1) if width == 1 and points.ndim < 2 else np.atleast_2d(points)
    if points.ndim != 2 or points.shape[1] != width:
        raise InputError(f"samples: expected {width} columns, got the shape {points.shape}")
    if len(unusable := np.flatnonzero(~np.isfinite(points).all(axis=1))):
        raise InputError(f"samples: NaN or infinite values in the rows {listing(unusable)}")
    return points
