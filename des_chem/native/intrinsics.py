"""Machine operations and hints to LLVM that numba does not offer.

Each takes the types of its arguments, and returns its signature and what generates its code.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from des_chem.native.structs import element_at


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """call(address, (arguments...)) calls a Routine, or a Python callback made by ctypes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], place) for place in range(len(arguments))]
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.float64(address, arguments), generate


@intrinsic
def is_raised(typing: Any, flag: Any) -> Any:
    """is_raised(flag) reads a flag that another thread may set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = element_at(context, builder, flag, args[0], ir.IntType(64)(0))
        value = builder.load_atomic(place, "monotonic", 8)
        return builder.icmp_signed("!=", value, value.type(0))

    return types.boolean(flag), generate


@intrinsic
def wrapping_add(typing: Any, left: Any, right: Any) -> Any:
    """wrapping_add(a, b) comes out negative on overflow, which numba's own + leaves undefined."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.add(*args)

    return types.int64(types.int64, types.int64), generate


def _marking(*attributes: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for attribute in attributes:
            builder.function.attributes.add(attribute)
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def compact(typing: Any) -> Any:
    """compact() keeps the loops of the function that calls it from being unrolled, which slows short ones."""
    return _marking("optsize")


@intrinsic
def plain_loops(typing: Any) -> Any:
    """plain_loops() is compact(), and also keeps loops over structs from becoming slow gathers."""
    return _marking("optsize", "noimplicitfloat")


@intrinsic
def out_of_line(typing: Any) -> Any:
    """out_of_line() is compact(), and also keeps the function out of its callers, so hot loops stay small."""
    return _marking("optsize", "noinline")


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """prefetch(array, index) starts loading an element that will be needed soon."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        place = builder.bitcast(element_at(context, builder, array, *args), byte)
        builder.call(function, [place, word(0), word(3), word(1)])  # For reading, to keep, as data.
        return context.get_dummy_value()

    return types.none(array, types.int64), generate
