"""Pointwise arithmetic, written as UFL and run as one compiled loop over arrays."""

import ctypes
import math
from collections.abc import Callable, Sequence
from typing import Any

import basix.ufl
import cffi
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl import classes
from ufl.corealg.traversal import unique_post_traversal

from femal.errors import InputError
from femal.kernels.compiler import compile_library

type Array = NDArray[np.float64]
type Values = float | Array  # a float stands for the same value everywhere

# Passing arrays takes several times as long with ctypes, which on a small mesh is most of a step.
_FFI = cffi.FFI()
_DOUBLES, _FLOAT = _FFI.typeof("double[]"), np.dtype(float)

# UFL wants every symbol to live on a mesh; which one makes no difference here.
_NOWHERE = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))

_C_OPERATORS = {
    classes.Sum: "{} + {}",
    classes.Product: "{} * {}",
    classes.Division: "{} / {}",
    classes.Power: "pow({}, {})",
    classes.Abs: "fabs({})",
    classes.Ln: "log({})",
    classes.Atan2: "atan2({}, {})",
    classes.MaxValue: "{0} > {1} ? {0} : {1}",
    classes.MinValue: "{0} < {1} ? {0} : {1}",
    classes.Conditional: "{} ? {} : {}",
    classes.NotCondition: "!{}",
    classes.Variable: "{0}",
}


def symbols(count: int) -> list[Any]:
    """Scalars to write a kernel's expressions in."""
    return [ufl.Constant(_NOWHERE) for _ in range(count)]


class Kernel:
    """Evaluates expressions of `inputs` at every index. An output may also be an input."""

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        outputs = [ufl.as_ufl(output) for output in outputs]
        # A DOLFINx constant in an expression is read anew at each call.
        terminals = (node for output in outputs for node in unique_post_traversal(output))
        self._constants = list(dict.fromkeys(n for n in terminals if isinstance(n, fem.Constant)))
        self._body, self._used = _translate([*inputs, *self._constants], outputs)
        self._outputs = len(outputs)
        self._compiled: dict[tuple[bool, ...], Any] = {}

    @classmethod
    def of(cls, function: Callable[..., Sequence[Any]], arguments: int) -> "Kernel":
        """The kernel of a function that returns a list of expressions of its arguments."""
        inputs = symbols(arguments)
        return cls(inputs, function(*inputs))

    def __call__(self, inputs: Sequence[Values], outputs: Sequence[Array] | Array) -> None:
        """Fill `outputs`. All arrays must be contiguous float64 of one length."""
        if not self._outputs:
            return
        if self._constants:
            inputs = [*inputs, *(float(constant.value) for constant in self._constants)]
        arrays: list[Any] = []
        scalars: list[Any] = []
        varying = []
        for k in self._used:
            varying.append(is_array := isinstance(value := inputs[k], np.ndarray))
            (arrays if is_array else scalars).append(value)
        size, kind = len(outputs[0]), tuple(varying)
        pointers = [_FFI.from_buffer(_DOUBLES, a) for a in (*arrays, *outputs) if a.dtype == _FLOAT]
        if len(pointers) != len(arrays) + self._outputs or any(len(p) != size for p in pointers):
            raise ValueError("a kernel takes contiguous float64 arrays of one length")
        if kind not in self._compiled:
            address = ctypes.cast(compile_library(self._source(kind)).kernel, ctypes.c_void_p).value
            self._compiled[kind] = _FFI.cast("void (*)(long, double **, double *)", address)
        self._compiled[kind](size, pointers, scalars)

    def _source(self, varying: Sequence[bool]) -> str:
        arrays, scalars = (
            [k for k, v in enumerate(varying) if v == kind] for kind in (True, False)
        )
        return "\n".join(
            [
                "#include <math.h>",
                "void kernel(long n, double *const *arrays, const double *scalars) {",
                *(f"const double *in{k} = arrays[{n}];" for n, k in enumerate(arrays)),
                *(f"const double x{k} = scalars[{n}];" for n, k in enumerate(scalars)),
                *(f"double *out{k} = arrays[{len(arrays) + k}];" for k in range(self._outputs)),
                "#pragma GCC ivdep",
                "for (long i = 0; i < n; i++) {",
                *(f"const double x{k} = in{k}[i];" for k in arrays),
                self._body,
                "}}",
            ]
        )


def _translate(inputs: Sequence[Any], outputs: Sequence[Any]) -> tuple[str, list[int]]:
    """C statements for one index, and the positions of the inputs they read as x0, x1, ..."""
    position = {symbol: k for k, symbol in enumerate(inputs)}
    used: list[int] = []
    names: dict[Any, str] = {}
    lines: list[str] = []
    for node in (n for output in outputs for n in unique_post_traversal(output)):
        if node in names or isinstance(node, classes.Label):
            continue
        if node in position:
            names[node] = f"x{len(used)}"
            used.append(position[node])
        else:
            value = _operation(node).format(*(names.get(o) for o in node.ufl_operands))
            names[node] = f"t{len(lines)}"
            lines.append(f"const double {names[node]} = {value};")
    lines += [f"out{k}[i] = {names[output]};" for k, output in enumerate(outputs)]
    return "\n".join(lines), used


def _operation(node: Any) -> str:
    if isinstance(node, classes.Zero | classes.RealValue):
        value = float(node)
        return repr(value) if math.isfinite(value) else f"{math.copysign(1, value)} * INFINITY"
    if type(node) in _C_OPERATORS:
        return _C_OPERATORS[type(node)]
    if isinstance(node, classes.BinaryCondition):
        return f"{{}} {node._name} {{}}"
    if isinstance(node, classes.MathFunction):
        return f"{node._name}({{}})"
    raise InputError(
        f"reactions must be local arithmetic on y and p, but hold a {type(node).__name__}; "
        "put gradients and the like in the model's `terms`",
        "model",
    )
