"""Match what users call a column to the columns of their samples."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_wdro.arrays import Floats
from pp_wdro.errors import InputError, listing

_MW = re.compile(r"(?<=\S) ?[\[(](in )?mw[\])]$|(?<=\w)( in |[ _])mw$")


def name_key(label: object) -> str:
    """What two labels share if they differ only in case, padding, Unicode form or a closing `[MW]`."""
    key = " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split())
    bare = _MW.sub("", key)
    return key if bare.isdecimal() else bare  # "3 MW" is a name, not the index 3.


def named_column(label: Any, labels: Sequence[Hashable]) -> int | None:
    """The column that a label names, whatever its case."""
    if isinstance(label, str) and list(labels).count(label) == 1:
        return list(labels).index(label)
    key = name_key(tuple(map(str, label)) if isinstance(label, tuple) else label)
    whole = [tuple(map(str, each)) if isinstance(each, tuple) else each for each in labels]
    for forms in (whole, [each[-1] if isinstance(each, tuple) else each for each in labels]):
        matches = [position for position, form in enumerate(forms) if name_key(form) == key]
        if len(matches) == 1:
            return matches[0]
    return None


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
