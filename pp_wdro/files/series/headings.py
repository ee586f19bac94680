"""What the name of a column says about it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

from pp_wdro.base.names import name_key
from pp_wdro.files.series.steps import HOUR, MINUTE
from pp_wdro.files.series.zones import split_zone, unknown_zones


def _by_word(**words: str) -> dict[str, str]:
    return {word: meaning for meaning, listed in words.items() for word in listed.split()}


# The first part that a name holds counts: "hour of day" is an hour.
_PARTS = _by_word(
    calendar="weekday dayofweek dayofyear doy week wochentag kw quarter season",
    second="second seconds sec sekunde",
    minute="minute minutes min minuto",
    hour="hour hours hr he stunde heure hora ora uur godzina",
    period="period periode periodo interval intervall block slot sp isp ptu mtu halfhour viertelstunde",
    date="date dt datetime timestamp stamp datum fecha dato zeitstempel zeitpunkt",
    time="time zeit uhrzeit clock tid",
    day="day tag jour dia día",
    month="month monat mois mes",
    year="year jahr année annee año",
)
# Plants have such names too.
_WEAK = frozenset("he hr dt sp isp ptu mtu block slot min sec kw ora mes dia".split())  # noqa: SIM905
_SIDES = _by_word(
    issue="issue issued created creation published publish publication run updated update modified generated "
    "received retrieved asof init reference origin erstellt stand",
    end="end ending ends ended to until till stop finish he ende bis schluss fin hasta slut",
    start="start starting starts begin beginning from valid target beginn von anfang ab début debut inicio desde",
)
_FILLERS = frozenset(
    "of the in at no nr num number id index local trading settlement delivery operating opr market calendar "  # noqa: SIM905
    "dispatch half forecast mess ortszeit".split()
)
_KNOWN = {*_PARTS, *_SIDES, *_FILLERS}
_COMPOUND = re.compile(r"(\w{2,}?)(datetime|date|time|datum|zeit|hour|period|ending)")
# What a name without breaks, such as PERIODENDUTC, is made of. Shorter words would take plants' names apart: Minto.
_JOINABLE = {word for word in _KNOWN - _WEAK if len(word) > 2 and _PARTS.get(word) != "calendar"}
_JOINABLE |= {"dt", "utc", "gmt", "cet", "cest"}
_CHANGE_OF_CASE = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
# Here the second word marks no end: "from - to" heads a whole period, and "converted to UTC" any stamp.
_NO_END = re.compile(
    r"\b(from|von|start|begin|converted|rounded|adjusted|shifted|relative|according) (?:to|bis|until|end)\b"
)
_PLANT = re.compile(
    r"(wind|power|generating|generation|production|bm)? ?(plant|site|farm|park|unit|station|turbine|generator|asset"
    r"|resource|facility|sgen|duid|anlage|name|zone|area|region)( ?(name|id|code|no|number))?"
)
_DESCRIPTIVE = frozenset(
    "area category code country district dstflag flag fuel kind name plant quality region resolution site source state "  # noqa: SIM905
    "status step technology type unit version zone".split()
)


@dataclass(frozen=True)
class TimeHeading:
    """`side` is "start", "end", "issue" or "". `only_time` says that every word of the name speaks of time.

    A `weak` name, such as SP, could as well be a plant's.
    """

    part: str
    side: str
    length: int | None
    zones: tuple[str, ...]
    only_time: bool
    weak: bool


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", name_key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


@lru_cache(4096)
def _joined_words(letters: str) -> tuple[str, ...] | None:
    """The words of time that make up these letters, if any do. The longest comes first."""
    if letters in _JOINABLE or letters == "to":
        return (letters,)
    for cut in range(len(letters) - 2, 1, -1):
        if letters[:cut] in _JOINABLE and (rest := _joined_words(letters[cut:])):
            return (letters[:cut], *rest)
    return None


def _with_breaks(name: str) -> str:
    """`GMTIntervalEnd` and `INTERVALENDTIME` as separate words. A place, such as Antarctica/McMurdo, stays whole."""

    def broken(letters: re.Match[str]) -> str:
        words = _joined_words(letters[0].casefold())
        return " ".join(words) if words else _CHANGE_OF_CASE.sub(" ", letters[0])

    return re.sub(r"(?<![^\W\d_])(?<!/)[^\W\d_]+", broken, name)


def time_heading(name: str) -> TimeHeading:
    rest, zones = split_zone(_with_breaks(name[:200]))
    words: list[str] = []
    for word in _words(rest):
        compound = None if word in _KNOWN else _COMPOUND.fullmatch(word)
        words += compound.groups() if compound and compound[1] in _KNOWN else [word]
    phrase = " ".join(words).replace("as of", "asof").replace("day of week", "weekday").replace("day of year", "doy")
    length = None
    if re.search(r"half ?hour", phrase):
        length = 30 * MINUTE
    elif re.search(r"quarter hour|viertelstunde", phrase):
        length = 15 * MINUTE
    words = _NO_END.sub(r"\1", phrase).split()
    part = "period" if length else next((part for word, part in _PARTS.items() if word in words), "")
    side = next((side for word, side in _SIDES.items() if word in words), "")
    bracketed = _words(" ".join(re.findall(r"[\[(][^\])]*", rest)))
    only_time = bool(part) and all(word in _KNOWN or word in bracketed for word in words)
    weak = len(words) == 1 and words[0] in _WEAK
    return TimeHeading(part, side, HOUR if part == "hour" else length, zones or unknown_zones(name), only_time, weak)


def names_offset(name: str) -> bool:
    """Whether a column of this name would say how far the clock is ahead of UTC."""
    return bool(re.search(r"(utc|gmt|tz|zone).?offset|offset.{1,6}(utc|gmt)", name_key(name)))


def names_plants(name: str) -> bool:
    """Whether a column of this name would say which plant a row belongs to."""
    return bool(_PLANT.fullmatch(" ".join(_words(name))))


def is_descriptive(name: str) -> bool:
    """Whether text is to be expected under this name."""
    return names_plants(name) or not _DESCRIPTIVE.isdisjoint(_words(name))
