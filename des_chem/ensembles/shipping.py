"""Sending tasks to other processes and machines."""

import sys
import sysconfig
import traceback
from collections.abc import Iterator
from functools import lru_cache
from types import ModuleType
from typing import Any

import cloudpickle

from des_chem.clocks.streams import Source
from des_chem.engines.job import stop_flag
from des_chem.ensembles.plan import Plan
from des_chem.ensembles.tasks import Piece, Task, perform
from des_chem.errors import ModelError, SimulationError
from des_chem.network.network import Network, PythonLaw
from des_chem.version import __version__


def pack(plan: Plan) -> bytes:
    """The plan, with the code of the user's clocks and callables in it: workers may not have their files."""
    modules = _own_modules(plan.jobs[0].network) - {
        sys.modules.get(n) for n in cloudpickle.list_registry_pickle_by_value()
    }
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(plan)
    except Exception as error:
        raise ModelError(
            f"the model cannot be sent to another process: {error}. Keep only plain data in its clocks and "
            "callables, or use workers=1."
        ) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def can_pack(plan: Plan) -> bool:
    try:
        pack(plan)
    except ModelError:
        return False
    return True


def perform_packed(version: str, packed: bytes, task: Task) -> bytes:
    """What a worker calls."""
    if version != __version__:
        raise SimulationError(f"a worker has des_chem {__version__}, not {version}. Install the same on all.")
    piece = perform(_unpack(packed), task, stop_flag())
    if piece.error is not None and not isinstance(piece.error, SimulationError):
        piece = piece._replace(error=_portable(piece.error))
    return cloudpickle.dumps(piece)


def unpack_piece(packed: bytes) -> Piece:
    return cloudpickle.loads(packed)


@lru_cache(maxsize=1)
def _unpack(packed: bytes) -> Plan:
    return cloudpickle.loads(packed)


def _portable(error: BaseException) -> BaseException:
    """An error from the user's code, with its traceback as text."""
    trail = "".join(traceback.format_exception(error))
    try:
        error = cloudpickle.loads(cloudpickle.dumps(error))
    except Exception:
        error = SimulationError(f"the model's Python code raised {error!r}.")
    error.add_note(f"In the worker:\n{trail}")
    return error


def _own_modules(network: Network) -> set[ModuleType]:
    """The modules that define the model's Python code, unless they are installed packages."""
    installed = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    found = {sys.modules.get(getattr(thing, "__module__", "")) for thing in _python_code(network)}
    return {
        module
        for module in found
        if module is not None
        and module.__name__.partition(".")[0] != "des_chem"
        and not (getattr(module, "__file__", None) or installed[0]).startswith(installed)
    }


def _python_code(network: Network) -> Iterator[Any]:
    parts = [part for channel in network.channels for part in (channel.gaps, channel.factor)]
    others = [
        *(base.speed for base in network.bases),
        *(stage.wait for stage in network.stages),
        *(wait for population in network.populations for _, wait in population.lifetimes),
        *(rule.delay for rule in network.rules),
    ]
    for part in (*parts, *others):
        if isinstance(part, Source) and part.clock is not None:
            yield from type(part.clock).__mro__
        elif isinstance(part, PythonLaw):
            for function in (part.callback.function, part.callback.integral):
                yield getattr(function, "func", function)  # A functools.partial holds the function.
