"""A vector of sixteen float32 lanes for Numba kernels.

The operations are plain LLVM vector instructions, which LLVM maps onto the registers of whatever
processor it compiles for. Arrays are flat and contiguous, and indices are not checked.

No operation carries a fast-math flag. Left to fuse products and sums by itself, LLVM chooses differently
in a kernel and in that kernel's copy inside its caller, and a process that compiles runs other copies
than one that loads the cache. `fused` says where to fuse, so both give the same bits.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model
from numpy.typing import DTypeLike

LANES = 16
#: The bytes of a cache line.
CACHE_LINE = 64
_INT = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(_INT, LANES)
_BYTES = ir.VectorType(ir.IntType(8), LANES)

Vector = Any
intrinsic: Callable[[Any], Any] = extending.intrinsic


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Float32x16")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def aligned(size: int, fill: float = 0.0, kind: DTypeLike = np.float32) -> np.ndarray:
    """Return `size` values that start on a cache line."""
    spare = np.zeros(size + CACHE_LINE, kind)
    if fill:  # Zeros take no memory until they are used.
        spare[:] = fill
    skip = -spare.ctypes.data % CACHE_LINE // spare.itemsize
    return spare[skip : skip + size]


class _Emitter:
    """Turns the arguments of an intrinsic into LLVM vectors, indices and addresses."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.ir, self.types, self.values = context, builder, signature.args, values

    def scalar(self, n: int, kind: Any = types.intp) -> Any:
        return self.context.cast(self.ir, self.values[n], self.types[n], kind)

    def spread(self, value: Any) -> Any:
        empty = ir.Constant(ir.VectorType(value.type, LANES), None)
        return self.shuffle(self.ir.insert_element(empty, value, _INT(0)), empty, [0] * LANES)

    def vector(self, n: int) -> Any:
        return self.values[n] if self.types[n] == _VECTOR else self.spread(self.scalar(n, types.float32))

    def element(self, n: int, index: Any) -> Any:
        return self.ir.gep(
            self.context.make_array(self.types[n])(self.context, self.ir, self.values[n]).data, [index]
        )

    def address(self, n: int, index: Any, kind: Any = _FLOATS) -> Any:
        return self.ir.bitcast(self.element(n, index), kind.as_pointer())

    def load(self, n: int, index: Any) -> Any:
        if self.types[n].dtype == types.int8:
            whole = self.ir.load(self.address(n, index, _BYTES), align=1)
            return self.ir.sitofp(whole, _FLOATS)
        return self.ir.load(self.address(n, index), align=4)

    def store(self, n: int, index: Any, value: Any) -> None:
        if self.types[n].dtype == types.uint8:
            low, half, high = (ir.Constant(_FLOATS, [each] * LANES) for each in (0.0, 128.5, 255.0))
            value = self.ir.fadd(value, half)
            value = self.select("<", value, high, value, high)
            value = self.select(">", value, low, value, low)
            whole = self.ir.trunc(self.ir.fptosi(value, _INTS), _BYTES)
            self.ir.store(whole, self.address(n, index, _BYTES), align=1)
        else:
            self.ir.store(value, self.address(n, index), align=4)

    def shuffle(self, a: Any, b: Any, order: list[int]) -> Any:
        return self.ir.shuffle_vector(a, b, ir.Constant(_INTS, order))

    def call(self, name: str, *args: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [arg.type for arg in args])
        return self.ir.call(cgutils.get_or_insert_function(self.ir.module, kind, f"llvm.{name}.v16f32"), args)

    def select(self, comparison: str, a: Any, b: Any, yes: Any, no: Any) -> Any:
        return self.ir.select(self.ir.fcmp_ordered(comparison, a, b), yes, no)

    def transpose(self, rows: list[Any], n: int, start: Any, stride: Any) -> None:
        half = LANES // 2
        zips = [[lane // 2 + lane % 2 * LANES + shift for lane in range(LANES)] for shift in (0, half)]
        for _ in range(4):
            rows = [self.shuffle(rows[k], rows[k + half], order) for k in range(half) for order in zips]
        for k, row in enumerate(rows):
            self.store(n, self.ir.add(start, self.ir.mul(stride, stride.type(k))), row)


def _defined(result: Any, arguments: tuple[Any, ...], emit: Callable[[_Emitter], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = emit(_Emitter(context, builder, signature, values))
        return context.get_dummy_value() if result == types.void else value

    return result(*arguments), generate


def _unary(emit: Callable[[_Emitter, Any], Any]) -> Any:
    @intrinsic
    def operation(_: Any, a: Any) -> Any:
        return _defined(_VECTOR, (a,), lambda e: emit(e, e.vector(0)))

    return operation


def _binary(emit: Callable[[_Emitter, Any, Any], Any]) -> Any:
    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> Any:
        return _defined(_VECTOR, (a, b), lambda e: emit(e, e.vector(0), e.vector(1)))

    return operation


def _halved(block: int) -> Any:
    firsts = [lane for lane in range(2 * LANES) if lane % block < block // 2]
    seconds = [lane + block // 2 for lane in firsts]
    return _binary(lambda e, a, b: e.ir.fadd(e.shuffle(a, b, firsts), e.shuffle(a, b, seconds)))


def _arithmetic(instruction: str, *operators: Any) -> None:
    operation = _binary(lambda e, a, b: getattr(e.ir, instruction)(a, b))
    for each in operators:
        overload(each)(lambda a, b: (lambda a, b: operation(a, b)) if _VECTOR in (a, b) else None)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)

splat = _unary(lambda e, a: a)
negative = _unary(lambda e, a: e.ir.fneg(a))
nearest = _unary(lambda e, a: e.call("rint", a))
absolute = _unary(lambda e, a: e.call("fabs", a))
root = _unary(lambda e, a: e.call("sqrt", a))
maximum = _binary(lambda e, a, b: e.select(">", a, b, a, b))
minimum = _binary(lambda e, a, b: e.select("<", a, b, a, b))
#: Of two vectors that lie side by side in memory, the one that starts a lane after `a`, or a lane before `b`.
after = _binary(lambda e, a, b: e.shuffle(a, b, list(range(1, LANES + 1))))
before = _binary(lambda e, a, b: e.shuffle(a, b, list(range(LANES - 1, 2 * LANES - 1))))
#: Of two vectors that lie side by side, the even lanes and the odd ones.
evens = _binary(lambda e, a, b: e.shuffle(a, b, list(range(0, 2 * LANES, 2))))
odds = _binary(lambda e, a, b: e.shuffle(a, b, list(range(1, 2 * LANES, 2))))
#: Of two that are made of blocks of 16, 8 or 4 lanes, the sums of each block's halves.
halved16, halved8, halved4 = _halved(16), _halved(8), _halved(4)
#: The whole part of the base-2 logarithm of a positive `a`.
exponent = _unary(
    lambda e, a: e.ir.sitofp(
        e.ir.sub(e.ir.lshr(e.ir.bitcast(a, _INTS), e.spread(_INT(23))), e.spread(_INT(127))), _FLOATS
    )
)
#: `a` times two to the whole power `b`.
scale2 = _binary(
    lambda e, a, b: e.ir.bitcast(
        e.ir.add(e.ir.bitcast(a, _INTS), e.ir.shl(e.ir.fptosi(b, _INTS), ir.Constant(_INTS, [23] * LANES))),
        _FLOATS,
    )
)


@intrinsic
def lanes(_: Any) -> Any:
    """Return 0, 1, ..., 15."""
    return _defined(_VECTOR, (), lambda e: ir.Constant(_FLOATS, [float(lane) for lane in range(LANES)]))


@intrinsic
def fused(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c, in one instruction where the processor has it."""
    return _defined(_VECTOR, (a, b, c), lambda e: e.call("fmuladd", *map(e.vector, range(3))))


@intrinsic
def if_less(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """Return `yes` in the lanes where a < b, and `no` in the others."""
    return _defined(_VECTOR, (a, b, yes, no), lambda e: e.select("<", *map(e.vector, range(4))))


@intrinsic
def any_above(_: Any, a: Any, b: Any) -> Any:
    """Tell whether a > b in any lane."""

    def emit(e: _Emitter) -> Any:
        bits = e.ir.bitcast(e.ir.fcmp_ordered(">", e.vector(0), e.vector(1)), ir.IntType(LANES))
        return e.ir.icmp_unsigned("!=", bits, bits.type(0))

    return _defined(types.boolean, (a, b), emit)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return array[index : index + 16]. The array may also be of int8."""
    return _defined(_VECTOR, (array, index), lambda e: e.load(0, e.scalar(1)))


@intrinsic
def load_whole(_: Any, array: Any, index: Any) -> Any:
    """Return sixteen values of a uint32 array, as floats."""
    return _defined(
        _VECTOR,
        (array, index),
        lambda e: e.ir.uitofp(e.ir.load(e.address(0, e.scalar(1), _INTS), align=4), _FLOATS),
    )


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring array[index] into the cache. Any index is safe."""

    def emit(e: _Emitter) -> None:
        address = e.address(0, e.scalar(1), ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(e.ir.module, kind, "llvm.prefetch.p0")
        e.ir.call(function, [address, _INT(0), _INT(2), _INT(1)])

    return _defined(types.void, (array, index), emit)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Set array[index : index + 16]. An array of uint8 gets the nearest that it can hold to 128 + `value`."""
    return _defined(types.void, (array, index, value), lambda e: e.store(0, e.scalar(1), e.vector(2)))


@intrinsic
def store_bits(_: Any, array: Any, index: Any, value: Any, shift: Any) -> Any:
    """Or the whole numbers in `value`, moved left by `shift` bits, into an unsigned integer array."""

    def emit(e: _Emitter) -> None:
        words = ir.VectorType(ir.IntType(array.dtype.bitwidth), LANES)
        address = e.address(0, e.scalar(1), words)
        bits = e.ir.shl(e.ir.fptosi(e.vector(2), _INTS), e.spread(e.scalar(3, types.int32)))
        e.ir.store(e.ir.or_(e.ir.load(address, align=1), e.ir.trunc(bits, words)), address, align=1)

    return _defined(types.void, (array, index, value, shift), emit)


def network(results: Callable[..., list[Any]]) -> Any:
    """Return an operation (source, start, target, to) that writes out a fixed network of comparisons.

    `results` is given a function that loads the source's nth vector, and one that puts two vectors in order.
    """

    def emit(e: _Emitter) -> None:
        start, to = e.scalar(1), e.scalar(3)
        vectors = results(
            lambda n: e.load(0, e.ir.add(start, start.type(n * LANES))),
            lambda a, b: (e.select("<", a, b, a, b), e.select(">", a, b, a, b)),
        )
        for n, vector in enumerate(vectors):
            e.store(2, e.ir.add(to, to.type(n * LANES)), vector)

    @intrinsic
    def operation(_: Any, source: Any, start: Any, target: Any, to: Any) -> Any:
        return _defined(types.void, (source, start, target, to), emit)

    return operation


@intrinsic
def transpose(_: Any, source: Any, start: Any, stride: Any, target: Any, to: Any, to_stride: Any) -> Any:
    """Transpose sixteen vectors, `stride` apart in `source`, into sixteen of `target`."""

    def emit(e: _Emitter) -> None:
        first, step = e.scalar(1), e.scalar(2)
        rows = [e.load(0, e.ir.add(first, e.ir.mul(step, step.type(k)))) for k in range(LANES)]
        e.transpose(rows, 3, e.scalar(4), e.scalar(5))

    return _defined(types.void, (source, start, stride, target, to, to_stride), emit)


@intrinsic
def transpose_rows(_: Any, source: Any, starts: Any, offset: Any, target: Any) -> Any:
    """Transpose the vectors at `starts + offset` of `source` into the first sixteen of `target`."""

    def emit(e: _Emitter) -> None:
        shift = e.scalar(2)
        rows = [e.load(0, e.ir.add(e.ir.load(e.element(1, shift.type(k))), shift)) for k in range(LANES)]
        e.transpose(rows, 3, shift.type(0), shift.type(LANES))

    return _defined(types.void, (source, starts, offset, target), emit)
