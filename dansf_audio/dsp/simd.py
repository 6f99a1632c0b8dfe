"""Real and complex SIMD vectors for numba kernels.

Numba does not vectorise complex arithmetic well, and never keeps running sums in registers across
a vectorised loop. With these types a kernel is written as if for one frequency bin or one sample,
and works on `LANES` of them at once. They exist only inside kernels.

`load` and `store` check no bounds: the array must be C-contiguous, and its last axis hold `LANES`
values from the index on. A float32 array whose last two axes are (2, LANES), and which is indexed
without them, holds complex vectors as real and imaginary parts: they load several times as fast as
from a complex64 array. The operators `+`, `-` and `*` take vectors and numbers, and `/` a real
divisor.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike

LANES = 16 if binding.get_host_cpu_features().get("avx512f") else 8
MAX_LANES = 16  # sizes are padded to a multiple of this, so that they are equal on every machine

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_CACHE_LINE_BYTES = 64

# A function that it decorates loses its first argument, which type checkers cannot follow.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

Parts = list[ir.Value]  # one real vector, or the real and the imaginary one


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector is split between two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE_BYTES
    return memory[start : start + size].view(dtype).reshape(shape)


class _Vector(types.Type):
    def __init__(self, n_parts: int) -> None:
        self.n_parts = n_parts
        super().__init__(f"vector{n_parts}x{LANES}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.ArrayType(_FLOATS, kind.n_parts))


_REAL, _COMPLEX = _Vector(1), _Vector(2)


def _widest(*kinds: types.Type) -> _Vector:
    return _COMPLEX if any(k == _COMPLEX or isinstance(k, types.Complex) for k in kinds) else _REAL


def _shuffle(builder: Any, first: ir.Value, second: ir.Value, lanes: Any) -> ir.Value:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
    return builder.shuffle_vector(first, second, mask)


def _parts(context: Any, builder: Any, value: ir.Value, kind: types.Type) -> Parts:
    """The vectors of a value. A number is repeated in every lane."""
    if isinstance(kind, _Vector):
        return [builder.extract_value(value, part) for part in range(kind.n_parts)]
    if isinstance(kind, types.Complex):
        pair = context.cast(builder, value, kind, types.complex64)
        numbers = [builder.extract_value(pair, part) for part in range(2)]
    else:
        numbers = [context.cast(builder, value, kind, types.float32)]
    firsts = [builder.insert_element(_FLOATS(None), each, ir.IntType(32)(0)) for each in numbers]
    return [_shuffle(builder, first, first, [0] * LANES) for first in firsts]


def _lowering(build: Callable[..., Parts]) -> Callable[..., ir.Value]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> ir.Value:
        pairs = zip(values, signature.args, strict=True)
        parts = build(builder, *(_parts(context, builder, *pair) for pair in pairs))
        return cgutils.pack_array(builder, parts)

    return lower


def _llvm(builder: Any, name: str, *vectors: ir.Value) -> ir.Value:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, vectors)


def _add(builder: Any, left: Parts, right: Parts) -> Parts:
    return [*map(builder.fadd, left, right), *left[len(right) :], *right[len(left) :]]


def _subtract(builder: Any, left: Parts, right: Parts) -> Parts:
    return _add(builder, left, [builder.fneg(part) for part in right])


def _multiply(builder: Any, left: Parts, right: Parts) -> Parts:
    if len(left) + len(right) < 4:
        return [builder.fmul(a, b) for a in left for b in right]
    (a, b), (c, d) = left, right
    return [
        _llvm(builder, "fmuladd", a, c, builder.fneg(builder.fmul(b, d))),
        _llvm(builder, "fmuladd", a, d, builder.fmul(b, c)),
    ]


def _divide(builder: Any, left: Parts, right: Parts) -> Parts:
    (divisor,) = right
    return [builder.fdiv(part, divisor) for part in left]


def _binary_typer(_: Any) -> Callable[..., _Vector | None]:
    return lambda a, b: _widest(a, b) if {a, b} & {_REAL, _COMPLEX} else None


for _operators, _build in [
    ((operator.add, operator.iadd), _add),
    ((operator.sub, operator.isub), _subtract),
    ((operator.mul, operator.imul), _multiply),
    ((operator.truediv,), _divide),
]:
    for _operator in _operators:
        type_callable(_operator)(_binary_typer)
        for _kinds in [(_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)]:
            lower_builtin(_operator, *_kinds)(_lowering(_build))


def _stored_kind(array: types.Array, index: types.BaseTuple) -> _Vector | None:
    forms: dict[tuple[types.Type, int], _Vector] = {
        (types.float32, 0): _REAL,
        (types.complex64, 0): _COMPLEX,
        (types.float32, 2): _COMPLEX,
    }
    return forms.get((array.dtype, array.ndim - len(index))) if array.layout == "C" else None


def _pointers(context: Any, builder: Any, signature: Any, values: Any) -> list[ir.Value]:
    """The addresses of the one or two vectors of floats at an array's index."""
    array_kind, index_kinds = signature.args[:2]
    pairs = zip(cgutils.unpack_tuple(builder, values[1]), index_kinds, strict=True)
    index = [context.cast(builder, *pair, types.intp) for pair in pairs]
    array = context.make_array(array_kind)(context, builder, values[0])
    shape = cgutils.unpack_tuple(builder, array.shape)
    if len(index) < array_kind.ndim:
        index += [cgutils.intp_t(0)] * 2
        shape[-2:] = cgutils.intp_t(2), cgutils.intp_t(LANES)
    strides = cgutils.unpack_tuple(builder, array.strides)
    layout = array_kind.layout
    first = cgutils.get_item_pointer2(context, builder, array.data, shape, strides, layout, index)
    first = builder.bitcast(first, _FLOATS.as_pointer())
    return [first, builder.gep(first, [cgutils.intp_t(1)])]


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The vector that starts at the tuple `index` of an array."""
    kind = _stored_kind(array, index)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> ir.Value:
        pointers = _pointers(context, builder, signature, values)[: signature.return_type.n_parts]
        parts = [builder.load(pointer, align=4) for pointer in pointers]
        if array.dtype == types.complex64:
            parts = [_shuffle(builder, parts[0], parts[1], range(k, 2 * LANES, 2)) for k in (0, 1)]
        return cgutils.pack_array(builder, parts)

    return kind and (kind(array, index), lower)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load`. A real value may be stored as a complex one."""
    kind = _stored_kind(array, index)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        parts = _parts(context, builder, values[2], signature.args[2])
        if kind == _COMPLEX and len(parts) == 1:
            parts.append(_FLOATS(None))
        if array.dtype == types.complex64:
            lanes = [part * LANES + lane for lane in range(LANES) for part in (0, 1)]
            parts = [_shuffle(builder, parts[0], parts[1], lanes[k:][:LANES]) for k in (0, LANES)]
        for part, pointer in zip(
            parts, _pointers(context, builder, signature, values), strict=False
        ):
            builder.store(part, pointer, align=4)

    fits = kind in (_COMPLEX, _widest(value))
    return (types.none(array, index, value), lower) if fits else None


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The number in every lane."""
    return _widest(number)(number), _lowering(lambda _, parts: parts)


@intrinsic
def real(_: Any, value: Any) -> Any:
    return _REAL(value), _lowering(lambda _, parts: parts[:1])


@intrinsic
def imag(_: Any, value: Any) -> Any:
    return _REAL(value), _lowering(lambda _, parts: parts[1:])


@intrinsic
def conj(_: Any, value: Any) -> Any:
    return value(value), _lowering(lambda builder, parts: [parts[0], builder.fneg(parts[1])])


@intrinsic
def power(_: Any, value: Any) -> Any:
    """The squared magnitude of a complex vector."""
    return _REAL(value), _lowering(lambda b, p: _multiply(b, p, [p[0], b.fneg(p[1])])[:1])


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return _REAL(value), _lowering(lambda builder, parts: [_llvm(builder, "sqrt", *parts)])


@intrinsic
def fma(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend, all real, in one instruction where the processor has it."""
    lower = _lowering(lambda builder, a, b, c: [_llvm(builder, "fmuladd", *a, *b, *c)])
    return _REAL(left, right, addend), lower


