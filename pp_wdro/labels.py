"""Match what users call a column to the columns of their samples."""

from __future__ import annotations

import unicodedata


def name_key(label: object) -> str:
    """What two labels share if they differ only in case, padding or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split())
