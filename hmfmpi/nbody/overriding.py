"""How a model with a kernel of its own shares the ring's compiled loops.

Its particles and its parameters are named tuples. If their class has a static method with the name of one of the
ring's functions, that is compiled in the function's place. The choice costs nothing at run time.
"""

from collections.abc import Callable
from typing import TypeVar

from numba.core.types import Type
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., object])


def version_for(function: Function, *kinds: Type) -> Function:
    """Return the version of `function` that arguments of these numba types bring, or else `function` itself."""
    for kind in kinds:
        if own := getattr(getattr(kind, "instance_class", None), function.__name__, None):
            return own
    return function


def overridable(function: Function) -> Function:
    """Let compiled code call `function`, or the version of it that one of its arguments brings."""
    overload(function, strict=False)(lambda *kinds: version_for(function, *kinds))
    return function
