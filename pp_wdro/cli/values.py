"""From the word after a flag to its value."""

from __future__ import annotations

import argparse
import re
from contextlib import suppress
from datetime import datetime
from typing import Any

from pp_wdro.options.table import METHODS, OPTIONS


def word_or_number(accepts: Any, word: str) -> float | str:
    with suppress(ValueError):
        return float(word)
    if word not in accepts.words:
        raise argparse.ArgumentTypeError(f"expected {accepts.expected.removeprefix('None or ')}, got {word!r}")
    return word


def thetas(word: str) -> list[float | str]:
    if re.search(r",0\d", word):
        raise argparse.ArgumentTypeError(f"{word!r} looks like a decimal comma; write a point")
    return [word_or_number(OPTIONS["theta"].accepts, part) for part in word.split(",")]


def methods(word: str) -> list[str]:
    for part in word.split(","):
        if part not in METHODS:
            raise argparse.ArgumentTypeError(f"expected some of {', '.join(METHODS)}, got {part!r}")
    return word.split(",")


def moment(word: str) -> datetime:
    try:
        return datetime.fromisoformat(word)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a time such as 2024-07-01T06:00, got {word!r}") from None


def step(word: str) -> int | datetime:
    return int(word) if word.isdecimal() else moment(word)


def bounds(word: str) -> Any:
    try:
        return [float(part) for part in word.split(",")] if "," in word else float(word)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or a comma list of numbers, got {word!r}") from None
