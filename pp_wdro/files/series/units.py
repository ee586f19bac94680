"""Units as headers state them, and values in them as MW."""

from __future__ import annotations

import re
from collections.abc import Sequence

from pp_wdro.base.advice import Message, Setting
from pp_wdro.base.arrays import Floats
from pp_wdro.errors import warn

UNITS = ("MW", "kW", "GW", "W", "MWh", "kWh", "GWh", "Wh")

_BY_KEY = {unit.lower(): unit for unit in UNITS} | {f"{unit.lower()}h/h": unit for unit in UNITS[:3]} | {"maw": "MW"}
_EXPONENTS = {"M": 0, "k": -3, "G": 3, "W": -6}
_PREFIXED = r"(?i:[kmg]w(?:h/h|h)?)"
_BRACKETED = re.compile(rf"[\[(] ?(?:in )?({_PREFIXED}|Wh) ?[\])]|\[(W)\]")
_SUFFIX = re.compile(rf"(?: in |[ _/,-]|(?<=\d))({_PREFIXED})$|(?<=[a-z])([MG]Wh?|KWh)$")
_CAPACITY = re.compile(r"(^|[ (])[\d.,]+ ?$|_[\d.,]+_?$|\d$")
_NOT_POWER = r"%|p\.?u\.?|m/s|°c?|deg|k?v|hz|[km]va?r?h?|\w*[€$£]?/[km]wh?|w/m[2²]"
_TITLE = re.compile(rf"\b(?:units?|einheit|unité|values|werte)\W{{1,4}}(?:are )?(?:in )?({_PREFIXED})\b", re.IGNORECASE)


def unit_named(text: str) -> str | None:
    """The unit that a whole cell names, such as `MWh`, `[kW]` or `in MW`."""
    return _BY_KEY.get(text.strip("[]() ").lower().removeprefix("in "))


def is_energy(unit: str) -> bool:
    return unit.endswith("h")


def in_mega(values: Floats, unit: str) -> Floats:
    """In MW or MWh. Dividing gives 0.009 for 9 kW, where multiplying is off in the last digit."""
    exponent = _EXPONENTS[unit[0]]
    return values * 10**exponent if exponent >= 0 else values / 10**-exponent


def split_unit(name: str) -> tuple[str, str | None]:
    """The label for a column, and the unit that its name states. `Nord 800 kW` is a plant, not a unit."""
    if found := _BRACKETED.search(name):
        label = f"{name[: found.start()].strip()} {name[found.end() :].strip()}".strip()
        return label or name, unit_named(found[1] or found[2])
    if (found := _SUFFIX.search(name)) and not _is_capacity(name, found):
        unit = unit_named(found[1] or found[2])
        return name if unit == "MW" else name[: found.start()].rstrip(" ,_") or name, unit
    return name, unit_named(name) if len(name) > 1 else None


def _is_capacity(name: str, unit: re.Match[str]) -> bool:
    return bool(_CAPACITY.search(name[: unit.start(unit.lastindex or 0)]))


def is_not_power(name: str, below: str) -> bool:
    """Whether the name, or the cell below it, states a unit of something else."""
    return bool(re.search(rf"[\[(]({_NOT_POWER})[\])]", f"{name[-40:]} [{below.strip('[]()')[:20]}]", re.IGNORECASE))


def title_unit(titles: Sequence[str]) -> str | None:
    """The one unit that lines such as `Unit: kW` above the header state."""
    units = {unit_named(found) for title in titles for found in _TITLE.findall(title)}
    return units.pop() if len(units) == 1 else None


def warn_of_hints(texts: Sequence[str]) -> None:
    """For columns with no certain unit, beside a mention of one that is not MW."""
    for text in texts:
        for found in re.findall(rf"(?<![A-Za-z])({_PREFIXED})(?![A-Za-z])", text):
            if (unit := unit_named(found)) != "MW":
                doubt = f"The values are read as MW, although the file says {text[:60]!r}. Pass "
                warn(Message(doubt, Setting("unit", unit), " or ", Setting("unit", "MW"), "."))
                return
