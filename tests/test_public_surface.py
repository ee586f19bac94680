"""What each release offered is still offered. Each `formats/surface_*.json` is `surface()` of one release.

The first two releases both called themselves 0.1.0. The files name the second 0.2.0.
"""

import argparse
import contextlib
import inspect
import io
import json
import tomllib
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import pp_wdro
from pp_wdro.cli import main, parser
from tests.search.test_caps import weak_feeder


def signature(name, function):
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = position if each.kind is each.POSITIONAL_OR_KEYWORD else each.kind.name.lower()
        yield f"{name}({each.name}{'' if each.default is each.empty else f'={each.default!r}'}) as {place}"


def frame_types(path, frame):
    yield f"{path} is indexed by {list(frame.index.names)}"
    if len(frame):
        yield from (f"{path}[{name}] holds {dtype.kind}" for name, dtype in frame.dtypes.items())


def members(name, value, names=None):
    for attribute in names or (each for each in dir(value) if not each.startswith("_")):
        member, path = getattr(value, attribute), f"{name}.{attribute}"
        yield path
        if inspect.isroutine(member) and getattr(member, "__module__", None):
            yield from signature(path, member)
        elif inspect.ismodule(member):
            own = [key for key, item in vars(member).items() if getattr(item, "__module__", "") == member.__name__]
            yield from members(path, member, getattr(member, "__all__", [key for key in own if key[0] != "_"]))
        elif isinstance(member, pd.DataFrame | dict):
            yield from (f"{path}[{key}]" for key in member)
            yield from frame_types(path, member) if isinstance(member, pd.DataFrame) else ()
        elif inspect.isclass(member) and issubclass(member, Exception):
            yield from (f"{path} is a {base.__name__}" for base in member.__mro__[1:])


def flags():
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", autospec=True) as parse:
        parse.return_value = (argparse.Namespace(command="demo"), [])
        parser.parse([])
    for name, command in parse.call_args.args[0]._actions[-1].choices.items():
        for action in command._actions:
            for flag in action.option_strings or [action.metavar]:
                yield f"pp-wdro {name} {flag} takes {action.nargs}"
                yield from (f"pp-wdro {name} {flag} {choice}" for choice in action.choices or ())


def keys(path, value):
    yield path
    if isinstance(value, list) and value:
        yield from keys(f"{path}[]", value[0])
    for key, item in value.items() if isinstance(value, dict) else ():
        yield from keys(f"{path}.{key}", item)


def documents(folder):
    net, samples, out = (f"{folder}/{name}" for name in ("rts24.json", "rts24_samples.csv", "out.json"))
    overloaded, small = f"{folder}/overloaded.json", weak_feeder()[0]
    small.load["p_mw"] *= 10
    pp_wdro.write_net(small, overloaded)
    commands = {
        "demo": ["demo", "--n", "20", "--theta", "0.01", "--save", str(folder)],
        "dispatch": ["dispatch", net, samples, "--theta", "0", "--outages", "none", "--out", out],
        "validate": ["validate", out, "--ac"],
        "compare": ["compare", net, samples, "--draws", "1", "--methods", "scenario", "--outages", "none"],
        "bad input": ["dispatch", net, "--epsilon", "2"],
        "infeasible": ["dispatch", overloaded, "--outages", "none"],
    }
    for name, words in commands.items():
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            code = main([*words, "--json"])
        yield from keys(f"{name} (exit {code}) --json ", json.loads(printed.getvalue()))


def histories(folder):
    net = weak_feeder()[0]
    hours = pd.date_range("2024-03-01", periods=120, freq="h")
    waves = np.arange(len(hours) * len(net.sgen)).reshape(len(hours), -1)
    forecast = pd.DataFrame(net.sgen["p_mw"].to_numpy() + waves % 3, hours, net.sgen.index)
    history = forecast, forecast + waves % 5 - 2
    options = {"n": 10, "epsilon": 0.4, "nminus1_cases": {}}
    path = folder / "wind.csv"
    path.write_text("time,north (MW),south [kW]\n2024-03-01 00:00,1,2000\n2024-03-01 01:00,3,4000\n")
    returned = SimpleNamespace(
        backtest=pp_wdro.backtest(net, *history, times=hours[-2:], theta=0, **options),
        samples=pp_wdro.read_samples(path),
    )
    yield from members("returned", returned)
    yield from members("calibration", pp_wdro.calibrate(net, *history, times=hours[-12:], **options))


def surface(folder):
    net, samples = pp_wdro.networks.rts24(), pp_wdro.networks.rts24_samples(50, 0)
    result = pp_wdro.run_scdispatch(net, samples)
    found = [
        *members("pp_wdro", pp_wdro, pp_wdro.__all__),
        *members("result", result),
        *members("set", result.uncertainty_set),
        *members("validation", pp_wdro.validate(net, samples)),
        *members("factors", pp_wdro.contingency_ptdf(net, {})),
        *members("net", net, [name for name in net if name.startswith("res_") and np.size(net[name]) > 1]),
        *histories(folder),
        *flags(),
        *documents(folder),
    ]
    return sorted(set(found))


@pytest.fixture(scope="module")
def offered(tmp_path_factory):
    return set(surface(tmp_path_factory.mktemp("surface")))


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_nothing_that_was_released_is_gone(release, offered):
    released = json.loads((Path(__file__).parent / "formats" / f"surface_{release}.json").read_text(encoding="utf-8"))
    assert sorted(set(released) - offered) == []


def test_the_package_and_its_metadata_have_one_version():
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
    assert "version" not in settings["project"]
    assert settings["tool"]["setuptools"]["dynamic"]["version"] == {"attr": "pp_wdro.__version__"}
