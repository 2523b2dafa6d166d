"""Calls compiled C functions with NumPy arrays, through cffi.

ctypes takes several times as long to pass an array, and on a small mesh that would be most of a
step's time.
"""

import ctypes
from collections.abc import Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import _cffi_backend
import numpy as np

from femal.kernels.compiler import compile_library

# The class that cffi's compiled modules use. `cffi.FFI` wraps it in Python, at twice the cost.
FFI = _cffi_backend.FFI()
_DOUBLES, _FLOAT = FFI.typeof("double[]"), np.dtype(float)
_C_TYPES = {_FLOAT: "double", np.dtype(np.float32): "float", np.dtype(np.int32): "int"}
_ARRAYS = {kind: FFI.typeof(f"{name}[]") for kind, name in _C_TYPES.items()}
_AS_DOUBLES, _DTYPE = partial(FFI.from_buffer, _DOUBLES), attrgetter("dtype")


def function_at(function: Any, signature: str) -> Any:
    """Return a ctypes function as a cffi function pointer with this C signature."""
    return FFI.cast(signature, ctypes.cast(function, ctypes.c_void_p).value)


def doubles(arrays: Sequence[Any]) -> list[Any]:
    """Return a C view of each of these contiguous float64 arrays."""
    if not {_FLOAT}.issuperset(map(_DTYPE, arrays)):
        raise ValueError("a kernel takes contiguous float64 arrays")
    return list(map(_AS_DOUBLES, arrays))


class Routine:
    """A C function that returns an int, compiled when it is first called.

    Its arguments may be ints, floats (passed as doubles), arrays, and lists of float64 arrays. The
    first call fixes their types.
    """

    def __init__(self, source: str, name: str) -> None:
        self._source, self._name = source, name
        self._function: Any = None

    def __call__(self, *arguments: Any) -> int:
        if self._function is None:
            function = getattr(compile_library(self._source), self._name)
            self._function = function_at(function, f"int (*)({', '.join(map(_type, arguments))})")
        passed = [
            FFI.from_buffer(_ARRAYS[a.dtype], a)
            if isinstance(a, np.ndarray)
            else doubles(a)
            if isinstance(a, list)
            else a
            for a in arguments
        ]
        return int(self._function(*passed))


def _type(argument: Any) -> str:
    if isinstance(argument, np.ndarray):
        return f"{_C_TYPES[argument.dtype]} *"
    if isinstance(argument, list):
        return "double **"
    return "double" if isinstance(argument, float) else "int"
