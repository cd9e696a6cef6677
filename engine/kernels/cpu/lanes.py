"""A numba type for eight doubles in one vector register, with +, -, * and /.

For loops that the compiler will not vectorise well by itself: values stay in registers across an inner loop, and no
overlap checks are needed. LLVM splits the vector where the processor's registers are narrower. Arrays are flat and
contiguous, positions count doubles, and nothing is bounds-checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from tickcast.engine.kernels import LANES
from tickcast.engine.kernels.cpu.unrolling import UNROLLED

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    pass


_lanes = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _plain(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    return context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value


def _type_pointer(_typing: Any, array: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.gep(_plain(context, builder, array, values[0]), [values[1]])

    return types.CPointer(array.dtype)(array, position), generate


# pointer(array, position) stands in for the array from that position on. It does not keep the array alive.
pointer: Any = intrinsic(_type_pointer)


def _operation(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turns `emit(builder, *values)` into an intrinsic. An array comes as its data pointer."""

    def wrap(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [_plain(context, builder, *each) for each in zip(signature.args, arguments, strict=True)]
            emitted = emit(builder, *values)
            return context.get_dummy_value() if result is types.void else emitted

        # numba reads the number of arguments from the typing function's own signature.
        by_count = {
            0: lambda _: (result(), generate),
            1: lambda _, a: (result(a), generate),
            2: lambda _, a, b: (result(a, b), generate),
            3: lambda _, a, b, c: (result(a, b, c), generate),
            4: lambda _, a, b, c, d: (result(a, b, c, d), generate),
        }
        return intrinsic(by_count[emit.__code__.co_argcount - 1])

    return wrap


def _spread(builder: Any, value: Any) -> Any:
    """A vector as it is, or a double in every lane."""
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _address(builder: Any, data: Any, position: Any) -> Any:
    return builder.bitcast(builder.gep(data, [position]), _VECTOR.as_pointer())


@_operation(_lanes)
def spread(builder: Any, value: Any) -> Any:
    return _spread(builder, value)


@_operation(_lanes)
def load(builder: Any, array: Any, position: Any) -> Any:
    return builder.load(_address(builder, array, position), align=8, typ=_VECTOR)


@_operation(types.void)
def store(builder: Any, array: Any, position: Any, value: Any) -> None:
    builder.store(_spread(builder, value), _address(builder, array, position), align=8)


@_operation(types.CPointer(types.float64))
def local_vectors(builder: Any) -> Any:
    """Room on the stack for UNROLLED vectors. If it is only used at constant positions, it turns into registers."""
    return builder.bitcast(cgutils.alloca_once(builder, _VECTOR, UNROLLED), ir.DoubleType().as_pointer())


@_operation(_lanes)
def sqrt(builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"), [value])


@_operation(_lanes)
def where_less(builder: Any, left: Any, right: Any, if_less: Any, otherwise: Any) -> Any:
    is_less = builder.fcmp_ordered("<", _spread(builder, left), _spread(builder, right))
    return builder.select(is_less, _spread(builder, if_less), _spread(builder, otherwise))


@_operation(types.boolean)
def all_less(builder: Any, left: Any, right: Any) -> Any:
    is_less = builder.fcmp_ordered("<", _spread(builder, left), _spread(builder, right))
    return builder.icmp_signed("==", builder.bitcast(is_less, ir.IntType(LANES)), ir.IntType(LANES)(-1))


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    @_operation(_lanes)
    def apply(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(_spread(builder, left), _spread(builder, right), flags=("contract",))

    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202  (numba compares the signatures)
        if _lanes in (left, right) and {left, right} <= {_lanes, types.float64}:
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
