import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def shared():
    """The folder of published models and test cases, which lies beside the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "sbml").is_dir():
        reason = "../shared, which holds the published models, is absent"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return folder


@pytest.fixture(params=["simpy", "compiled"])
def engine(request):
    return request.param
