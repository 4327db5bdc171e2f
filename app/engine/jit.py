"""How kernels are compiled.

Numba's disk cache notices an edit only in a kernel's own file. So a kernel may call only kernels of its own file
and `primitives`. That file, and the numbers that the kernel's module imports, go into the cached kernel's name.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_PRIMITIVES = Path(__file__).with_name("primitives.py").read_bytes()


def kernel(function: Function) -> Function:
    """Compiles on first use, releases the GIL, and is cached on disk wherever that is possible."""
    constants = sorted((name, value) for name, value in function.__globals__.items() if isinstance(value, int | float))
    function.__qualname__ += "_" + hashlib.sha256(_PRIMITIVES + repr(constants).encode()).hexdigest()[:8]
    try:
        return cast(Function, numba.njit(function, nogil=True, error_model="numpy", cache=True))
    except RuntimeError:  # no cache directory is writable
        return cast(Function, numba.njit(function, nogil=True, error_model="numpy"))
