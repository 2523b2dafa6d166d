"""Pointwise arithmetic, written as UFL and run as one compiled loop over arrays."""

import math
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl import classes
from ufl.corealg.traversal import unique_post_traversal

from femal.errors import InputError
from femal.kernels.calls import FFI, doubles, function_at
from femal.kernels.compiler import compile_library

type Array = NDArray[np.float64]
type Values = float | Array  # a float stands for the same value everywhere

# UFL wants every symbol to live on a mesh; which one makes no difference here.
_DUMMY_MESH = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))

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
    """Return scalar UFL symbols, to serve as a kernel's inputs."""
    return [ufl.Constant(_DUMMY_MESH) for _ in range(count)]


class Total(NamedTuple):
    """An output that is summed over this rank's indices, and returned."""

    term: Any


class Most(NamedTuple):
    """An output whose largest value on this rank is returned. NaN values are ignored."""

    term: Any


class Kernel:
    """Evaluates expressions of `inputs` at every index. An output may also be an input.

    Any `Total` or `Most` comes after the outputs that are written.
    """

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        self._reduced = [type(output) for output in outputs if isinstance(output, Total | Most)]
        terms = [ufl.as_ufl(o.term if isinstance(o, Total | Most) else o) for o in outputs]
        # A DOLFINx constant in an expression is read anew at each call.
        terminals = (node for term in terms for node in unique_post_traversal(term))
        self._constants = list(dict.fromkeys(n for n in terminals if isinstance(n, fem.Constant)))
        self._body, self._names, self._used = _translate([*inputs, *self._constants], terms)
        self._written = len(terms) - len(self._reduced)
        self._compiled: dict[tuple[object, ...], tuple[Any, Any, Any, list[bool]]] = {}
        self._pick = _picker(self._used)

    @classmethod
    def of(cls, function: Callable[..., Sequence[Any]], arguments: int) -> "Kernel":
        """Build a kernel from a function that returns a list of expressions of its arguments."""
        inputs = symbols(arguments)
        return cls(inputs, function(*inputs))

    def __call__(
        self, inputs: Sequence[Values], outputs: Sequence[Array] | Array = ()
    ) -> list[float]:
        """Fill `outputs`, and return the value of each `Total` and `Most`.

        All arrays must be contiguous float64 of one length.
        """
        return self._run(inputs, outputs, None, 0)

    def at(
        self,
        places: NDArray[np.intp],
        gathered: Sequence[Values],
        others: Sequence[Values],
        outputs: Sequence[Array] | Array,
    ) -> None:
        """Evaluate the kernel at the indices `places`, in order.

        Step i reads the `gathered` inputs at places[i] and the `others` at i. It writes the outputs
        at places[i].
        """
        self._run([*gathered, *others], outputs, places, len(gathered))

    def _run(
        self, inputs: Sequence[Values], outputs: Any, places: Any, gathered: int
    ) -> list[float]:
        if not self._names:
            return []
        if self._constants:
            inputs = [*inputs, *(float(constant.value) for constant in self._constants)]
        used = self._pick(inputs)
        if (kind := (gathered, *map(type, used))) not in self._compiled:
            self._compiled[kind] = self._compile(used, gathered)
        function, arrays, scalars, at_places = self._compiled[kind]
        pointers = doubles([*arrays(used), *outputs])
        size = len(pointers[-1])
        lengths = [size] * (len(at_places) + self._written)
        if gathered:
            lengths[: len(at_places)] = [size if at else len(places) for at in at_places]
            size, places = len(places), FFI.from_buffer("intptr_t[]", places)
        if list(map(len, pointers)) != lengths:
            raise ValueError("a kernel takes arrays of one length")
        reduced = FFI.new("double[]", len(self._reduced)) if self._reduced else FFI.NULL
        function(size, places if gathered else FFI.NULL, pointers, scalars(used), reduced)
        return list(reduced) if self._reduced else []

    def _compile(self, used: Sequence[Values], gathered: int) -> tuple[Any, Any, Any, list[bool]]:
        """Compile the loop for this mix of array and scalar inputs.

        Return the C function, a getter for the array inputs, a getter for the scalar inputs, and
        whether each array is indexed through `places`.
        """
        varying = [isinstance(value, np.ndarray) for value in used]
        arrays, scalars = (
            [k for k, v in enumerate(varying) if v == kind] for kind in (True, False)
        )
        function = function_at(
            compile_library(self._source(arrays, scalars, gathered)).kernel,
            "void (*)(long, intptr_t *, double **, double *, double *)",
        )
        at_places = [self._used[k] < gathered for k in arrays]
        return function, _picker(arrays), _picker(scalars), at_places

    def _source(self, arrays: Sequence[int], scalars: Sequence[int], gathered: int) -> str:
        written, place = range(self._written), "places[i]" if gathered else "i"
        reduced = [
            (f"r{k}", self._names[self._written + k], *_REDUCTIONS[kind])
            for k, kind in enumerate(self._reduced)
        ]
        clauses = " ".join(f"reduction({operator}:{name})" for name, _, operator, _, _ in reduced)
        return "\n".join(
            [
                "#include <math.h>",
                "#include <stdint.h>",
                "void kernel(long n, const intptr_t *places, double *const *arrays,",
                "            const double *scalars, double *reduced) {",
                *(f"const double *in{k} = arrays[{n}];" for n, k in enumerate(arrays)),
                *(f"const double x{k} = scalars[{n}];" for n, k in enumerate(scalars)),
                *(f"double *out{k} = arrays[{len(arrays) + k}];" for k in written),
                *(f"double {name} = {start};" for name, _, _, start, _ in reduced),
                "" if gathered else f"#pragma omp simd {clauses}",  # no SIMD if indices may repeat
                "for (long i = 0; i < n; i++) {",
                *(
                    f"const double x{k} = in{k}[{place if self._used[k] < gathered else 'i'}];"
                    for k in arrays
                ),
                self._body,
                *(f"out{k}[{place}] = {self._names[k]};" for k in written),
                *(step.format(name, term) for name, term, _, _, step in reduced),
                "}",
                *(f"reduced[{k}] = r{k};" for k in range(len(reduced))),
                "}",
            ]
        )


# For each kind of reduction: OpenMP's operator, the initial value, and the C statement of one step.
_REDUCTIONS: dict[type, tuple[str, str, str]] = {
    Total: ("+", "0", "{0} += {1};"),
    Most: ("max", "-INFINITY", "{0} = {1} > {0} ? {1} : {0};"),
}


def _picker(places: Sequence[int]) -> Callable[[Sequence[Any]], tuple[Any, ...]]:
    """Return an `itemgetter` that gives a tuple even for one index or none."""
    return itemgetter(*places) if len(places) > 1 else lambda items: tuple(items[k] for k in places)


def _translate(inputs: Sequence[Any], outputs: Sequence[Any]) -> tuple[str, list[str], list[int]]:
    """Translate expressions into the body of a C loop.

    Return the statements, the C name of each output, and the positions of the inputs that the
    statements read as x0, x1, ...
    """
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
    return "\n".join(lines), [names[output] for output in outputs], used


def _operation(node: Any) -> str:
    """Return the C expression of a UFL node, as a format string for its operands."""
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
