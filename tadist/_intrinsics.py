"""What kernels need and numba lacks: pointers, prefetching, a fused multiply-add, strided BLAS."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

Pointer = Any

# Bound by name, so that cached kernels find it in every process.
binding.add_symbol("tadist_dgemm", get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))


def _at(context: Any, base: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = arguments[0]
        if isinstance(base, types.Array):
            address = context.make_array(base)(context, builder, address).data
        return builder.gep(address, [arguments[1]])

    return types.CPointer(base.dtype)(base, types.int64), generate


def _fused(context: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


def _prefetch(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, word = builder.bitcast(arguments[0], cgutils.voidptr_t), ir.IntType(32)
        prototype = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], prototype)
        builder.call(function, [pointer, word(0), word(3), word(1)])  # data to read, and to keep
        return context.get_dummy_value()

    return types.void(address), generate


def _multiply(context: Any, shape: Any, left: Any, right: Any, result: Any, keep: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def stored(value: Any) -> Any:
            return cgutils.alloca_once_value(builder, value)

        def integer(value: Any) -> Any:
            return stored(builder.trunc(value, ir.IntType(32)))

        def matrix(pair: Any) -> list[Any]:
            address, stride = cgutils.unpack_tuple(builder, pair)
            return [address, integer(stride)]

        rows, columns, depth = map(integer, cgutils.unpack_tuple(builder, arguments[0]))
        plain = stored(ir.IntType(8)(ord("N")))
        # Fortran sees each row-major matrix transposed, so the factors swap places.
        values = [
            *(plain, plain, columns, rows, depth, stored(ir.DoubleType()(1.0))),
            *matrix(arguments[2]),
            *matrix(arguments[1]),
            stored(arguments[4]),
            *matrix(arguments[3]),
        ]
        prototype = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        dgemm = cgutils.get_or_insert_function(builder.module, prototype, "tadist_dgemm")
        builder.call(dgemm, values)
        return context.get_dummy_value()

    return types.void(shape, left, right, result, types.float64), generate


at: Any = intrinsic(_at)
"""`at(array_or_pointer, offset)`: a pointer. Indexing one has no checks, so loops vectorise."""

fused: Any = intrinsic(_fused)
"""`fused(a, b, c)`: a * b + c with one rounding."""

prefetch: Any = intrinsic(_prefetch)
"""`prefetch(pointer)`: start to load this memory, without waiting. Any address is safe."""

multiply: Any = intrinsic(_multiply)
"""`multiply((m, n, k), left, right, result, keep)`: result = keep * result + left @ right.

Each matrix is row-major and given as (pointer, row stride).
"""
