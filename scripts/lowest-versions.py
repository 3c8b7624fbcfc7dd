"""Print pip constraints that pin each runtime dependency to its lower bound."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
for requirement in project["project"]["dependencies"]:
    bounded = re.match(r"(?P<name>[\w.-]+)(\[.*\])?>=(?P<version>[\w.]+)", requirement)
    if bounded is None:
        sys.exit(f"{requirement} has no lower bound in pyproject.toml.")
    print(f"{bounded['name']}=={bounded['version']}")
