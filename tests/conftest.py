import gc
import os
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session", autouse=True)
def share_the_compiling(tmp_path_factory):
    """Parallel workers would each compile every kernel. Instead, each goes to the first that claims it."""
    if "PYTEST_XDIST_WORKER" in os.environ:
        from des_chem.engines.compiled import runner  # noqa: F401
        from des_chem.native.jit import Routine

        modules = [module for name, module in sorted(sys.modules.items()) if name.startswith("des_chem.")]
        routines = {id(each): (name, each) for m in modules for name, each in vars(m).items()}
        for name, routine in sorted(routines.values(), key=lambda pair: pair[0] != "run_batch"):
            if isinstance(routine, Routine):
                with suppress(FileExistsError):
                    (tmp_path_factory.getbasetemp().parent / f"compiling {name}").mkdir()
                    routine.load()
    gc.collect()
    gc.freeze()  # Otherwise every collection walks all of numba and all the tests.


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
