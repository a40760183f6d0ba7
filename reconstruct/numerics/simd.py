"""Eight or sixteen float32 values as one number, real or complex, inside numba kernels.

numba vectorises simple loops by itself, but not butterflies or transposes. These types map
onto LLVM's portable vectors, so a kernel reads like scalar code and runs on any processor.
Arrays must be C-contiguous float32; offsets count floats from their start, and are not checked.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from reconstruct.numerics.stacks import Array

WIDTH = 8
Lanes = Any  # exists only in compiled code
ComplexLanes = Any

# For helpers that neither make arrays nor return them. With its runtime, numba counts references
# to their arguments, atomically, and that can cost several times the work of an inner loop.
borrowing: Callable[..., Any] = njit(  # type: ignore[call-overload]
    error_model="numpy",
    forceinline=True,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
    _nrt=False,
)
intrinsic: Any = extending.intrinsic  # callers leave out the first parameter

_FUSE = ("contract",)


class LanesType(types.Type):
    def __init__(self, width: int, parts: int) -> None:
        self.width, self.parts = width, parts  # two parts make a complex number
        super().__init__(f"lanes_{parts}x{width}")


def _vector(width: int) -> Any:
    return ir.VectorType(ir.FloatType(), width)


@register_model(LanesType)
def _model(manager: Any, kind: LanesType) -> Any:
    vector = _vector(kind.width)
    held_as = vector if kind.parts == 1 else ir.LiteralStructType([vector, vector])
    return models.PrimitiveModel(manager, kind, held_as)


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """float32 zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + 16, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + size].reshape(shape)


def shuffled(builder: Any, left: Any, right: Any, order: Sequence[int]) -> Any:
    """Lanes are counted through `left`, then `right`."""
    return builder.shuffle_vector(
        left, right, ir.VectorType(ir.IntType(32), len(order))(list(order))
    )


def _parts(context: Any, builder: Any, kind: Any, value: Any, width: int) -> tuple[Any, ...]:
    """One vector for a real value, which may be a scalar; two for a complex one."""
    if not isinstance(kind, LanesType):
        scalar = context.cast(builder, value, kind, types.float32)
        first = builder.insert_element(_vector(width)(None), scalar, ir.IntType(32)(0))
        return (shuffled(builder, first, first, [0] * width),)
    if kind.parts == 1:
        return (value,)
    return builder.extract_value(value, 0), builder.extract_value(value, 1)


def _like(parts: int, *kinds: Any) -> LanesType:
    """As wide as these, of which one at least is no scalar."""
    return LanesType(max(getattr(kind, "width", 0) for kind in kinds), parts)


