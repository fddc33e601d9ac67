"""Sending tasks to other processes and machines."""

import hashlib
import io
import os
import secrets
import sys
import threading
import traceback
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from des_chem.clocks.distributions import keep_normals_whole
from des_chem.engines.job import stop_flag
from des_chem.ensembles.plan import Plan, Work
from des_chem.ensembles.tasks import Piece, Task, perform
from des_chem.errors import ModelError, SimulationError
from des_chem.network.origin import Beginning
from des_chem.version import __version__

_MOST_PLANS = 4  # That a worker keeps, as several calls may share an executor.
_plans: dict[bytes, Work] = {}
_unpacking = threading.Lock()
_INTERPRETER = secrets.token_hex(8)


class Order(NamedTuple):
    """What is a task's own. The rest is in the packed plan with this key."""

    key: bytes
    task: Task
    beginning: Beginning | bytes  # The states of a snapshot may hold the user's clocks, so they are packed.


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
    """What all tasks share."""
    return packed_whole(plan.work)


def order_for(plan: Plan, key: bytes, task: Task) -> Order:
    beginning = plan.beginning(task.rows)
    return Order(key, task, packed_whole(beginning) if plan.resumes else beginning)


def packed_whole(thing: object) -> bytes:
    """With the code of the user's clocks and callables, as workers may not have their files."""
    keep_normals_whole()
    packed = io.BytesIO()
    packer = _Packer(packed)
    try:
        packer.dump(thing)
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


def key_of(packed: bytes) -> bytes:
    return hashlib.blake2b(packed, digest_size=16).digest()


def perform_packed(version: str, packed: bytes | None, order: Order) -> bytes | str:
    """What a worker calls. It answers with a packed piece, or with its own name if it lacks the plan."""
    if version != __version__:
        raise SimulationError(f"a worker has des_chem {__version__}, not {version}. Install the same on all.")
    if (work := _plan_for(order.key, packed)) is None:
        return f"{_INTERPRETER}-{os.getpid()}"
    beginning = cloudpickle.loads(order.beginning) if isinstance(order.beginning, bytes) else order.beginning
    piece = perform(work, order.task, beginning, stop_flag())
    if piece.error is not None and not isinstance(piece.error, SimulationError):
        piece = piece._replace(error=_portable(piece.error))
    return cloudpickle.dumps(piece)


def unpack_piece(packed: bytes) -> Piece:
    return cloudpickle.loads(packed)


def _plan_for(key: bytes, packed: bytes | None) -> Work | None:
    with _unpacking:
        plan = _plans.pop(key, None) or (None if packed is None else cloudpickle.loads(packed))
        if plan is not None:
            _plans[key] = plan
            if len(_plans) > _MOST_PLANS:
                del _plans[next(iter(_plans))]
        return plan


def _portable(error: BaseException) -> BaseException:
    """An error from the user's code, with its traceback as text."""
    trail = "".join(traceback.format_exception(error))
    try:
        error = cloudpickle.loads(cloudpickle.dumps(error))
    except Exception:
        error = SimulationError(f"the model's Python code raised {error!r}.")
    error.add_note(f"In the worker:\n{trail}")
    return error
