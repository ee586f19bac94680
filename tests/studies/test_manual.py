import re
from pathlib import Path

MANUAL = Path(__file__).parents[2] / "docs" / "studies.md"


def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}  # Those that start workers are under a __main__ guard.
    for example in re.findall(r"```python\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL):
        if "dask" not in example:
            exec(example, names)
    for table in ("table", "nights", "runs"):
        assert set(names[table]["status"]) == {"dispatched"}
    assert (names["writer"].output["res_scdispatch.cost"] > 0).all(axis=None)
