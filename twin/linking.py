"""Calls from one compiled function to another that is compiled apart, on first use.

Numba copies all that a function calls into it and optimises the whole again, which takes seconds for each caller of the
allocator. A call made here goes through a pointer instead. The first such call asks Python for the address, so code
that a run never reaches, such as that for dual-service users, is never compiled.
"""

import ctypes
import importlib
import pickle
from collections.abc import Callable
from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin

from edgetwin.twin.errors import log

# Numba's annotations leave out much of this module.
types: Any = importlib.import_module("numba.core.types")
_RESOLVER = "edgetwin_resolve"
_RETURNS: dict[Any, Any] = {float: types.float64, bool: types.boolean, int: types.int64, None: types.none}
_RETURNS[tuple[int, int]] = types.UniTuple(types.int64, 2)


@ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
def _resolve(request: int, size: int) -> int:
    """The address of a function for these argument types. No exception can pass through C, so 0 stands for one."""
    try:
        module, name, arguments, returns = pickle.loads(ctypes.string_at(request, size))
        dispatcher = getattr(importlib.import_module(module), name).dispatcher
        dispatcher.compile(signature(returns, *arguments))
        compiled = dispatcher.overloads[arguments]
        return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
    except KeyboardInterrupt:
        return 1
    except BaseException:
        log.exception("A kernel could not be compiled.")
        return 0


llvmlite.binding.add_symbol(_RESOLVER, ctypes.cast(_resolve, ctypes.c_void_p).value)


def _address(context: Any, builder: Any, request: bytes) -> Any:
    """Each call site asks once, and keeps the answer."""
    word = ir.IntType(64)
    slot = cgutils.add_global_variable(builder.module, word, builder.module.get_unique_name("address"))
    slot.linkage, slot.initializer = "internal", word(0)
    with cgutils.if_unlikely(builder, builder.icmp_unsigned("==", builder.load(slot), word(0))):
        resolver = ir.FunctionType(word, [cgutils.voidptr_t, word])
        resolve = cgutils.get_or_insert_function(builder.module, resolver, _RESOLVER)
        text = cgutils.global_constant(
            builder, builder.module.get_unique_name("request"), cgutils.make_bytearray(request)
        )
        address = builder.call(resolve, [builder.bitcast(text, cgutils.voidptr_t), word(len(request))])
        for code, error in enumerate((RuntimeError, KeyboardInterrupt)):
            with cgutils.if_unlikely(builder, builder.icmp_unsigned("==", address, word(code))):
                context.call_conv.return_user_exc(builder, error)
        builder.store(address, slot)
    return builder.load(slot)


def through_pointer(dispatcher: Any) -> Callable[..., Any]:
    """A stand-in for a compiled function of a module's top level, which Python and kernels may both call."""
    function = dispatcher.py_func
    returns = _RETURNS[function.__annotations__["return"]]

    def stand_in(*arguments: Any) -> Any:
        return dispatcher(*arguments)

    stand_in.__dict__["dispatcher"] = dispatcher
    stand_in.__module__, stand_in.__name__, stand_in.__doc__ = function.__module__, function.__name__, function.__doc__

    class _Typing(AbstractTemplate):
        key = stand_in

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return signature(returns, *map(types.unliteral, arguments))

    infer_global(stand_in, types.Function(_Typing))

    @lower_builtin(stand_in, types.VarArg(types.Any))
    def _call(context: Any, builder: Any, call: Any, values: Any) -> Any:
        request = pickle.dumps((function.__module__, function.__name__, tuple(call.args), returns))
        callee = context.call_conv.get_function_type(returns, call.args).as_pointer()
        pointer = builder.inttoptr(_address(context, builder, request), callee)
        status, result = context.call_conv.call_function(builder, pointer, returns, call.args, values)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return result

    return stand_in
