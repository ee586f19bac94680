"""Numbers as different countries write them."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pp_wdro.base.advice import Message, Setting, message_of
from pp_wdro.errors import warn
from pp_wdro.files.series.rows import Cell

GAPS = frozenset(
    {"", "-", "--", "---", "–", "—", "?", "na", "n/a", "n/e", "n.a.", "#n/a", "#nv", "nan", "null", "none", "missing"}
    | {"nd", "n.d.", "n/d", "#n/d", "n.v.", "k.a.", "<na>"}
)

_OTHER_MARK = {".": ",", ",": "."}
_PLAIN_SIGNS = str.maketrans("−\u00a0\u202f\u2009'’－．，０１２３４５６７８９", "-     -.,0123456789")
_NUMBER = {
    mark: re.compile(rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([ {other}]\d{{3}})+)([{mark}]\d*)?([eE][+-]?\d+)?")
    for mark, other in _OTHER_MARK.items()
}


def _plain(text: str) -> str:
    return text.strip().translate(_PLAIN_SIGNS)


def _fitting_marks(text: str) -> list[str]:
    """The decimal marks under which the text is a number: both for `12` and for `9.737`."""
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]


def is_number(text: str) -> bool:
    return bool(_fitting_marks(_plain(text)))


class NumberReader:
    """Converts a file's cells, holding all of them to one decimal mark.

    `decimal` is the mark that the user stated. `usual` is the one to expect with the file's separator.
    """

    def __init__(self, decimal: str | None, usual: str) -> None:
        self.mark = decimal
        self.stated = decimal is not None
        self.usual = usual

    def learn_mark(self, cells: Iterable[Cell]) -> None:
        """Settle the mark, if it is still open, by the cells that can be read in only one way."""
        if self.mark is not None:
            return
        texts = [cell for cell in cells if isinstance(cell, str)]
        marked = (_plain(cell) for cell in texts if "." in cell or "," in cell)
        votes: Counter[str] = Counter()
        usual_seen = False
        for text in marked:
            marks = _fitting_marks(text)
            usual_seen |= self.usual in text and self.usual in marks
            if len(marks) == 1:
                votes[marks[0]] += 1
                if votes.total() == 1000:
                    break
        if votes:
            self.mark = max(_OTHER_MARK, key=lambda mark: (votes[mark], mark == self.usual))
        elif usual_seen:
            self.mark = self.usual
            self._warn_of_thousands([text for text in map(_plain, texts) if is_number(text)])

    def _warn_of_thousands(self, numbers: list[str]) -> None:
        """Three digits follow every mark. Programs write points that way, but not beside far larger whole numbers."""
        marked = [text for text in numbers if self.usual in text]
        whole = [len(text.lstrip("+-")) for text in numbers if text.lstrip("+-").isdecimal()]
        if self.usual == "," or max(whole, default=0) > max(text.lstrip("+-").index(".") for text in marked):
            doubt = f"{marked[0]!r} is ambiguous: {self.usual!r} is read as the decimal mark, but may group thousands. "
            warn(Message(doubt, "Pass ", Setting("decimal", ","), " or ", Setting("decimal", "."), "."))

    def column(self, cells: Sequence[Any]) -> tuple[NDArray[np.float64], dict[int, str]]:
        """The values, with NaN for a gap, and what is wrong with each cell that cannot be read."""
        with suppress(TypeError, ValueError):  # Plain text converts in one go; all else cell by cell.
            joined = "\0".join(cells)
            if not any(sign in joined for sign in ".,_" if sign != self.mark):
                values = np.array(joined.replace(",", ".").split("\0"), dtype=float)
                if len(values) == len(cells) and np.isfinite(values).all():
                    return values, {}
        values = np.full(len(cells), np.nan)
        problems: dict[int, str] = {}
        for position, cell in enumerate(cells):
            try:
                values[position] = cell if isinstance(cell, float) else self._parse(cell)
            except ValueError as problem:
                problems[position] = Message(f"{cell.strip()[:40]!r} ", message_of(problem))
        return values, problems

    def _parse(self, cell: str) -> float:
        text = _plain(cell)
        if text.casefold() in GAPS:
            return math.nan
        marks = _fitting_marks(text)
        if not marks:
            raise ValueError("is not a number")
        mark = self.mark or self.usual
        if mark not in marks:
            raise ValueError(f"does not use the decimal mark {mark!r} of this file")
        grouping = [sign for sign in text if sign in ".," and sign != self.mark]
        if len(grouping) == 1 and len(marks) == 2 and not self.stated:
            doubt = f"is ambiguous: {grouping[0]!r} may mark decimals or thousands; "
            marks_stated = (Setting("decimal", "."), " or ", Setting("decimal", ","))
            raise ValueError(Message(doubt, "rewrite it, or state the file's mark with ", *marks_stated))
        value = float(text.replace(" ", "").replace(_OTHER_MARK[mark], "").replace(",", "."))
        if not math.isfinite(value):
            raise ValueError("is too large")
        return value
