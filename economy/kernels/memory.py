"""Two things that hot loops need of the machine, and that numba has no word for."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from economy.kernels.compiling import IS_COMPILING


@intrinsic(prefer_literal=True)
def _on_stack(_typing: Any, kind: Any, size: Any) -> Any:
    """An empty array of a constant size, which lasts until the kernel returns.

    It stays in the nearest cache, each thread has its own, and LLVM knows that it overlaps nothing.
    """
    if not isinstance(size, types.IntegerLiteral):
        return None
    made, count = types.Array(kind.dtype, 1, "C"), size.literal_value

    def build(context: Any, builder: Any, *_: Any) -> Any:
        entry, array = context.get_data_type(kind.dtype), context.make_array(made)(context, builder)
        room, width = cgutils.alloca_once(builder, entry, count), context.get_abi_sizeof(entry)
        room.align = 64
        shape, strides = ([context.get_constant(types.intp, n)] for n in (count, width))
        populate_array(array, room, shape, strides, width, meminfo=None)
        return array._getvalue()

    return made(kind, size), build


@intrinsic
def _prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Ask for an entry that will soon be written. An index beyond the array does no harm."""

    def build(context: Any, builder: Any, _signature: Any, given: Any) -> None:
        entry = builder.gep(context.make_array(array)(context, builder, given[0]).data, [given[1]])
        number, address = ir.IntType(32), builder.bitcast(entry, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        call = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(call, [address, number(0), number(3), number(1)])

    return types.void(array, index), build


# Python cannot call an intrinsic, so a kernel that runs as Python gets plain stand-ins.
on_stack: Any = _on_stack if IS_COMPILING else lambda kind, size: np.empty(size, kind)
prefetch: Any = _prefetch if IS_COMPILING else lambda array, index: None
