from pathlib import Path
from typing import NamedTuple

import pytest

from des_chem.cli import main

BIRTHS = """\
import des_chem as dc
model = dc.Model("births")
model.add_species(X=0, Y=3)
model.add_parameters(k=10)
model.add_observable("total", "X + Y")
model.add_reaction("0 -> X", rate="k", name="birth")
"""


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def one_line(self, status=1):
        """The only thing that a failed command printed."""
        assert (self.status, self.out, self.err.count("\n")) == (status, "", 1), self
        assert self.err.startswith("des-chem: ")
        return self.err


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("births.py").write_text(BIRTHS)
    return tmp_path


@pytest.fixture
def cli(capsys):
    def call(line, *more):
        return Outcome(main([*line.split(), *map(str, more)]), *capsys.readouterr())

    return call


@pytest.fixture
def variant():
    """Write variant.py: births.py and some more lines, of which the first is line 7."""
    return lambda lines: Path("variant.py").write_text(BIRTHS + lines + "\n", encoding="utf-8")
