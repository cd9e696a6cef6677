"""A loop whose turns are written out at compile time, for which numba has no pragma.

`unrolled(function, count, argument)` means `for i in range(min(count, UNROLLED)): function(i, argument)`. In each turn
i is a constant, so an inner loop up to i has no branches left, and an array that it indexes can be registers.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

UNROLLED = 16  # two vectors for each turn fill the 32 registers of AVX-512


def _type_unrolled(typing: Any, function: Any, count: Any, argument: Any) -> Any:
    each = function.get_call_type(typing, (types.int64, argument), {})

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        call, done = context.get_function(function, each), builder.append_basic_block()
        for i in map(ir.IntType(64), range(UNROLLED)):
            with builder.if_then(builder.icmp_signed(">=", i, values[1])):
                builder.branch(done)
            call(builder, (i, values[2]))
        builder.branch(done)
        builder.position_at_end(done)
        return context.get_dummy_value()

    return types.void(function, types.int64, argument), generate


unrolled: Any = intrinsic(_type_unrolled)
