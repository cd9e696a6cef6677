"""exp and log without branches or library calls, so that loops over them vectorise. Accurate to a few ulp."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from tickcast.engine.kernels.cpu.runtime.jit import inlined

_LOG2_E = 1.4426950408889634
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_EXPONENT_BIAS = 2.0**52 + 1023.0  # adding it leaves the biased exponent in the low bits
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


def _bits_of(_context: Any, _value: Any) -> Any:
    return types.int64(types.float64), _reinterpret


def _float_of(_context: Any, _bits: Any) -> Any:
    return types.float64(types.int64), _reinterpret


bits_of: Any = intrinsic(_bits_of)
float_of: Any = intrinsic(_float_of)


@inlined
def exp(x: float) -> float:
    """e^x; 0 below -700, and capped at e^709."""
    clipped = min(max(x, -700.0), 709.0)
    k = np.floor(clipped * _LOG2_E + 0.5)
    r = (clipped - k * _LN2_HIGH) - k * _LN2_LOW
    r2 = r * r
    even = 1 / 2 + r2 * (1 / 24 + r2 * (1 / 720 + r2 * (1 / 40320 + r2 * (1 / 3628800 + r2 * (1 / 479001600)))))
    odd = 1 / 6 + r2 * (1 / 120 + r2 * (1 / 5040 + r2 * (1 / 362880 + r2 * (1 / 39916800))))
    value: float = (1.0 + (r + r2 * (even + r * odd))) * float_of(bits_of(k + _EXPONENT_BIAS) << 52)
    return 0.0 if x < -700.0 else value


@inlined
def log(x: float) -> float:
    """The natural log of a positive, finite x. Zero gives about -709."""
    bits = bits_of(x)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = float_of(bits - (exponent << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    s4 = s2 * s2
    low = 2 / 3 + s4 * (2 / 7 + s4 * (2 / 11 + s4 * (2 / 15 + s4 * (2 / 19))))
    high = 2 / 5 + s4 * (2 / 9 + s4 * (2 / 13 + s4 * (2 / 17)))
    value: float = np.int32(exponent) * math.log(2.0) + s * (2.0 + s2 * (low + s2 * high))
    return value