def _join(builder: Any, parts: Any) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def operation(result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """An intrinsic whose `emit(builder, *vectors)` returns the result's vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        vectors = [part for pair in pairs for part in _parts(context, builder, *pair, result.width)]
        return _join(builder, emit(builder, *vectors))

    return result(*arguments), generate


def _arithmetic(instruction: str, builder: Any, left: Any, right: Any) -> list[Any]:
    def apply(a: Any, b: Any, name: str = instruction) -> Any:
        return getattr(builder, name)(a, b, flags=_FUSE)

    if len(left) == len(right) == 2 and instruction == "fmul":
        (a, b), (c, d) = left, right
        return [apply(apply(a, c), apply(b, d), "fsub"), apply(apply(a, d), apply(b, c), "fadd")]
    count = max(len(left), len(right))
    return [apply(left[i % len(left)], right[i % len(right)]) for i in range(count)]


def _define_operator(symbol: Any, instruction: str) -> None:
    pairs: list[tuple[Any, Any]] = []
    for width in (WIDTH, 2 * WIDTH):
        plain, complex_ = LanesType(width, 1), LanesType(width, 2)
        pairs += [(plain, plain), (plain, types.float32), (types.float32, plain)]
        if instruction != "fdiv":
            pairs.append((complex_, complex_))
        if instruction == "fmul":
            pairs += [(complex_, plain), (complex_, types.float32)]

    @infer_global(symbol)
    class Typing(AbstractTemplate):
        def generic(self, arguments: Any, _: Any) -> Any:
            scalars = (types.Float, types.Integer)
            pair = tuple(types.float32 if isinstance(a, scalars) else a for a in arguments)
            return _like(getattr(pair[0], "parts", 1), *pair)(*pair) if pair in pairs else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width, both = signature.return_type.width, zip(signature.args, values, strict=True)
        sides = [_parts(context, builder, *side, width) for side in both]
        return _join(builder, _arithmetic(instruction, builder, *sides))

    for pair in pairs:
        lower_builtin(symbol, *pair)(generate)


for _name in ("add", "sub", "mul", "truediv"):
    for _prefix in ("", "i"):
        _define_operator(getattr(operator, _prefix + _name), "f" + _name.removeprefix("true"))


def _pointers(context: Any, builder: Any, array: Any, values: Any, kind: LanesType) -> list[Any]:
    first = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
    starts = [builder.gep(first, [ir.IntType(64)(i * kind.width)]) for i in range(kind.parts)]
    return [builder.bitcast(start, _vector(kind.width).as_pointer()) for start in starts]


def _loader(kind: LanesType, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _pointers(context, builder, array, values, kind)
        return _join(builder, [builder.load(pointer, align=4) for pointer in pointers])

    usable = array.dtype == types.float32 and array.layout == "C"
    return (kind(array, types.intp), generate) if usable else None


def sources(width: int) -> tuple[Any, Any, Any]:
    """`load`, `load_complex` and `splat` for this width. All else takes that of its arguments."""

    @intrinsic
    def load(_: Any, array: Any, offset: Any) -> Any:
        return _loader(LanesType(width, 1), array)

    @intrinsic
    def load_complex(_: Any, array: Any, offset: Any) -> Any:
        """All real parts, then all imaginary ones."""
        return _loader(LanesType(width, 2), array)

    @intrinsic
    def splat(_: Any, value: Any) -> Any:
        return operation(LanesType(width, 1), (value,), lambda b, x: [x])

    return load, load_complex, splat


load, load_complex, splat = sources(WIDTH)


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _parts(context, builder, value, values[2], value.width)
        pointers = _pointers(context, builder, array, values, value)
        for part, pointer in zip(parts, pointers, strict=True):
            builder.store(part, pointer, align=4)
        return context.get_dummy_value()

    usable = array.dtype == types.float32 and array.layout == "C"
    return (types.none(array, types.intp, value), generate) if usable else None


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Ask for a line of memory without waiting for it. No address can fault."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, number = builder.inttoptr(values[0], cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(function, [pointer, number(0), number(2), number(1)])  # to read; L2; data
        return context.get_dummy_value()

    return types.none(types.intp), generate


@intrinsic
def compose(_: Any, real: Any, imaginary: Any) -> Any:
    return operation(_like(2, real, imaginary), (real, imaginary), lambda b, x, y: [x, y])


@intrinsic
def real(_: Any, value: Any) -> Any:
    return operation(_like(1, value), (value,), lambda b, x, y: [x])


@intrinsic
def imag(_: Any, value: Any) -> Any:
    return operation(_like(1, value), (value,), lambda b, x, y: [y])


@intrinsic
def conj(_: Any, value: Any) -> Any:
    return operation(value, (value,), lambda b, x, y: [x, b.fneg(y)])


@intrinsic
def times_j(_: Any, value: Any) -> Any:
    return operation(value, (value,), lambda b, x, y: [b.fneg(y), x])


def _llvm_function(name: str, value: Any) -> Any:
    def emit(builder: Any, vector: Any) -> list[Any]:
        kind, full_name = (
            ir.FunctionType(vector.type, [vector.type]),
            f"llvm.{name}.v{value.width}f32",
        )
        function = cgutils.get_or_insert_function(builder.module, kind, full_name)
        return [builder.call(function, [vector])]

    return operation(_like(1, value), (value,), emit)


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return _llvm_function("sqrt", value)


@intrinsic
def rint(_: Any, value: Any) -> Any:
    return _llvm_function("rint", value)


@intrinsic
def where_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b; `otherwise` in the rest, and where either is NaN."""

    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> list[Any]:
        return [builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)]

    return operation(_like(1, a, b), (a, b, then, otherwise), emit)


