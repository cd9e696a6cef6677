"""What compiled code needs to hand work to another thread: atomic words, and calls by address.

A word is an entry of an int64 array. Every operation is sequentially consistent, so what a thread wrote before it is
seen by a thread that sees its result.
"""

import os
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_WORD = ir.IntType(64)
_YIELD = "SwitchToThread" if os.name == "nt" else "sched_yield"


def _on_word(result: Any, words: Any, operands: int, emit: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        word = builder.gep(context.make_array(words)(context, builder, values[0]).data, [values[1]])
        return emit(builder, word, *values[2:])

    return result(words, types.int64, *[types.int64] * operands), generate


def _type_read(_typing: Any, words: Any, _position: Any) -> Any:
    return _on_word(types.int64, words, 0, lambda builder, word: builder.load_atomic(word, "seq_cst", 8, typ=_WORD))


def _type_add(_typing: Any, words: Any, _position: Any, _amount: Any) -> Any:
    return _on_word(types.int64, words, 1, lambda builder, word, by: builder.atomic_rmw("add", word, by, "seq_cst"))


def _type_swap_if(_typing: Any, words: Any, _position: Any, _expected: Any, _new: Any) -> Any:
    def emit(builder: Any, word: Any, expected: Any, new: Any) -> Any:
        return builder.extract_value(builder.cmpxchg(word, expected, new, "seq_cst"), 1)

    return _on_word(types.boolean, words, 2, emit)


def _type_give_way(_typing: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, _YIELD), [])

    return types.int32(), generate


def _entry_type(context: Any) -> Any:
    return context.call_conv.get_function_type(types.none, (types.int64, types.int64))


def _borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Its arrays count no references, since threads would fight over the counters."""
    if isinstance(kind, types.BaseTuple):
        for position, member in enumerate(kind.types):  # type: ignore[attr-defined]
            borrowed = _borrowed(context, builder, member, builder.extract_value(value, position))
            value = builder.insert_value(value, borrowed, position)
    elif isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()
    return value


def _type_package(typing: Any, function: Any, argument: Any) -> Any:
    each, addresses = function.get_call_type(typing, (types.int64, argument), {}), types.UniTuple(types.int64, 2)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        entry = ir.Function(builder.module, _entry_type(context), builder.module.get_unique_name("piece"))
        entry.linkage = "internal"
        entry.attributes.add("noinline")  # one copy of the code, so the same bits on every thread
        inner = ir.IRBuilder(entry.append_basic_block())
        number, data = context.call_conv.get_arguments(entry)
        unpacked = inner.load(inner.inttoptr(data, values[1].type.as_pointer()), typ=values[1].type)
        context.get_function(function, each)(inner, (number, unpacked))
        context.call_conv.return_native_none(inner)
        places = entry, cgutils.alloca_once_value(builder, _borrowed(context, builder, argument, values[1]))
        return context.make_tuple(builder, addresses, [builder.ptrtoint(place, _WORD) for place in places])

    return addresses(function, argument), generate


def _type_call(_typing: Any, _code: Any, _number: Any, _data: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry = builder.inttoptr(values[0], _entry_type(context).as_pointer())
        return context.call_conv.call_function(builder, entry, types.none, signature.args[1:], values[1:])[0].is_error

    return types.boolean(types.int64, types.int64, types.int64), generate


read: Any = intrinsic(_type_read)  # (words, position)
add: Any = intrinsic(_type_add)  # (words, position, amount)
swap_if: Any = intrinsic(_type_swap_if)  # (words, position, expected, new): whether it did
give_way: Any = intrinsic(_type_give_way)  # lets any other thread have this core
# `package(function, argument)` gives two addresses, which hold while the caller runs and keeps the argument alive.
# With them, `call(code, number, data)` is `function(number, argument)`, and says whether that raised.
package: Any = intrinsic(_type_package)
call: Any = intrinsic(_type_call)
