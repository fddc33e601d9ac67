"""The right-hand side as a built-in function, so that scipy calls it with no Python code in between.

For a small model, a function in Python would take longer than all the rest of a step.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding, ir

from des_chem.engines.mean_field.field import Field
from des_chem.engines.mean_field.field_kernels import ELAPSED, evaluate_rows
from des_chem.native.memory import address

_TAKES_A_TUPLE = 1  # METH_VARARGS


class _Method(ctypes.Structure):
    """CPython's PyMethodDef."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("code", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


def slopes_function(field: Field, limit: int, otherwise: Callable[[float, np.ndarray], np.ndarray]) -> Any:
    """f(elapsed, state), for a contiguous state. If the verdict is above `limit`, it calls `otherwise`."""
    method, bind, _ = _compiled()
    elapsed = address(field.setting) + 8 * ELAPSED
    words = np.array([field.address, elapsed, address(field.trial), field.trial.nbytes, limit], np.intp)
    return bind(ctypes.addressof(method), (words, field.rows[: field.size], otherwise, field), None)


@cache
def _compiled() -> tuple[_Method, Any, Any]:
    """The method, what binds it to its data, and the engine that holds its code."""
    routine = evaluate_rows.load()
    machine = binding.Target.from_default_triple().create_target_machine(jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(_module(routine))), machine)
    engine.finalize_object()
    method = _Method(b"slopes", engine.get_function_address("slopes"), _TAKES_A_TUPLE, None)
    signature = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    return method, signature(("PyCFunction_NewEx", ctypes.pythonapi)), engine


def _module(routine: int) -> ir.Module:
    """Objects and addresses are plain words here."""
    word, double, small = ir.IntType(64), ir.DoubleType(), ir.IntType(32)
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(word, [word, word]), "slopes")
    code, (bound, given) = ir.IRBuilder(function.append_basic_block()), function.args

    def call(target: Any, returns: Any, *arguments: Any) -> Any:
        target = getattr(ctypes.pythonapi, target) if isinstance(target, str) else target
        kind = ir.FunctionType(returns, [argument.type for argument in arguments])
        start = word(ctypes.cast(target, ctypes.c_void_p).value)
        return code.call(code.inttoptr(start, kind.as_pointer()), arguments)

    def load(start: Any, offset: int) -> Any:
        return code.load(code.inttoptr(code.add(start, word(offset)), word.as_pointer()))

    words, slopes, otherwise = (call("PyTuple_GetItem", word, bound, word(n)) for n in range(3))
    time, state = (call("PyTuple_GetItem", word, given, word(n)) for n in range(2))
    data = object.__basicsize__  # Where an array keeps its address, as in `native/memory.py`.
    record, elapsed, trial, size, limit = (load(load(words, data), 8 * n) for n in range(5))
    with code.if_then(code.icmp_signed("!=", call("PyErr_CheckSignals", small), small(0))):
        code.ret(word(0))
    code.store(call("PyFloat_AsDouble", double, time), code.inttoptr(elapsed, double.as_pointer()))
    call(ctypes.memmove, word, trial, load(state, data), size)
    with code.if_then(code.fcmp_ordered(">", call(routine, double, record), code.sitofp(limit, double))):
        code.ret(call("PyObject_CallObject", word, otherwise, given))
    call("Py_IncRef", ir.VoidType(), slopes)
    code.ret(slopes)
    return module