@intrinsic
def total(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        for step in (4, 2, 1):
            order = [lane ^ step for lane in range(WIDTH)]
            vector = builder.fadd(vector, shuffled(builder, vector, vector, order))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return (types.float32(value), generate) if value.width == WIDTH else None


@intrinsic(prefer_literal=True)
def slide(_: Any, left: Any, right: Any, start: Any) -> Any:
    """Eight of the sixteen lanes of `left` then `right`, from the constant `start`."""
    if not isinstance(start, types.IntegerLiteral):
        return None
    order = [start.literal_value + lane for lane in range(WIDTH)]
    return operation(
        LanesType(WIDTH, 1), (left, right, start), lambda b, x, y, _: [shuffled(b, x, y, order)]
    )


def _shuffled_pair(value: Any, first: list[int], second: list[int]) -> Any:
    def emit(builder: Any, x: Any, y: Any) -> list[Any]:
        return [shuffled(builder, x, y, order) for order in (first, second)]

    return operation(value, (value,), emit)


@intrinsic
def interleave(_: Any, value: Any) -> Any:
    """The sixteen floats as complex64 has them in memory."""
    order = [lane + WIDTH * part for lane in range(WIDTH) for part in (0, 1)]
    return _shuffled_pair(value, order[:WIDTH], order[WIDTH:])


@intrinsic
def deinterleave(_: Any, value: Any) -> Any:
    return _shuffled_pair(value, [*range(0, 2 * WIDTH, 2)], [*range(1, 2 * WIDTH, 2)])


@intrinsic
def transpose(_: Any, rows: Any) -> Any:
    """The columns of a tuple of eight vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = cgutils.unpack_tuple(builder, values[0])
        # These three orders are single instructions on x86 and ARM alike.
        for step, low, high in (
            (1, (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)),
            (2, (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)),
            (4, (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)),
        ):
            vectors = [
                shuffled(builder, vectors[i & ~step], vectors[i | step], high if i & step else low)
                for i in range(WIDTH)
            ]
        return cgutils.pack_array(builder, [vectors[i] for i in (0, 2, 1, 3, 4, 6, 5, 7)])

    return (rows(rows), generate) if rows == types.UniTuple(LanesType(WIDTH, 1), WIDTH) else None


@borrowing
def load_block(array: Array, offset: int, step: int) -> tuple[Lanes, ...]:
    """Eight vectors, `step` floats apart."""
    return (
        load(array, offset),
        load(array, offset + step),
        load(array, offset + 2 * step),
        load(array, offset + 3 * step),
        load(array, offset + 4 * step),
        load(array, offset + 5 * step),
        load(array, offset + 6 * step),
        load(array, offset + 7 * step),
    )


@borrowing
def store_block(array: Array, offset: int, step: int, rows: tuple[Lanes, ...]) -> None:
    store(array, offset, rows[0])
    store(array, offset + step, rows[1])
    store(array, offset + 2 * step, rows[2])
    store(array, offset + 3 * step, rows[3])
    store(array, offset + 4 * step, rows[4])
    store(array, offset + 5 * step, rows[5])
    store(array, offset + 6 * step, rows[6])
    store(array, offset + 7 * step, rows[7])


@borrowing
def maximum(a: Lanes, b: Lanes) -> Lanes:
    return where_less(a, b, b, a)


@borrowing
def power(value: ComplexLanes) -> Lanes:
    return real(value) * real(value) + imag(value) * imag(value)


@borrowing
def phasor(turns: Lanes) -> ComplexLanes:
    """exp(2 pi j turns) to 3e-6: Chebyshev fits for half the angle, then squared."""
    x = turns - rint(turns)
    s = x * x
    s2 = s * s
    sine = x * (3.14158195 - 5.16714038 * s + s2 * (2.54187822 - 0.55458527 * s))
    cosine = 0.99999995 - 4.93479281 * s + s2 * (4.05841092 - 1.33187331 * s + 0.21968217 * s2)
    return compose(1 - (sine + sine) * sine, (sine + sine) * cosine)
