"""Four doubles in one vector register, for kernels.

The sparse engine and the simulation carry four sums through short, irregular loops. numba vectorises only long
regular ones, so these few operations are spelled out in LLVM, which splits them where registers are narrower.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_FUSE = ("contract",)


class _Quad(types.Type):
    pass


_QUAD = _Quad("mgbopt.quad")


@register_model(_Quad)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, quad_type: Any) -> None:
        super().__init__(manager, quad_type, _VECTOR)


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(cgutils.pointer_add(builder, data, builder.mul(row, row.type(32))), _VECTOR.as_pointer())


def _gather(builder: Any, elements: Any) -> Any:
    vector = _VECTOR(None)
    for k, element in enumerate(elements):
        vector = builder.insert_element(vector, element, ir.IntType(32)(k))
    return vector


@intrinsic
def quad(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """`quad(a, b, c, d)` packs four numbers."""
    return _QUAD(*[types.float64] * 4), lambda context, builder, signature, arguments: _gather(builder, arguments)


@intrinsic
def element(_: Any, vector: Any, position: Any) -> Any:
    """`element(vector, k)` is one of the four."""
    return types.float64(_QUAD, types.int32), lambda context, builder, signature, pair: builder.extract_element(*pair)


@intrinsic
def load(_: Any, table: Any, row: Any) -> Any:
    """`load(table, row)` reads a row of a contiguous (n, 4) array."""
    return _QUAD(table, row), lambda *call: call[1].load(_row_pointer(*call), align=8)


@intrinsic
def store(_: Any, table: Any, row: Any, vector: Any) -> Any:
    """`store(table, row, vector)` writes one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(table, row, _QUAD), generate


@intrinsic
def times(_: Any, left: Any, right: Any) -> Any:
    """`times(left, right)` multiplies element by element; `left` may be one number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factor = arguments[0] if left == _QUAD else _gather(builder, arguments[:1] * 4)
        return builder.fmul(factor, arguments[1], flags=_FUSE)

    return _QUAD(_QUAD if left == _QUAD else types.float64, _QUAD), generate


@intrinsic
def plus(_: Any, left: Any, right: Any) -> Any:
    """`plus(left, right)` adds element by element."""
    return _QUAD(_QUAD, _QUAD), lambda context, builder, signature, pair: builder.fadd(*pair, flags=_FUSE)


@intrinsic
def differ(_: Any, left: Any, right: Any, margins: Any) -> Any:
    """`differ(left, right, margins)`: whether any of the four do by more than its margin, or is NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        one, other, margin = arguments
        gaps = builder.fsub(one, other), builder.fsub(other, one)
        flags = builder.or_(*(builder.fcmp_unordered(">", gap, margin) for gap in gaps))
        return builder.icmp_unsigned("!=", builder.bitcast(flags, ir.IntType(4)), ir.IntType(4)(0))

    return types.boolean(_QUAD, _QUAD, _QUAD), generate
