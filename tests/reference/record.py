"""Add the paths of new cases to `paths.json`. Those that are there stay as they are.

Run it with the release that first had the feature: `python -m tests.reference.record`.
"""

import json
from pathlib import Path

from tests.reference.cases import from_files, on_both_engines, on_one_engine

FILE = Path(__file__).with_name("paths.json")

if __name__ == "__main__":
    paths = json.loads(FILE.read_text())
    for name, case in (on_both_engines() | on_one_engine() | from_files(FILE.parents[3] / "shared")).items():
        if name not in paths:
            paths[name] = case()
    lines = [f"{json.dumps(name)}: {json.dumps(path)}" for name, path in paths.items()]
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