@intrinsic
def pack_pairs(_: Any, low: Any, high: Any) -> Any:
    """Round two real vectors to 16-bit integers, and put a pair into the 32 bits of each lane."""

    def build(builder: Any, *vectors: Parts) -> Parts:
        whole = [builder.fptosi(_llvm(builder, "rint", *each), _INTEGERS) for each in vectors]
        low_bits = builder.and_(whole[0], _INTEGERS([0xFFFF] * LANES))
        return [
            builder.bitcast(
                builder.or_(low_bits, builder.shl(whole[1], _INTEGERS([16] * LANES))), _FLOATS
            )
        ]

    return _REAL(low, high), _lowering(build)


@intrinsic
def add_pair_products(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """Multiply packed pairs, and add both products to the 32-bit integers of `addend`."""

    def build(builder: Any, first: Parts, second: Parts, total: Parts) -> Parts:
        short, wide = (ir.VectorType(ir.IntType(bits), 2 * LANES) for bits in (16, 32))
        products = builder.mul(
            *(builder.sext(builder.bitcast(each[0], short), wide) for each in (first, second))
        )
        sums = builder.add(
            *(_shuffle(builder, products, products, range(k, 2 * LANES, 2)) for k in (0, 1))
        )
        return [builder.bitcast(builder.add(sums, builder.bitcast(total[0], _INTEGERS)), _FLOATS)]

    return _REAL(left, right, addend), _lowering(build)


@intrinsic
def from_integers(_: Any, value: Any) -> Any:
    """The real values of the 32-bit integers that `add_pair_products` leaves."""
    return _REAL(value), _lowering(lambda b, p: [b.sitofp(b.bitcast(p[0], _INTEGERS), _FLOATS)])


def _choice(comparison: str) -> Callable[..., ir.Value]:
    return lambda builder, x, y: builder.select(builder.fcmp_ordered(comparison, x, y), x, y)


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    """The larger in each lane, or `right` if `left` is not a number."""
    return _REAL(left, right), _lowering(lambda b, x, y: [_choice(">")(b, *x, *y)])


@intrinsic
def minimum(_: Any, left: Any, right: Any) -> Any:
    """The smaller in each lane, or `right` if `left` is not a number."""
    return _REAL(left, right), _lowering(lambda b, x, y: [_choice("<")(b, *x, *y)])


def _reduction(combine: Callable[..., ir.Value]) -> Callable[..., ir.Value]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> ir.Value:
        (vector,) = _parts(context, builder, values[0], signature.args[0])
        while (count := vector.type.count) > 1:
            halves = range(count // 2), range(count // 2, count)
            vector = combine(builder, *(_shuffle(builder, vector, vector, half) for half in halves))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return lower


@intrinsic
def lane_sum(_: Any, value: Any) -> Any:
    """The sum of a real vector's lanes, as a number."""
    return types.float32(value), _reduction(lambda builder, x, y: builder.fadd(x, y))


@intrinsic
def lane_max(_: Any, value: Any) -> Any:
    """The largest of a real vector's lanes, as a number."""
    return types.float32(value), _reduction(_choice(">"))
