"""Kernels that are compiled once, and that other kernels call by name, as C calls a library.

numba copies a callee into its caller and optimises it again, at every level and for every call. For a program of many
stages that takes minutes. A `routine` is left out of its callers, which hold only its symbol, so there is one copy of
its code, and every caller gets the same bits. The call costs some nanoseconds, and no loop around it vectorises.

Its annotations give its one signature. Python must enter through a routine, which first loads those that it calls.
"""

from collections.abc import Callable, Iterator
from functools import update_wrapper
from typing import Annotated, Any, TypeAlias, cast, get_args, get_origin, get_type_hints

from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.imputils import impl_ret_new_ref
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import is_jitted, lower_builtin

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.kernels.cpu.runtime.jit import Function, kernel

# Contiguous arrays, by their number of axes.
Floats1: TypeAlias = Annotated[Floats, types.float64[::1]]
Floats2: TypeAlias = Annotated[Floats, types.float64[:, ::1]]
Floats3: TypeAlias = Annotated[Floats, types.float64[:, :, ::1]]
Floats4: TypeAlias = Annotated[Floats, types.float64[:, :, :, ::1]]
Ints1: TypeAlias = Annotated[Ints, types.int64[::1]]
Ints2: TypeAlias = Annotated[Ints, types.int64[:, ::1]]
_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64}


def routine(function: Function) -> Function:
    """For a plain function, which is compiled as a `kernel`, or for one that is a kernel already."""
    return cast("Function", _Routine(function if is_jitted(function) else kernel(function)))


class _Routine:
    def __init__(self, dispatcher: Any) -> None:
        update_wrapper(self, dispatcher.py_func)
        self.dispatcher = dispatcher
        self._compiled: Any = None
        self._symbol = f"{dispatcher.__module__}.{dispatcher.__qualname__}"
        members = {"key": self, "generic": lambda *_: self._load().signature}
        infer_global(self, types.Function(type("RoutineTemplate", (AbstractTemplate,), members)))
        lower_builtin(self, types.VarArg(types.Any))(self._emit_call)

    def __call__(self, *arguments: Any) -> Any:
        self._load()
        return self.dispatcher(*arguments)

    def _load(self) -> Any:
        if self._compiled is None:
            with global_compiler_lock:
                self._compiled = self._compiled or self._compile()
        return self._compiled

    def _compile(self) -> Any:
        function = self.dispatcher.py_func
        for callee in _routines_in(function):
            callee._load()
        hints = get_type_hints(function, include_extras=True)
        signature = tuple(_type_of(hint) for name, hint in hints.items() if name != "return")
        self.dispatcher.compile(signature)
        self.dispatcher.disable_compile()
        compiled = self.dispatcher.overloads[signature]
        binding.add_symbol(self._symbol, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
        return compiled

    def _emit_call(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, (signature.return_type, signature.args)
        callee = cgutils.get_or_insert_function(builder.module, convention.get_function_type(*kinds), self._symbol)
        status, result = convention.call_function(builder, callee, *kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return impl_ret_new_ref(context, builder, signature.return_type, result)


def _routines_in(function: Callable[..., Any]) -> Iterator[_Routine]:
    """Those that it names, itself or through the kernels that are copied into it."""
    for name in function.__code__.co_names:
        value: Any = function.__globals__.get(name)
        if isinstance(value, _Routine):
            yield value
        elif is_jitted(value) and value.py_func is not function:
            yield from _routines_in(value.py_func)


def _type_of(hint: Any) -> Any:
    if get_origin(hint) is Annotated:
        return get_args(hint)[1]
    if get_origin(hint) is tuple:
        return types.Tuple([_type_of(member) for member in get_args(hint)])
    return _SCALARS[hint]
