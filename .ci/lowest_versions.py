"""Print pip constraints that hold each requirement in pyproject.toml to its lower bound."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
needed = project["dependencies"]
optional = [each for extra in project["optional-dependencies"].values() for each in extra]
for requirement in dict.fromkeys(needed + optional):
    if bound := re.match(r"([\w.-]+)[^>;]*>=\s*([\w.]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
    elif requirement in needed:
        sys.exit(f"{requirement} has no lower bound. Give it one in pyproject.toml, with >=.")
