"""Short lists of numbers, such as a field's terms, for compiled code.

They are passed about as tuples, which need no allocation. But a tuple that is indexed in a loop is copied whole at
every access, so a loop works on a copy that lies on the stack.
"""

from collections.abc import Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from hmfmpi.nbody.simd import Intrinsic

Floats = tuple[float, ...]


@intrinsic
def indexable(typing: Context, terms: types.UniTuple) -> Intrinsic:
    """Return a copy that can be indexed and changed, with no check of bounds. It lasts until the caller returns."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        copy = cgutils.alloca_once_value(builder, values[0])
        return builder.bitcast(copy, ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(terms), generate


@intrinsic
def as_tuple(typing: Context, copy: types.CPointer, like: types.UniTuple) -> Intrinsic:
    """Return the numbers in an `indexable` copy of `like`, as a tuple."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        return builder.load(builder.bitcast(values[0], values[1].type.as_pointer()))

    return like(copy, like), generate
