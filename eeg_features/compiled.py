"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **extra: Any) -> Function:
    """Compile `function` on first use, without the GIL, and cache it on disk where that is possible.

    A kernel calls only kernels of its own file: Numba does not notice when another file changes, and
    would go on running the stale code.
    """
    options = {"nogil": True, "error_model": "numpy", **extra}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install folder nor the user's cache folder is writable
        return numba.njit(**options)(function)


def summing_kernel(function: Function) -> Function:
    """A kernel that may add in any order, which lets its sums use vector instructions."""
    return kernel(function, fastmath={"reassoc"})
