"""How the numerical kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and keep the machine code on disk.

    Numba caches beside the source, or in the user's cache folder when the install is read-only. If
    it can write to neither, each process compiles for itself.
    """
    # Reordering sums lets them vectorise. Infinities and NaN keep their meaning.
    options: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract"}}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))
