"""Eight doubles side by side, one for each of eight problems, with the usual operators, for kernels.

Code written for one problem then solves eight at once. LLVM splits the vectors where registers are narrower. A
*bank* is a flat array of doubles that is read as such vectors.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

_DOUBLES, _FLAGS, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(1), WIDTH), ir.IntType(64)


class _Lanes(types.Type):
    pass


class _Mask(types.Type):
    pass


_LANES, _MASK = _Lanes("mgbopt.lanes"), _Mask("mgbopt.mask")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))
register_model(_Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLAGS))


def _packed(builder: Any, elements: Any) -> Any:
    vector = _DOUBLES(None)
    for lane, element in enumerate(elements):
        vector = builder.insert_element(vector, element, ir.IntType(32)(lane))
    return vector


def _spread(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments, with each plain number in every lane."""
    return [
        _packed(builder, [context.cast(builder, value, kind, types.float64)] * WIDTH)
        if isinstance(kind, types.Number)
        else value
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


def _define(functions: Any, operand: Any, result: Any, emit: Any) -> None:
    for function in functions:
        type_callable(function)(lambda _: lambda left, right: result if operand in (left, right) else None)
        for kinds in ((type(operand),) * 2, (type(operand), types.Number), (types.Number, type(operand))):
            lower_builtin(function, *kinds)(lambda *call: emit(call[1], *_spread(*call)))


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
def same(_: Any, number: Any) -> Any:
    """`same(number)` is that number in every lane."""
    return _LANES(types.float64), lambda *call: _spread(*call)[0]


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`where(mask, chosen, other)`, lane by lane."""
    return _LANES(mask, chosen, other), lambda *call: call[1].select(*_spread(*call))


@intrinsic
def larger(_: Any, left: Any, right: Any) -> Any:
    """`larger(left, right)`; `right` if either is NaN."""

    def generate(*call: Any) -> Any:
        pair = _spread(*call)
        return call[1].select(call[1].fcmp_ordered(">", *pair), *pair)

    return _LANES(left, right), generate


@intrinsic
def size(_: Any, vector: Any) -> Any:
    """`size(vector)` is its absolute value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_DOUBLES, [_DOUBLES]), f"llvm.fabs.v{WIDTH}f64"
        )
        return builder.call(function, arguments)

    return _LANES(_LANES), generate


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    """`any_lane(mask)`: whether it holds in some lane."""
    bits = ir.IntType(WIDTH)
    return types.boolean(_MASK), lambda _, builder, __, masks: builder.icmp_unsigned(
        "!=", builder.bitcast(masks[0], bits), bits(0)
    )


def _address(call: Any, offset: Any) -> Any:
    context, builder, signature, arguments = call
    return builder.gep(context.make_array(signature.args[0])(context, builder, arguments[0]).data, [offset])


def _vector_address(*call: Any) -> Any:
    builder = call[1]
    return builder.bitcast(_address(call, builder.mul(call[3][1], _INDEX(WIDTH))), _DOUBLES.as_pointer())


@intrinsic
def get(_: Any, bank: Any, place: Any) -> Any:
    """`get(bank, place)` reads one vector."""
    return _LANES(bank, types.int64), lambda *call: call[1].load(_vector_address(*call), align=8)


@intrinsic
def put(_: Any, bank: Any, place: Any, vector: Any) -> Any:
    """`put(bank, place, vector)` writes one."""

    def generate(*call: Any) -> Any:
        call[1].store(call[3][2], _vector_address(*call), align=8)
        return call[0].get_dummy_value()

    return types.none(bank, types.int64, _LANES), generate


@intrinsic
def pick(_: Any, bank: Any, first: Any, places: Any) -> Any:
    """`pick(bank, first, places)`: each lane reads its own part of the vector at `first` plus its place."""

    def generate(*call: Any) -> Any:
        builder, (_, start, vector) = call[1], call[3]
        places = builder.fptosi(vector, ir.VectorType(_INDEX, WIDTH))
        offsets = (builder.add(start, builder.extract_element(places, _INDEX(lane))) for lane in range(WIDTH))
        offsets = (builder.add(builder.mul(own, _INDEX(WIDTH)), _INDEX(lane)) for lane, own in enumerate(offsets))
        return _packed(builder, [builder.load(_address(call, offset)) for offset in offsets])

    return _LANES(bank, types.int64, _LANES), generate


@intrinsic
def across(_: Any, array: Any, offset: Any, stride: Any, last: Any) -> Any:
    """`across(array, offset, stride, last)`: lane k reads a contiguous array at `offset + stride * min(k, last)`."""

    def generate(*call: Any) -> Any:
        context, builder, (_, start, step, end) = call[0], call[1], call[3]
        lanes = [builder.select(builder.icmp_signed("<", end, _INDEX(k)), end, _INDEX(k)) for k in range(WIDTH)]
        loaded = [builder.load(_address(call, builder.add(start, builder.mul(step, lane)))) for lane in lanes]
        is_flag = array.dtype == types.boolean
        return _packed(
            builder, [context.cast(builder, own, types.uint8, types.float64) if is_flag else own for own in loaded]
        )

    return _LANES(array, types.int64, types.int64, types.int64), generate
