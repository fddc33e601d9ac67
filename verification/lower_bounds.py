"""Print pip constraints that hold each dependency of des_chem at its lower bound in pyproject.toml."""

import re
import tomllib
from pathlib import Path

# The extras that add to what the package can do. The others hold tools for working on it.
_EXTRAS = ("antimony", "dask")
_BOUNDED = re.compile(r"([\w.-]+)(?:\[[\w,]+\])?>=([\d.]+)(?:,.*)?")


def constraints(pyproject: Path) -> list[str]:
    project = tomllib.loads(pyproject.read_text("utf-8"))["project"]
    optional = [each for extra in _EXTRAS for each in project["optional-dependencies"][extra]]
    pins = []
    for requirement in project["dependencies"] + optional:
        if not (bounded := _BOUNDED.fullmatch(requirement)):
            raise SystemExit(f"{requirement!r} in {pyproject} has no lower bound. Write it as name>=version.")
        pins.append(f"{bounded[1]}=={bounded[2]}")
    return pins


if __name__ == "__main__":
    print(*constraints(Path(__file__).resolve().parents[1] / "pyproject.toml"), sep="\n")
