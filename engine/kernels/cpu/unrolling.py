"""Loops whose turns are written out at compile time, for which numba has no pragma.

Each is called as `loop(function, count, argument)`, and means `for i in range(count): function(i, argument)`. In the
first UNROLLED turns i is a constant, so an inner loop up to i has no branches left, and its values can be registers.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

UNROLLED = 16  # two vectors for each turn fill the 32 registers of AVX-512


def _loop(with_rest: bool) -> Any:
    def type_loop(typing: Any, function: Any, count: Any, argument: Any) -> Any:
        each = function.get_call_type(typing, (types.int64, argument), {})

        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            call, done, number = context.get_function(function, each), builder.append_basic_block(), ir.IntType(64)
            for i in map(number, range(UNROLLED)):
                with builder.if_then(builder.icmp_signed(">=", i, values[1])):
                    builder.branch(done)
                call(builder, (i, values[2]))
            if with_rest:
                with cgutils.for_range(builder, values[1], start=number(UNROLLED)) as loop:
                    call(builder, (loop.index, values[2]))
            builder.branch(done)
            builder.position_at_end(done)
            return context.get_dummy_value()

        return types.void(function, types.int64, argument), generate

    return intrinsic(type_loop)


repeat = _loop(with_rest=True)
repeat_few = _loop(with_rest=False)  # for a count up to UNROLLED: i is a constant in every turn
