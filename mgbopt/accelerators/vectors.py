"""Doubles side by side in a vector register, with the usual operators. LLVM splits them where registers are narrower.

The SIMD engine gives each of eight *lanes* a problem. Its code solves eight at once, or one, as its *buffers* say:
a buffer of shape (n, 8) holds vectors, and one of shape (n,) plain doubles.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

WIDTH = 8

_FLAGS, _INDEX = ir.VectorType(ir.IntType(1), WIDTH), ir.IntType(64)


class Vector(types.Type):
    """`Vector` is numba's type for a vector of doubles. A number that stands in for one is repeated in every lane."""

    def __init__(self, width: int) -> None:
        super().__init__(f"mgbopt.vector{width}")
        self.llvm = ir.VectorType(ir.DoubleType(), width)


class _Mask(types.Type):
    pass


_LANES, _MASK = Vector(WIDTH), _Mask("mgbopt.mask")
_DOUBLES = _LANES.llvm
register_model(Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))
register_model(_Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLAGS))


def _held_by(buffer: Any) -> Any:
    return _LANES if buffer.ndim == 2 else types.float64


def _widest(*kinds: Any) -> Any:
    return _LANES if _LANES in kinds or _MASK in kinds else types.float64


def packed(builder: Any, elements: list[Any]) -> Any:
    """Return a vector of these numbers; or a single number as it is."""
    if len(elements) == 1:
        return elements[0]
    vector = ir.VectorType(ir.DoubleType(), len(elements))(None)
    for lane, element in enumerate(elements):
        vector = builder.insert_element(vector, element, ir.IntType(32)(lane))
    return vector


@lower_cast(types.Number, Vector)
def _in_every_lane(context: Any, builder: Any, kind: Any, vector: Vector, number: Any) -> Any:
    return packed(builder, [context.cast(builder, number, kind, types.float64)] * vector.llvm.count)


def _define(functions: Any, operand: Any, result: Any, emit: Any) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(context.cast(builder, value, kind, operand) for value, kind in pairs))

    for function in functions:
        type_callable(function)(lambda _: lambda left, right: result if operand in (left, right) else None)
        for kinds in ((type(operand),) * 2, (type(operand), types.Number), (types.Number, type(operand))):
            lower_builtin(function, *kinds)(generate)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(
        (getattr(operator, _name), getattr(operator, f"i{_name}")),
        _LANES,
        _LANES,
        lambda builder, *pair, name=_instruction: getattr(builder, name)(*pair, flags=("contract",)),
    )
for _name, _sign in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "=="), ("ne", "!=")):
    _define(
        [getattr(operator, _name)], _LANES, _MASK, lambda builder, *pair, sign=_sign: builder.fcmp_ordered(sign, *pair)
    )
_define((operator.and_, operator.iand), _MASK, _MASK, lambda builder, *pair: builder.and_(*pair))
_define((operator.or_, operator.ior), _MASK, _MASK, lambda builder, *pair: builder.or_(*pair))


@intrinsic
def lane_count(_: Any, buffer: Any) -> Any:
    """`lane_count(buffer)` is 8 or 1."""
    return types.int64(buffer), lambda *call: _INDEX(WIDTH if buffer.ndim == 2 else 1)


@intrinsic
def same(_: Any, buffer: Any, number: Any) -> Any:
    """`same(buffer, number)` is that number in each of the buffer's lanes."""
    return _held_by(buffer)(buffer, _held_by(buffer)), lambda *call: call[3][1]


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`where(mask, chosen, other)`, lane by lane. The mask may be one boolean."""
    kind = _widest(mask, chosen, other)
    return kind(mask, kind, kind), lambda *call: call[1].select(*call[3])


@intrinsic
def larger(_: Any, left: Any, right: Any) -> Any:
    """`larger(left, right)` is the larger in each lane, and `right` if either is NaN."""
    kind = _widest(left, right)
    return kind(kind, kind), lambda _, builder, __, pair: builder.select(builder.fcmp_ordered(">", *pair), *pair)


@intrinsic
def size(_: Any, vector: Any) -> Any:
    """`size(vector)` is the absolute value in each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, name = arguments[0].type, f"llvm.fabs.v{WIDTH}f64" if vector == _LANES else "llvm.fabs.f64"
        function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
        return builder.call(function, arguments)

    return _widest(vector)(_widest(vector)), generate


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    """`any_lane(mask)` says whether the mask holds in some lane."""
    bits = ir.IntType(WIDTH if mask == _MASK else 1)
    return types.boolean(mask), lambda _, builder, __, masks: builder.icmp_unsigned(
        "!=", builder.bitcast(masks[0], bits), bits(0)
    )


