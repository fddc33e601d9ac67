"""How kernels are compiled and cached."""

import ctypes
import hashlib
import threading
import types
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import numba
from numba.extending import register_jitable

from des_chem.native.structs import numba_type

F = TypeVar("F", bound=Callable[..., Any])

# Kernels never allocate or raise, and they divide as IEEE does. No fast-math: both engines must
# round alike.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_COMPILING = threading.RLock()


def kernel(function: F) -> F:
    """Make `function` callable from compiled code."""
    return _internal(function, forceinline=False)


def inlined(function: F) -> F:
    """Make `function` callable from compiled code, on the hot path."""
    return _internal(function, forceinline=True)


def _argument_hints(function: Callable[..., Any]) -> list[Any]:
    return [hint for name, hint in get_type_hints(function).items() if name != "return"]


def _internal(function: Callable[..., Any], **options: bool) -> Any:
    """Compiled once, for its annotated types. Numba would compile it again for each literal argument."""
    dispatcher = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options, **_OPTIONS)(function)
    compile_for = dispatcher.compile
    dispatcher.compile = lambda _: compile_for(tuple(map(numba_type, _argument_hints(function))))
    return dispatcher


def share(function: Callable[..., Any]) -> None:
    """Let compiled code call a function that stays plain Python for everyone else."""
    register_jitable(forceinline=True, **_OPTIONS)(function)


@cache
def _fingerprint() -> str:
    """Numba notices a change only in an entry point's own file, so the cache is keyed on all of them."""
    package = Path(__file__).parents[1]
    digest = hashlib.blake2b(digest_size=6)
    for pattern in (
        "native/*.py",
        "engines/compiled/*.py",
        "clocks/philox.py",
        "network/*.py",
        "model/arguments.py",
        "events/event.py",
    ):
        for path in sorted(package.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()


class Routine:
    """An entry point, compiled on first use and cached on disk, so a model pays only for what it uses.

    It takes structs, ints and floats, and returns a float. Python calls it with structs as
    addresses, and without the GIL. Kernels reach it through `intrinsics.call` and its address.
    """

    def __init__(self, function: Callable[..., float]) -> None:
        self._function: Any = function
        self._arguments = _argument_hints(function)

    @cached_property
    def _compiled(self) -> Any:
        source = self._function
        keyed = types.FunctionType(source.__code__, source.__globals__, source.__name__)
        keyed.__qualname__ = f"{source.__name__}_{_fingerprint()}"
        signature = numba.float64(*map(numba_type, self._arguments))
        try:
            return numba.cfunc(signature, cache=True, **_OPTIONS)(keyed)
        except (RuntimeError, OSError):  # There is nowhere to write the cache.
            return numba.cfunc(signature, **_OPTIONS)(keyed)

    def load(self) -> int:
        """Its address."""
        with _COMPILING:
            return int(self._compiled.address)

    @cached_property
    def call(self) -> Callable[..., float]:
        scalars: dict[Any, Any] = {int: ctypes.c_int64, float: ctypes.c_double}
        arguments = [scalars.get(hint, ctypes.c_void_p) for hint in self._arguments]
        return ctypes.CFUNCTYPE(ctypes.c_double, *arguments)(self.load())
