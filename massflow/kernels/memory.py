"""New arrays within a kernel.

They begin on a cache line, so that no vector straddles two. NumPy's own functions take Numba a
tenth of a second each to compile, and have it load its text support with the cached kernel.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _allocation(shape: Any, dtype: Any, zeroed: bool) -> Any:
    several, dtype = isinstance(shape, types.BaseTuple), dtype or types.none
    item = types.float64 if dtype is types.none else dtype.dtype
    result = types.Array(item, len(shape) if several else 1, "C")

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        array = context.make_array(result)(context, builder)
        sizes = cgutils.unpack_tuple(builder, values[0]) if several else [values[0]]
        strides = [cgutils.intp_t(result.dtype.bitwidth // 8)]
        for size in reversed(sizes):
            strides.insert(0, builder.mul(size, strides[0]))
        memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], 64)
        data = context.nrt.meminfo_data(builder, memory)
        if zeroed:
            cgutils.memset(builder, data, strides[0], 0)
        data = builder.bitcast(data, array.data.type)
        context.populate_array(
            array, data=data, shape=sizes, strides=strides[1:], itemsize=strides[-1], meminfo=memory
        )
        return array._getvalue()

    return result(types.UniTuple(types.intp, len(shape)) if several else types.intp, dtype), lower


@intrinsic
def empty(_: Any, shape: Any, dtype: Any = None) -> Any:
    return _allocation(shape, dtype, False)


@intrinsic
def zeroed(_: Any, shape: Any, dtype: Any = None) -> Any:
    return _allocation(shape, dtype, True)