def _address(call: Any, offset: Any, argument: int = 0) -> Any:
    context, builder, signature, arguments = call
    array = context.make_array(signature.args[argument])(context, builder, arguments[argument])
    return builder.gep(array.data, [offset], inbounds=True)


def _lane_address(call: Any, place: Any, lane: Any) -> Any:
    builder, is_wide = call[1], call[2].args[0].ndim == 2
    return _address(call, builder.add(builder.mul(place, _INDEX(WIDTH)), lane) if is_wide else place)


def _place_address(*call: Any) -> Any:
    address = _lane_address(call, call[3][1], _INDEX(0))
    return call[1].bitcast(address, _DOUBLES.as_pointer()) if call[2].args[0].ndim == 2 else address


@intrinsic
def get(_: Any, buffer: Any, place: Any) -> Any:
    """`get(buffer, place)` reads all lanes of one place."""
    return _held_by(buffer)(buffer, types.int64), lambda *call: call[1].load(_place_address(*call), align=8)


@intrinsic
def put(_: Any, buffer: Any, place: Any, vector: Any) -> Any:
    """`put(buffer, place, vector)` writes all lanes of one place."""

    def generate(*call: Any) -> Any:
        call[1].store(call[3][2], _place_address(*call), align=8)
        return call[0].get_dummy_value()

    return types.none(buffer, types.int64, _held_by(buffer)), generate


@intrinsic
def get_lane(_: Any, buffer: Any, place: Any, lane: Any) -> Any:
    """`get_lane(buffer, place, lane)` reads one lane of one place."""
    return types.float64(buffer, types.int64, types.int64), lambda *call: call[1].load(
        _lane_address(call, *call[3][1:])
    )


@intrinsic
def pick(_: Any, buffer: Any, first: Any, places: Any) -> Any:
    """`pick(buffer, first, places)`: each lane reads its own part of the place `first` plus its own."""

    def generate(*call: Any) -> Any:
        builder, (_, start, given) = call[1], call[3]
        if buffer.ndim == 2:
            whole = builder.fptosi(given, ir.VectorType(_INDEX, WIDTH))
            owns = [builder.extract_element(whole, _INDEX(lane)) for lane in range(WIDTH)]
        else:
            owns = [builder.fptosi(given, _INDEX)]
        addresses = [_lane_address(call, builder.add(start, offset), _INDEX(lane)) for lane, offset in enumerate(owns)]
        return packed(builder, [builder.load(address) for address in addresses])

    return _held_by(buffer)(buffer, types.int64, _held_by(buffer)), generate


@intrinsic
def across(_: Any, buffer: Any, array: Any, offset: Any, stride: Any, last: Any) -> Any:
    """`across(buffer, array, offset, stride, last)`: lane k reads a flat array at `offset + stride·min(k, last)`."""

    def generate(*call: Any) -> Any:
        context, builder, (_, _, start, step, end) = call[0], call[1], call[3]
        later = [_INDEX(k) for k in range(1, WIDTH if buffer.ndim == 2 else 1)]
        lanes = [_INDEX(0)] + [builder.select(builder.icmp_signed("<", end, k), end, k) for k in later]
        loaded = [builder.load(_address(call, builder.add(start, builder.mul(step, lane)), 1)) for lane in lanes]
        kind = types.uint8 if array.dtype == types.boolean else types.float64
        return packed(builder, [context.cast(builder, number, kind, types.float64) for number in loaded])

    return _held_by(buffer)(buffer, array, types.int64, types.int64, types.int64), generate


@intrinsic
def fetch_early(_: Any, array: Any, offset: Any) -> Any:
    """`fetch_early(array, offset)` asks for an entry to be brought into the cache. It may lie past the end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, flag = context.make_array(array)(context, builder, arguments[0]).data, ir.IntType(32)
        address = builder.bitcast(builder.gep(data, arguments[1:]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, flag(0), flag(2), flag(1)])  # to read, in the second level, as data
        return context.get_dummy_value()

    return types.none(array, types.int64), generate


def _run_address(*call: Any) -> Any:
    return call[1].bitcast(_lane_address(call, call[3][1], _INDEX(0)), _DOUBLES.as_pointer())


@intrinsic
def get_run(_: Any, buffer: Any, place: Any) -> Any:
    """`get_run(buffer, place)` reads eight doubles: one place of eight problems, or eight places of one."""
    return _LANES(buffer, types.int64), lambda *call: call[1].load(_run_address(*call), align=8)


@intrinsic
def put_run(_: Any, buffer: Any, place: Any, vector: Any) -> Any:
    """`put_run(buffer, place, vector)` writes eight doubles, where `get_run` reads them."""

    def generate(*call: Any) -> Any:
        call[1].store(call[3][2], _run_address(*call), align=8)
        return call[0].get_dummy_value()

    return types.none(buffer, types.int64, _LANES), generate
