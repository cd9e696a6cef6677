"""numba types for vectors of doubles, with +, -, * and /.

For loops that the compiler will not vectorise well by itself: values stay in registers across an inner loop, and no
overlap checks are needed. `load` and `spread` give LANES doubles, which LLVM splits where the registers are narrower.
Their `_native` twins give WIDTH doubles, for loops that would then run out of registers. Arrays are flat and
contiguous, positions count doubles, and nothing is bounds-checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu.runtime.unrolling import UNROLLED

_GIVEN_FEATURES = config.CPU_FEATURES  # type: ignore[attr-defined]
_FEATURES = get_host_cpu_features() if _GIVEN_FEATURES is None else _GIVEN_FEATURES
WIDTH = LANES if "+avx512f" in _FEATURES else LANES // 2
_DOUBLE, _INT = ir.DoubleType(), ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"Vector{width}")
        self.width = width


def _doubles(width: int) -> Any:
    return ir.VectorType(_DOUBLE, width)


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _doubles(kind.width)))


def _plain(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    return context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value


def _type_pointer(_typing: Any, array: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.gep(_plain(context, builder, array, values[0]), [values[1]])

    return types.CPointer(array.dtype)(array, position), generate


# pointer(array, position) stands in for the array from that position on. It does not keep the array alive.
pointer: Any = intrinsic(_type_pointer)


def _operation(result: Any = None) -> Callable[[Callable[..., Any]], Any]:
    """Turns `emit(builder, *values)` into an intrinsic. With no `result`, it is a vector like those it takes.

    An array comes as its data pointer. Among vectors, a double comes spread.
    """

    def wrap(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [_plain(context, builder, *each) for each in zip(signature.args, arguments, strict=True)]
            if vector := _vector_among(signature.args):
                values = [_spread(builder, one, vector.width) if one.type == _DOUBLE else one for one in values]
            emitted = emit(builder, *values)
            return context.get_dummy_value() if result is types.void else emitted

        def typed(*kinds: Any) -> Any:
            return (result or _vector_among(kinds))(*kinds), generate

        # numba reads the number of arguments from the typing function's own signature.
        by_count = {
            0: lambda _: typed(),
            1: lambda _, a: typed(a),
            2: lambda _, a, b: typed(a, b),
            3: lambda _, a, b, c: typed(a, b, c),
            4: lambda _, a, b, c, d: typed(a, b, c, d),
        }
        return intrinsic(by_count[emit.__code__.co_argcount - 1])

    return wrap


def _vector_among(kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _Vector)), None)


def _spread(builder: Any, value: Any, width: int) -> Any:
    first = builder.insert_element(_doubles(width)(None), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, width)(None))


def _address(builder: Any, data: Any, position: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [position]), kind.as_pointer())


def _makers(width: int) -> tuple[Any, Any]:
    @_operation(_Vector(width))
    def load(builder: Any, array: Any, position: Any) -> Any:
        return builder.load(_address(builder, array, position, _doubles(width)), align=8, typ=_doubles(width))

    @_operation(_Vector(width))
    def spread(builder: Any, value: Any) -> Any:
        return _spread(builder, value, width)

    return load, spread


load, spread = _makers(LANES)
load_native, spread_native = _makers(WIDTH)


@_operation(types.void)
def store(builder: Any, array: Any, position: Any, vector: Any) -> None:
    builder.store(vector, _address(builder, array, position, _doubles(vector.type.count)), align=8)


@_operation(types.CPointer(types.float64))
def local_vectors(builder: Any) -> Any:
    """Room on the stack for UNROLLED times LANES doubles. Used only at constant positions, it turns into registers."""
    return builder.bitcast(cgutils.alloca_once(builder, _doubles(LANES), UNROLLED), _DOUBLE.as_pointer())


@_operation(types.void)
def prefetch(builder: Any, array: Any, position: Any) -> None:
    """Starts to bring a line into the cache. A position beyond the array does no harm."""
    address = builder.gep(array, [position])
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
    for_reading, keep_close, is_data = _INT(0), _INT(3), _INT(1)
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, for_reading, keep_close, is_data])


@_operation()
def sqrt(builder: Any, value: Any) -> Any:
    kind, name = ir.FunctionType(value.type, [value.type]), f"llvm.sqrt.v{value.type.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


@_operation()
def where_less(builder: Any, left: Any, right: Any, if_less: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), if_less, otherwise)


@_operation(types.boolean)
def all_less(builder: Any, left: Any, right: Any) -> Any:
    mask = ir.IntType(left.type.count)
    return builder.icmp_signed("==", builder.bitcast(builder.fcmp_ordered("<", left, right), mask), mask(-1))


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    @_operation()
    def apply(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right, flags=("contract",))

    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202  (numba compares the signatures)
        if (vector := _vector_among((left, right))) and {left, right} <= {vector, types.float64}:
            return lambda left, right: apply(left, right)
        return None

    overload(symbol, jit_options={"forceinline": True})(choose)


for _symbol, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define(_symbol, _instruction)
