import pytest

from tests.known_answers import ROWS
from tests.marks import slow_on_simpy

every_row = pytest.mark.parametrize("row", ROWS.values(), ids=lambda row: f"{row.number}-{row.title}")


@every_row
@slow_on_simpy
def test_row(row, engine):
    row.verify(row.runs * (20 if engine == "compiled" else 1), engine=engine)


@pytest.mark.slow
@every_row
def test_row_with_many_runs(row, engine):
    row.verify(row.runs * (500 if engine == "compiled" else 8), engine=engine, seed=1000 + row.number)
