"""Print a pin for the lowest version that pyproject.toml allows of each dependency, and of those for plots."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["plot"]:
    print(requirement.partition(",")[0].replace(">=", "=="))
