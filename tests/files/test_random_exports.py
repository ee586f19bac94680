"""One series, written in random dialects, units, zones and layouts, reads as the same MW at the same times."""

import csv
import io
import random
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from pp_wdro import InputError, read_samples, samples_from_history

PLANTS = ["Nord", "Süd 2"]
ZONES = {"UTC": "UTC", "Europe/Berlin": "CET/CEST", "America/New_York": "EST/EDT", "Australia/Sydney": "AEST/AEDT"}
# An ordinary day, and the days before each zone's clock changes.
DAYS = ["2024-07-03", "2024-03-30", "2024-10-26", "2024-03-09", "2024-11-02", "2024-04-06", "2024-10-05"]
DATES = {"%Y-%m-%d": None, "%d.%m.%Y": None, "%d-%b-%Y": None, "%d/%m/%Y": True, "%m/%d/%y": False, "%Y%m%d": None}
PER_MW = {"MW": 1, "kW": 1000, "GW": 0.001, "MWh": 1, "kWh": 1000}


@dataclass
class Export:
    data: bytes
    options: dict
    # Options without which the file has no single reading.
    needed: list


def series(rng, zone, day, minutes):
    first = pd.Timestamp(day)
    stamps = pd.date_range(first, first + pd.Timedelta(days=3), freq=f"{minutes}min", tz=zone, inclusive="left")
    values = np.random.default_rng(rng.randrange(2**32)).integers(0, 20_000, (len(stamps), 2)) * 0.12
    return pd.DataFrame(values, stamps, PLANTS)


def time_columns(rng, starts, step, date):
    """The columns, and whether their cells state the zone."""
    ends, clock = starts + step, rng.choice(["%H:%M", "%H:%M:%S", "%I:%M %p"])
    wall, both = starts.tz_localize(None), f"{date} {clock}"
    midnight = starts.normalize()
    named_ends = wall + step - wall.normalize()
    hours_minutes = [f"{end // pd.Timedelta('1h'):02}:{end.components.minutes:02}" for end in named_ends]
    styles = [
        lambda: ({"time": starts.strftime(both)}, False),
        lambda: ({"t": [stamp.isoformat() for stamp in starts]}, True),
        lambda: ({"timestamp": starts.as_unit("s").asi8}, True),
        lambda: ({"Date": starts.strftime(date), "From": starts.strftime(clock), "To": ends.strftime(clock)}, False),
        lambda: ({"MTU": starts.strftime(both) + " - " + ends.strftime(both)}, False),
        lambda: ({"Interval End": ends.strftime(both)}, False),
        lambda: ({"Date": starts.strftime(date), "Period ending": hours_minutes}, False),
        lambda: ({"Created": (starts - 9 * step).strftime(both), "Valid": starts.strftime(both)}, False),
        lambda: ({"SettlementDate": starts.strftime(date), "SP": (starts - midnight) // step + 1}, False),
        lambda: ({part.title(): getattr(wall, part) for part in ("year", "month", "day", "hour", "minute")}, False),
        lambda: ({"datetime": wall.strftime("%Y%m%d%H%M")}, False),
        lambda: ({"date": ((wall - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)).map("{:.6f}".format)}, False),
    ]
    return rng.choice(styles)()


def export(rng, frame):
    options, needed = {}, []
    step, zone = frame.index[1] - frame.index[0], str(frame.index.tz)
    if rng.random() < 0.3:
        frame = frame[::-1]
    date = rng.choice(list(DATES))
    times, has_zone = time_columns(rng, frame.index, step, date)
    if DATES[date] is not None:
        options["dayfirst"] = DATES[date]
        needed.append("dayfirst")
    if not has_zone and rng.random() < 0.5:
        times = {f"{name} ({rng.choice([zone, ZONES[zone]])})": cells for name, cells in times.items()}
    else:
        options["tz"] = zone

    unit, unit_place = rng.choice(list(PER_MW)), rng.choice(["name", "row", "title", "option", "column"])
    values = frame * PER_MW[unit] * (step / pd.Timedelta("1h") if unit.endswith("h") else 1)
    separator, mark = rng.choice([",.", ";,", ";.", "\t,", "\t.", "|."])
    grouped = rng.choice(["", "", ","])
    marks = str.maketrans({".": mark, ",": rng.choice([" ", "." if mark == "," else ","])})
    values = values.map(lambda value: f"{value:{grouped}.8f}".translate(marks))
    table = pd.DataFrame({name: list(cells) for name, cells in times.items()})
    if rng.random() < 0.4:
        table = pd.concat([table.assign(plant=name, output=values[name].to_numpy()) for name in PLANTS])
        table = table.sort_index(kind="stable") if rng.random() < 0.5 else table
        options["plant_column"], measured = "plant", ["output"]
        needed.append("plant_column")
    else:
        table, measured = table.assign(**{name: values[name].to_numpy() for name in PLANTS}), PLANTS
    if rng.random() < 0.3:
        table["Status"] = "final"
    if rng.random() < 0.3:
        table.insert(0, "id", range(1, len(table) + 1))

    above, below = [], []
    if unit_place == "name":
        pattern = rng.choice(["{} [{}]", "{} ({})", "{} in {}"] if unit != "MW" else ["{} [{}]"])
        table = table.rename(columns={name: pattern.format(name, unit) for name in measured})
    elif unit_place == "row":
        below = [[unit if name in measured else "" for name in table]]
    elif unit_place == "title":
        above = [["Wind export"], [f"Unit: {unit}"], []]
    elif unit_place == "column":
        table["Unit"] = unit
    else:
        options["unit"] = unit
    footer = [[], ["Provisional figures, subject to change."]] * (rng.random() < 0.3)
    text = io.StringIO()
    quoting, newline = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), rng.choice(["\n", "\r\n"])
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=newline)
    writer.writerows([*above, list(table), *below, *table.to_numpy().tolist(), *footer])
    return Export(text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])), options, needed)


