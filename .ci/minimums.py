"""Print a pip constraint that pins each lower bound in pyproject.toml."""

import re
import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
for requirements in (
    settings["build-system"]["requires"],
    settings["project"]["dependencies"],
    *settings["project"]["optional-dependencies"].values(),
):
    for requirement in requirements:
        if bound := re.match(r"([\w-]+).*>=\s*([\d.]+)", requirement):
            print("==".join(bound.groups()))
