"""What the lines above and below a table say about its stamps."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from pp_wdro.base.advice import Message, Setting
from pp_wdro.errors import warn
from pp_wdro.files.series.fields import TIMED, Field, of_kind
from pp_wdro.files.series.zones import split_zone

_DECLARES_ZONE = re.compile(r"time.?zone|zeitzone|\b(times?|stamps?|dates?) (are )?(given )?in\b", re.IGNORECASE)
_SPEAKS_OF_TIME = re.compile(r"\b(times?|(time)?stamps?|hours?|zeit\w*|uhrzeit\w*)\b", re.IGNORECASE)
_DATES_THE_FILE = re.compile(
    r"\b(creat|generated|exported|download|retriev|issued|publish|updated|printed|erstellt|stand\b|as of)",
    re.IGNORECASE,
)
# These are also regions, countries or plain words.
_ALSO_WORDS = frozenset({"WEST", "WET", "EST", "ET", "BST", "PST", "MST", "CST", "CPT", "MPT", "PPT", "EPT"})

_PERIOD = r"(?:period|interval|hour)s?"
# "For the period ending 31 May" dates the report, not its rows.
_NO_DATE_FOLLOWS = r"(?!\W*(?:on |at |in )?(?:\d|(?:jan|feb|mar(?!k)|apr|may|jun|jul|aug|sep|oct|nov|dec)))"


def _side_pattern(nouns: str, participles: str, german: str) -> re.Pattern[str]:
    phrases = (
        rf"\b{_PERIOD}[ -](?:{nouns}|{participles})\b{_NO_DATE_FOLLOWS}",
        rf"\b(?:{nouns})s?[ -]of[ -](?:[\w-]+ ){{0,3}}{_PERIOD}\b{_NO_DATE_FOLLOWS}",
        rf"\b(?:(?:intervall|perioden)(?:{german})|(?:{german}) de[rs] (?:intervalls|periode|stunde|viertelstunde))\b",
    )
    return re.compile("|".join(phrases), re.IGNORECASE)


_SAYS_END = _side_pattern("end", "ending", "ende")
_SAYS_START = _side_pattern("start|beginning", "starting", "beginn|anfang")


def zones_in(notes: Sequence[str]) -> tuple[str, ...]:
    """The zones that these lines give to the stamps."""
    return tuple(zone for note in notes if _is_about_the_stamps(note) for zone in split_zone(note)[1])


def _is_about_the_stamps(note: str) -> bool:
    if _DECLARES_ZONE.search(note):
        return True
    # A lone time of day is when the file was made; two are the span of its rows.
    if _DATES_THE_FILE.search(note) or len(re.findall(r"(?<![\d:+-])\d\d?:\d\d", note)) == 1:
        return False
    if _SPEAKS_OF_TIME.search(note):
        return True
    return any(split_zone(word)[1] for word in re.findall(r"[A-Za-z_/]+", note) if word.upper() not in _ALSO_WORDS)


def with_notes(fields: list[Field], notes: Sequence[str]) -> list[Field]:
    """The fields, with the zone and the side from the notes where they state none themselves."""
    zones = zones_in(notes)
    fields = [replace(field, heading=replace(field.heading, zones=field.heading.zones or zones)) for field in fields]
    note = next(filter(_SAYS_END.search, notes), None)
    if note is None or any(map(_SAYS_START.search, notes)):
        return fields
    timed = [field for field in of_kind(fields, *TIMED) if field.heading.side != "issue"]
    if not timed or any(field.heading.side for field in timed):
        return fields
    reading = f"The file says {note[:80]!r}, so each stamp is read as the end of its period. "
    warn(Message(reading, Setting("time_column", f"{timed[0].name}=end"), ' confirms this, and "start" overrides it.'))
    return [replace(field, heading=replace(field.heading, side="end")) if field in timed else field for field in fields]
