"""Print pip's constraints for the oldest versions that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
# Each must match the version of numba, pydantic or distributed.
FOLLOWERS = {"llvmlite", "pydantic-core", "dask"}


def name_of(requirement: str) -> str:
    return re.split("[=>]", requirement)[0].lower().replace("_", "-")


project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
declared = project["dependencies"] + project["optional-dependencies"]["sweep"]
for requirement in declared:
    if not re.fullmatch(r"[\w-]+>=[\d.]+", requirement):
        raise SystemExit(f"{requirement} in pyproject.toml must read NAME>=VERSION.")
    print(requirement.replace(">=", "=="))
# What those need in turn stays as tested, so that a new release elsewhere cannot fail this check.
for line in (ROOT / "constraints.txt").read_text("utf-8").splitlines():
    if name_of(line) not in FOLLOWERS | set(map(name_of, declared)):
        print(line)
