import json
import shlex
from typing import NamedTuple

import pytest

from pp_wdro import networks
from pp_wdro.cli import main
from pp_wdro.files.nets import write_net


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def document(self):
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not strict JSON"))


@pytest.fixture(scope="session")
def case_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    write_net(networks.rts24(), folder / "net.json")
    networks.rts24_samples(60, seed=0).to_csv(folder / "wind.csv", index=False)
    networks.rts24_samples(500, seed=1).to_csv(folder / "fresh.csv", index=False)
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def cli(case_files, tmp_path, monkeypatch, capfd):
    """Runs a command line in a folder that holds net.json, wind.csv and fresh.csv."""
    for name, content in case_files.items():
        (tmp_path / name).write_bytes(content)
    monkeypatch.chdir(tmp_path)
    return lambda line: Outcome(main(shlex.split(line)), *capfd.readouterr())
