"""Match the names that users type, whatever their case, padding or unit."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Sequence
from typing import Any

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