def random_series(rng, minutes):
    return series(rng, rng.choice(list(ZONES)), rng.choice(DAYS), minutes)


def assert_same(read, frame):
    read = read.sort_index()
    assert list(read) == PLANTS
    assert read.index.as_unit("ns").asi8.tolist() == frame.index.as_unit("ns").asi8.tolist()
    np.testing.assert_allclose(read, frame, atol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(60))
def test_any_export_reads_the_same(tmp_path, seed):
    rng, path = random.Random(seed), tmp_path / "export.csv"
    frame = random_series(rng, rng.choice([15, 30, 60, 60]))
    written = export(rng, frame)
    path.write_bytes(written.data)
    assert_same(read_samples(path, **written.options), frame)

    for left_out in written.needed:
        options = {name: value for name, value in written.options.items() if name != left_out}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                read = read_samples(path, **options)
                if not isinstance(read.index, pd.DatetimeIndex):
                    samples_from_history(read, read, [0, 0])
            except InputError as error:
                assert left_out in str(error)
            else:
                assert_same(read, frame)


@pytest.mark.parametrize("seed", range(15))
def test_a_history_of_any_two_exports_has_the_same_errors(tmp_path, seed):
    rng = random.Random(seed)
    per_hour = rng.choice([1, 2, 4])
    actual = random_series(rng, 60 // per_hour)
    means = actual.to_numpy().reshape(-1, per_hour, 2).mean(axis=1)
    errors = np.arange(means.size).reshape(means.shape) % 7 - 3.0
    forecast = pd.DataFrame(means - errors, actual.index[::per_hour], PLANTS)
    tables = []
    for name, frame in (("forecast", forecast), ("actual", actual)):
        written = export(rng, frame)
        (tmp_path / name).write_bytes(written.data)
        tables.append(read_samples(tmp_path / name, keep_gaps=True, **written.options))
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        samples = samples_from_history(*tables, [500, 500], len(forecast), limits=(-np.inf, np.inf))
    assert ["is averaged" in str(note.message) for note in notes] == [True] * (per_hour > 1)
    assert_same(samples - 500, pd.DataFrame(errors, forecast.index, PLANTS))
