"""Sending tasks to other processes and machines."""

import io
import sys
import traceback
from functools import lru_cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from des_chem.clocks.distributions import keep_normals_whole
from des_chem.engines.job import stop_flag
from des_chem.ensembles.plan import Plan
from des_chem.ensembles.tasks import Piece, Task, perform
from des_chem.errors import ModelError, SimulationError
from des_chem.version import __version__


class _Packer(cloudpickle.Pickler):
    """Sends the code of the user's own modules along, wherever in the plan it turns up."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.registered: list[ModuleType] = []

    def reducer_override(self, thing: Any) -> Any:
        module: Any = thing if isinstance(thing, ModuleType) else None
        if isinstance(thing, type | FunctionType):
            module = sys.modules.get(thing.__module__)
        if _is_own(module) and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self.registered.append(module)
        return super().reducer_override(thing)


def _is_own(module: ModuleType | None) -> bool:
    """Whether `module` is a Python file that is not part of an installed package."""
    path = getattr(module, "__file__", None) or ""
    return (
        module is not None
        and path.endswith(".py")
        and sys.modules.get(module.__name__) is module
        and module.__name__.partition(".")[0] not in ("des_chem", *sys.stdlib_module_names)
        and {"site-packages", "dist-packages"}.isdisjoint(Path(path).parts)
    )


def pack(plan: Plan) -> bytes:
    """The plan, with the code of the user's clocks and callables in it: workers may not have their files."""
    keep_normals_whole()
    packed = io.BytesIO()
    packer = _Packer(packed)
    try:
        packer.dump(plan)
    except Exception as error:
        raise ModelError(
            f"the model cannot be sent to another process: {error}. Keep only plain data in its clocks and "
            "callables, or use workers=1."
        ) from error
    finally:
        for module in packer.registered:
            cloudpickle.unregister_pickle_by_value(module)
    return packed.getvalue()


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
