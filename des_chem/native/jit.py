"""How kernels are compiled."""

import ctypes
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar, get_type_hints

import numba
from numba.core import config
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.extending import register_jitable

# Its operators count in every fingerprint, so a routine would have two if it were only sometimes loaded.
import des_chem.native.simd  # noqa: F401
from des_chem.native.cache import CacheEntry
from des_chem.native.fingerprint import fingerprint
from des_chem.native.structs import numba_type

F = TypeVar("F", bound=Callable[..., Any])

# Kernels never allocate or raise, and they divide as IEEE does. No fast-math: both engines must
# round alike.
OPTIONS = {"error_model": "numpy", "_nrt": False}


@contextmanager
def _compiling() -> Iterator[None]:
    """Kernels work on raw memory and cannot run as Python, so NUMBA_DISABLE_JIT does not apply to them."""
    with global_compiler_lock:
        config.reload_config()
        disabled, config.DISABLE_JIT = config.DISABLE_JIT, 0
        try:
            yield
        finally:
            config.DISABLE_JIT = disabled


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
    options |= {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher = CPUDispatcher(function, locals={}, targetoptions=options | OPTIONS)
    compile_for = dispatcher.compile
    dispatcher.compile = lambda _: compile_for(tuple(map(numba_type, _argument_hints(function))))
    return dispatcher


def share(*functions: Callable[..., Any], inline: bool = True) -> None:
    """Let compiled code call functions that stay plain Python for everyone else."""
    for function in functions:
        register_jitable(forceinline=inline, **OPTIONS)(function)


def _compile(function: Any, name: str) -> tuple[Any, str]:
    """Numba's library, and the symbol of `function` in it."""
    named = types.FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    named.__qualname__ = name  # Symbols are shared by the whole process, whichever process made them.
    signature = numba.float64(*map(numba_type, _argument_hints(function)))
    compiled = numba.cfunc(signature, **OPTIONS)(named)
    return compiled._library, compiled.native_name


class Routine:
    """An entry point, compiled on first use and cached on disk, so a model pays only for what it uses.

    It takes structs, ints and floats, and returns a float. Python calls it with structs as
    addresses, and without the GIL. Kernels reach it through `intrinsics.call` and its address.
    """

    def __init__(self, function: Callable[..., float]) -> None:
        self.__wrapped__: Any = function
        self._arguments = _argument_hints(function)
        self._library: Any = None
        self._address = 0

    def load(self) -> int:
        """Its address."""
        if not self._address:
            with _compiling():
                if not self._address:
                    self._library, symbol = self._build()
                    self._address = self._library.get_pointer_to_function(symbol)
        return self._address

    def _build(self) -> tuple[Any, str]:
        function = self.__wrapped__
        if (key := fingerprint(function, _compile, _internal)) is None:
            return _compile(function, f"{function.__name__}_{id(self)}")
        entry = CacheEntry(function.__name__, key, function.__code__.co_filename)
        if (built := entry.load()) is None:
            built = _compile(function, f"{function.__name__}_{key}")
            entry.save(*built)
        return built

    @cached_property
    def call(self) -> Callable[..., float]:
        scalars: dict[Any, Any] = {int: ctypes.c_int64, float: ctypes.c_double}
        arguments = [scalars.get(hint, ctypes.c_void_p) for hint in self._arguments]
        return ctypes.CFUNCTYPE(ctypes.c_double, *arguments)(self.load())
