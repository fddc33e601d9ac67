"""SIMD for numba: a pack is eight numbers that operators treat at once.

Packs are LLVM's generic vectors. It maps them onto the host's registers, whatever their width, so
no instruction set is assumed. A scalar operand stands for eight copies of itself.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from des_chem.clocks.philox import as_bits, as_floats
from des_chem.native.structs import ArrayType, element_at, tagged

WIDTH = 8
LANES = 2 * WIDTH  # How many runs advance together.

_INDEX = ir.IntType(32)


class PackType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"pack of {element}")


@register_model(PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: PackType) -> None:
        super().__init__(manager, pack, ir.VectorType(manager.lookup(pack.element).get_value_type(), WIDTH))


FLOATS, WORDS, MASK = PackType(types.float64), PackType(types.int64), PackType(types.boolean)


def _shuffle(builder: Any, pack: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(pack, pack, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _as_pack(context: Any, builder: Any, value: Any, given: Any, wanted: PackType) -> Any:
    if isinstance(given, PackType):
        return value
    scalar = context.cast(builder, value, given, wanted.element)
    return _shuffle(
        builder, builder.insert_element(context.get_value_type(wanted)(None), scalar, _INDEX(0)), [0] * WIDTH
    )


def _pack_of(*operands: Any) -> PackType:
    floats = any(operand == FLOATS or isinstance(operand, types.Float) for operand in operands)
    return MASK if all(operand == MASK for operand in operands) else FLOATS if floats else WORDS


def _define_operator(function: Any, on_floats: str, on_words: str) -> None:
    """`on_floats` and `on_words` name an LLVM instruction, or a comparison."""
    compares = not on_words.isidentifier()

    @type_callable(function)
    def typing(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            if isinstance(left, PackType) or isinstance(right, PackType):
                return MASK if compares else _pack_of(left, right)
            return None

        return typer

    @lower_builtin(function, PackType, PackType)
    @lower_builtin(function, PackType, types.Number)
    @lower_builtin(function, types.Number, PackType)
    def lowering(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = _pack_of(*signature.args)
        left, right = (
            _as_pack(context, builder, *pair, kind) for pair in zip(args, signature.args, strict=True)
        )
        if compares:
            compare = builder.fcmp_ordered if kind == FLOATS else builder.icmp_signed
            return compare(on_words, left, right)
        return getattr(builder, on_floats if kind == FLOATS else on_words)(left, right)


for _definition in (
    (operator.add, "fadd", "add"),
    (operator.sub, "fsub", "sub"),
    (operator.mul, "fmul", "mul"),
    (operator.truediv, "fdiv", "sdiv"),
    (operator.and_, "", "and_"),
    (operator.or_, "", "or_"),
    (operator.xor, "", "xor"),
    (operator.lshift, "", "shl"),
    (operator.rshift, "", "lshr"),
    (operator.lt, "", "<"),
    (operator.le, "", "<="),
    (operator.gt, "", ">"),
    (operator.ge, "", ">="),
    (operator.eq, "", "=="),
):
    _define_operator(*_definition)


def _primitive(typer: Callable[..., Any], name: Any = None) -> Callable[[Any], Any]:
    """Turn `generate(context, builder, signature, args)` into a function that kernels can call."""

    def define(generate: Any) -> Any:
        function = name or generate
        type_callable(function)(lambda context: typer)
        lower_builtin(function, types.VarArg(types.Any))(generate)
        return function

    return define


def _pack_at(context: Any, builder: Any, array: ArrayType, args: Any) -> Any:
    place = element_at(context, builder, array, *args[:2])
    return builder.bitcast(place, context.get_value_type(PackType(array.element)).as_pointer())


@_primitive(lambda array, index: PackType(array.element)(array, types.int64))
def load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """load(array, index): the eight numbers from `index` on."""
    array = signature.args[0]
    return tagged(builder, builder.load(_pack_at(context, builder, array, args), align=8), array.name)


@_primitive(lambda array, index, pack: types.none(array, types.int64, pack))
def store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """store(array, index, pack)."""
    array = signature.args[0]
    tagged(builder, builder.store(args[2], _pack_at(context, builder, array, args), align=8), array.name)
    return context.get_dummy_value()


@_primitive(lambda value: _pack_of(value))
def splat(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """splat(value): eight copies."""
    return _as_pack(context, builder, args[0], signature.args[0], signature.return_type)


@_primitive(lambda: WORDS)
def lane_numbers(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """lane_numbers(): 0 to 7."""
    return context.get_value_type(WORDS)(list(range(WIDTH)))


@_primitive(lambda mask, yes, no: _pack_of(yes, no))
def where(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """where(mask, yes, no), as in numpy."""
    yes, no = (_as_pack(context, builder, args[i], signature.args[i], signature.return_type) for i in (1, 2))
    return builder.select(args[0], yes, no)


@_primitive(lambda pack: FLOATS)
def magnitude(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """magnitude(pack): the absolute values."""
    words = builder.bitcast(args[0], context.get_value_type(WORDS))
    return builder.bitcast(builder.and_(words, words.type([2**63 - 1] * WIDTH)), args[0].type)


def _fold(builder: Any, pack: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for distance in (4, 2, 1):
        pack = combine(pack, _shuffle(builder, pack, [lane ^ distance for lane in range(WIDTH)]))
    return builder.extract_element(pack, _INDEX(0))


@_primitive(lambda pack: types.float64)
def smallest(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """smallest(pack), for floats that are not nan."""
    return _fold(builder, args[0], lambda a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@_primitive(lambda pack: types.float64)
def total(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """total(pack): the sum, in the same order on every processor."""
    return _fold(builder, args[0], builder.fadd)


@_primitive(lambda mask: types.int64)
def bits(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """bits(mask): an integer whose bit n is lane n."""
    return builder.zext(builder.bitcast(args[0], ir.IntType(WIDTH)), ir.IntType(64))


@_primitive(lambda word: types.int64(types.int64))
def lowest_bit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """lowest_bit(word): the place of the lowest bit that is set."""
    return builder.cttz(args[0], cgutils.false_bit)


@type_callable(operator.invert)
def _type_invert(context: Any) -> Any:
    return lambda mask: MASK if mask == MASK else None


@lower_builtin(operator.invert, PackType)
def _invert(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.xor(args[0], args[0].type([1] * WIDTH))


def _reinterpret(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))


_primitive(lambda pack: FLOATS, as_floats)(_reinterpret)
_primitive(lambda pack: WORDS, as_bits)(_reinterpret)
