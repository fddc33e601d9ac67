"""C-like structs and arrays for numba.

A kernel gets one pointer and reads `run.clocks[k].remainder`. Unlike tuples of numpy arrays this
needs no reference counts, shapes or long argument lists, which keeps both the calls and their
compilation fast. Indices are not checked. The memory belongs to numpy arrays that Python holds
(see `memory.py`).
"""

import operator
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Generic, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
)

T = TypeVar("T")
Int32 = Annotated[int, "int32"]
Address = Annotated[int, "address"]  # Of a Routine.

_SCALARS: dict[Any, Any] = {
    int: types.int64,
    float: types.float64,
    Int32: types.int32,
    bool: types.boolean,
    Address: types.uintp,
}


class Struct:
    """A record, declared by annotations. A field that is a Struct or an Array holds a pointer."""


class Array(Generic[T]):
    """A pointer to consecutive numbers or structs."""

    if TYPE_CHECKING:

        def __getitem__(self, index: int) -> T: ...
        def __setitem__(self, index: int, value: T) -> None: ...


@cache
def fields(struct: type) -> dict[str, Any]:
    return get_type_hints(struct, include_extras=True)


@cache
def layout(hint: Any) -> np.dtype:
    """The numpy dtype of a struct or a number."""
    if hint in _SCALARS:
        return np.dtype(_SCALARS[hint].name)
    return np.dtype(
        [(name, layout(h) if h in _SCALARS else np.uintp) for name, h in fields(hint).items()], align=True
    )


class StructType(types.Type):
    def __init__(self, struct: type) -> None:
        self.struct = struct
        super().__init__(f"{struct.__module__}.{struct.__name__}*")


class ArrayType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"{element}[]")


@register_model(StructType)
@register_model(ArrayType)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.IntType(8).as_pointer())


def numba_type(hint: Any) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    return ArrayType(numba_type(get_args(hint)[0])) if get_origin(hint) is Array else StructType(hint)


def _widened(stored: Any) -> Any:
    return types.int64 if stored == types.int32 else stored


def tagged(builder: Any, access: Any, kind: str) -> Any:
    """Tell LLVM that this load or store overlaps only others of its `kind`, so values stay in registers."""
    add, zero = builder.module.add_metadata, ir.IntType(64)(0)
    node = add([kind, add(["des_chem"]), zero])
    access.set_metadata("tbaa", add([node, node, zero]))
    return access


def _place(context: Any, builder: Any, pointer: Any, offset: Any, stored: Any) -> Any:
    return builder.bitcast(
        builder.gep(pointer, [offset], inbounds=True), context.get_value_type(stored).as_pointer()
    )


def _field(context: Any, builder: Any, owner: StructType, pointer: Any, name: str) -> tuple[Any, Any]:
    stored = numba_type(fields(owner.struct)[name])
    offset = ir.IntType(64)(layout(owner.struct).fields[name][1])  # type: ignore[index]
    return _place(context, builder, pointer, offset, stored), stored


def element_at(context: Any, builder: Any, array: ArrayType, pointer: Any, index: Any) -> Any:
    element = array.element
    if isinstance(element, StructType):
        return builder.gep(pointer, [builder.mul(index, index.type(layout(element.struct).itemsize))])
    return builder.gep(builder.bitcast(pointer, context.get_value_type(element).as_pointer()), [index])


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, owner: StructType, name: str) -> Any:
        hint = fields(owner.struct).get(name)
        return hint and _widened(numba_type(hint))


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, owner: StructType, pointer: Any, name: str) -> Any:
    place, stored = _field(context, builder, owner, pointer, name)
    return context.cast(
        builder, tagged(builder, builder.load(place), f"{owner}.{name}"), stored, _widened(stored)
    )


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    owner, given = signature.args
    place, stored = _field(context, builder, owner, args[0], name)
    tagged(builder, builder.store(context.cast(builder, args[1], given, stored), place), f"{owner}.{name}")


@type_callable(operator.getitem)
def _type_get_item(context: Any) -> Any:
    def typer(array: Any, index: Any) -> Any:
        if isinstance(array, ArrayType) and isinstance(index, types.Integer):
            return _widened(array.element)(array, types.int64)
        return None

    return typer


@type_callable(operator.setitem)
def _type_set_item(context: Any) -> Any:
    def typer(array: Any, index: Any, value: Any) -> Any:
        if isinstance(array, ArrayType) and isinstance(index, types.Integer):
            return types.none(array, types.int64, array.element)
        return None

    return typer


@lower_builtin(operator.getitem, ArrayType, types.Integer)
def _get_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = signature.args[0]
    place = element_at(context, builder, array, *args)
    if isinstance(array.element, StructType):
        return place
    return context.cast(
        builder, tagged(builder, builder.load(place), array.name), array.element, signature.return_type
    )


@lower_builtin(operator.setitem, ArrayType, types.Integer, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = signature.args[0]
    tagged(builder, builder.store(args[2], element_at(context, builder, array, *args[:2])), array.name)
    return context.get_dummy_value()
