"""A digest of all that the compiler would read for a function, as it stands in memory.

It follows names to other functions, constants, struct layouts and intrinsics, and takes in what the
package has registered with numba. It reads no source file, as those may have changed since the import.
Comments, line numbers and code that is out of reach do not count.
"""

import hashlib
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum
from importlib import import_module
from types import CodeType, FunctionType, ModuleType
from typing import Any, get_args, get_origin

import numba
import numpy as np
from llvmlite import ir
from numba.core import datamodel, imputils
from numba.core.typing import templates

from des_chem.native.structs import Struct, fields

_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes)
# What each function and class referred to when it was first met.
_first_seen: dict[Any, tuple[str, list[Any]]] = {}


class _Unreliable(Exception):
    """No digest would say what the compiler makes."""


def fingerprint(*functions: Callable[..., Any]) -> str | None:
    """None if something cannot be described, or has changed since parts of it may have been compiled."""
    walk = _Walk({function.__module__.partition(".")[0] for function in functions} | {"des_chem"})
    try:
        return walk.digest(functions)
    except _Unreliable:
        return None


class _Walk:
    """Describes the functions and classes of `packages` in full, and others by name and version."""

    def __init__(self, packages: set[str]) -> None:
        self._packages = packages
        self._met: list[Any] = []
        # What numba calls to compile a function of ours, and what it may call anywhere, as for `+`.
        self._compilers: dict[Any, list[Any]] = defaultdict(list)
        for subject, entry, signature in _registrations():
            if own := list(self._own_within(entry, 3)):
                self._compilers[subject if self._is_own(subject) else None].append((subject, signature, own))

    def digest(self, roots: Any) -> str:
        # Sorted, so that the order of imports does not count.
        general = sorted(self._compilers[None], key=lambda entry: entry[2][0].__module__)
        digest = hashlib.blake2b(self._text([roots, general]).encode(), digest_size=16)
        queue = list(dict.fromkeys(self._met))
        numbers = {thing: number for number, thing in enumerate(queue)}
        digest.update(repr([numbers[thing] for thing in self._met]).encode())
        for thing in queue:
            self._met = []
            seen = self._text(self._content(thing)), self._met
            if _first_seen.setdefault(thing, seen) != seen:
                raise _Unreliable
            for other in self._met:
                if other not in numbers:
                    numbers[other] = len(queue)
                    queue.append(other)
            digest.update(f"{seen[0]}{[numbers[other] for other in self._met]}".encode())
        return digest.hexdigest()

    def _is_own(self, thing: Any) -> bool:
        return isinstance(thing, FunctionType | type) and self._is_own_module(thing.__module__)

    def _is_own_module(self, name: str | None) -> bool:
        return (name or "").partition(".")[0] in self._packages

    def _own_within(self, thing: Any, depth: int) -> Iterator[Any]:
        """Numba wraps what is registered in classes and closures of its own."""
        thing = thing.__func__ if isinstance(thing, staticmethod) else thing
        if self._is_own(thing):
            yield thing
        elif depth and isinstance(thing, FunctionType | type):
            for part in vars(thing).values() if isinstance(thing, type) else _enclosed(thing):
                if callable(part):
                    yield from self._own_within(part, depth - 1)

    def _content(self, thing: Any) -> Any:
        if isinstance(thing, type):
            members = {
                name: member
                for name, member in vars(thing).items()
                if isinstance(member, FunctionType) or not name.startswith("_")
            }
            struct: Any = thing
            return thing.__bases__, members, fields(struct) if issubclass(thing, Struct) else None
        names = list(dict.fromkeys(_names(thing.__code__)))
        named = {name: thing.__globals__[name] for name in names if name in thing.__globals__}
        named |= {name: import_module(name) for name in names if "." in name and self._is_own_module(name)}
        enclosed = _enclosed(thing)
        modules = [value for value in (*named.values(), *enclosed) if isinstance(value, ModuleType)]
        for module in modules:
            for name in names if self._is_own_module(module.__name__) else ():
                if name in vars(module):
                    value = named[f"{module.__name__}.{name}"] = vars(module)[name]
                    modules += [value] * (isinstance(value, ModuleType) and value not in modules)
        signature = thing.__defaults__, thing.__kwdefaults__, thing.__annotations__
        return (
            _instructions(thing.__code__, thing.__doc__),
            named,
            enclosed,
            signature,
            self._compilers[thing],
        )

    def _text(self, thing: Any) -> str:
        if type(thing) in _PLAIN:
            return repr(thing)
        if type(thing) in (tuple, list):
            return f"({','.join(map(self._text, thing))})"
        if isinstance(thing, dict):
            return self._text(list(thing.items()))
        if isinstance(thing, set | frozenset):
            return self._text(sorted(thing, key=repr))
        if self._is_own(thing):
            self._met.append(thing)
            return f"{thing.__module__}.{thing.__qualname__}"
        if isinstance(thing, ModuleType):
            return self._versioned(thing.__name__, "")
        if isinstance(thing, FunctionType | type):
            return self._versioned(thing.__module__, thing.__qualname__)
        return self._text(_state(thing))

    def _versioned(self, module: str, name: str) -> str:
        package = None if self._is_own_module(module) else sys.modules.get(module.partition(".")[0])
        return f"{module}.{name} {getattr(package, '__version__', '')}"


def _state(thing: Any) -> Any:
    """Any other object, in terms of simpler ones."""
    if isinstance(thing, CodeType):
        return _instructions(thing, None)
    if isinstance(thing, np.ndarray | np.generic) and not thing.dtype.hasobject:
        return str(thing.dtype), thing.shape, thing.tobytes()
    if isinstance(thing, numba.types.Type | ir.Type):
        return type(thing), str(thing)
    if isinstance(thing, Enum):
        return type(thing), thing.name, thing.value
    if isinstance(thing, property):
        return thing.fget, thing.fset
    if get_origin(thing) is not None:
        return get_origin(thing), get_args(thing)
    if hasattr(thing, "__wrapped__"):  # A kernel, an intrinsic or a cached function.
        return thing.__wrapped__, getattr(thing, "targetoptions", None)
    try:
        reduced = thing.__reduce_ex__(4)
    except Exception:
        raise _Unreliable from None
    return (getattr(thing, "__module__", None), reduced) if isinstance(reduced, str) else reduced


def _instructions(code: CodeType, docstring: str | None) -> Any:
    constants = [None if constant is docstring else constant for constant in code.co_consts]
    arguments = code.co_argcount, code.co_kwonlyargcount, code.co_flags, code.co_varnames
    return code.co_code, code.co_exceptiontable, code.co_names, constants, arguments


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _enclosed(function: FunctionType) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # It is empty.
            values.append(cell.cell_contents)
    return values


def _registrations() -> Iterator[tuple[Any, Any, Any]]:
    """For each extension of numba: what it compiles, what does so, and for which types."""
    lowering, typing = imputils.builtin_registry, templates.builtin_registry
    for implementation, subject, signature in (*lowering.functions, *lowering.getattrs, *lowering.setattrs):
        if not hasattr(subject, "_defn"):  # An intrinsic adds these as it is compiled.
            yield subject, implementation, signature
    for implementation, signature in (*lowering.casts, *lowering.constants):
        yield None, implementation, signature
    for template in (*typing.functions, *typing.attributes):
        subject = getattr(template, "key", None)
        options = getattr(template, "_jit_options", None)
        yield getattr(subject, "_defn", subject), template, options
    for kind, model in datamodel.default_manager._handlers.items():
        yield None, model, kind
