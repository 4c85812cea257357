"""Formulas in l, evaluated by compiled code.

A sympy formula becomes a short list of array operations, which one cached kernel runs. So a new
formula or a new parameter value is data, and nothing is compiled again.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import ArrayLike

from economy.arrays import ROUND_OFF, Floats, Integers
from economy.errors import InputError
from economy.kernels import exp_log
from economy.kernels.compiling import helper, kernel

l = sympy.Symbol("l")

_CONSTANT, _L, _ADD, _MULTIPLY, _POWER, _RECIPROCAL, _EXP, _LOG, _LESS, _SELECT = range(10)
_TANH, _ATAN, _SIN, _COS, _FIELD = range(10, 15)
NO_FIELDS = np.empty((0, 0))  # every parameter then has its one value from the program
_BLOCK = 256  # values at a time, so that every intermediate result stays in the cache


class logistic(sympy.Function):
    """1 / (1 + exp(−x)), whose derivatives are products of values between 0 and 1."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return self * logistic(-self.args[0])


class power(sympy.Function):
    """base^exponent, whose derivatives stay finite at base = 0 for a symbolic exponent too."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        base, exponent = self.args
        if argindex == 1:
            return exponent * power(base, exponent - 1)
        return self * sympy.log(base + 1e-300)


class Program(NamedTuple):
    steps: Integers  # a row for each operation: its code, and the rows of up to three operands
    constants: Floats  # by row
    outputs: Integers  # the row that holds each formula's value


@dataclass(frozen=True)
class Curve:
    """A function of the employed density l, given as a sympy formula and run by compiled code.

    Call it on a number or an array to get its values, as a NumPy array of the same shape.

    Parameters
    ----------
    formula
        A number, or a sympy expression in a symbol named l. It may use arithmetic, powers, exp,
        log, tanh, atan, sin, cos, and `Piecewise` with the condition <.
    parameters
        The value of each other symbol in the formula, by name.

    Raises
    ------
    InputError
        If `formula` is a string. Calling the curve raises it if a symbol has no value, or if a
        function is not supported.
    """

    formula: sympy.Expr
    parameters: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "formula", as_formula(self.formula))

    def __call__(self, l: ArrayLike) -> Floats:
        return evaluate(self.program, l)[0]

    def derivative(self) -> "Curve":
        """Differentiate the formula symbolically with respect to l.

        Returns
        -------
        Curve
            The derivative, with the same parameters.
        """
        return Curve(_slope(self.formula), self.parameters)

    @cached_property
    def program(self) -> Program:
        return assemble([self.formula], self.parameters)


def as_formula(value: sympy.Expr | float) -> sympy.Expr:
    """Convert to a sympy formula whose symbols have no assumptions, and so match by name."""
    if isinstance(value, str):
        raise InputError(f"Expected a sympy formula or a number, not the text {value!r}.")
    return _by_name(sympy.sympify(value, strict=True))


@lru_cache(maxsize=256)
def _slope(formula: sympy.Expr) -> sympy.Expr:
    return sympy.diff(formula, l)


@lru_cache(maxsize=256, typed=True)
def _by_name(formula: sympy.Expr) -> sympy.Expr:
    # To sympy, a "positive" l differs from our l, so its derivative would be 0.
    return formula.xreplace({symbol: sympy.Symbol(symbol.name) for symbol in formula.free_symbols})


def assemble(
    formulas: Sequence[sympy.Expr], parameters: Mapping[str, float], fields: tuple[str, ...] = ()
) -> Program:
    """One program for several formulas, in which a shared part is computed once.

    `fields` names the parameters that may have a value for each point, in the order of their rows.
    """
    try:
        return _assembled(tuple(formulas), tuple(parameters.items()), fields)
    except TypeError:  # a value that cannot be hashed
        return _assembled.__wrapped__(tuple(formulas), tuple(parameters.items()), fields)


@lru_cache(maxsize=128)
def _assembled(
    formulas: tuple[sympy.Expr, ...], values: tuple[tuple[str, float], ...], fields: tuple[str, ...]
) -> Program:
    assembler = _Assembler(dict(values), fold=True, fields=fields)
    return assembler.program([assembler.row(formula) for formula in formulas])


def evaluate(program: Program, l: ArrayLike, fields: Floats = NO_FIELDS) -> Floats:
    """The value of each formula, along a new first axis. Each field is broadcast to l."""
    points = np.array(l, dtype=float, order="C")
    if len(fields):
        fields = np.array([np.broadcast_to(field, points.shape).ravel() for field in fields])
    values = np.empty((len(program.outputs), points.size))
    run(program, points.ravel(), fields if len(fields) else NO_FIELDS, values)
    return values.reshape(len(values), *points.shape)


class _Assembler:
    def __init__(
        self, parameters: Mapping[str, float], fold: bool, fields: tuple[str, ...] = ()
    ) -> None:
        self.parameters, self.fields = parameters, fields
        self.fold = fold
        self.steps: list[tuple[int, ...]] = []
        self.constants: list[float] = []
        self.rows: dict[sympy.Basic, int] = {}

    def program(self, outputs: list[int]) -> Program:
        return Program(
            np.array(self.steps, np.int64), np.array(self.constants), np.array(outputs, np.int64)
        )

    def row(self, node: sympy.Basic) -> int:
        if node not in self.rows:
            self.rows[node] = self._translate(node)
        return self.rows[node]

    def _emit(self, code: int, *operands: int, constant: float = 0.0) -> int:
        self.steps.append((code, *operands, 0, 0, 0)[:4])
        self.constants.append(constant)
        return len(self.steps) - 1

    def _translate(self, node: sympy.Basic) -> int:
        if node == l:
            return self._emit(_L)
        if node.is_Symbol:
            if node.name not in self.parameters:
                raise InputError(f"The formula uses {node.name}, which has no value.")
            value = float(self.parameters[node.name])
            if node.name in self.fields:
                return self._emit(_FIELD, self.fields.index(node.name), constant=value)
            return self._emit(_CONSTANT, constant=value)
        if node.is_Number or node.is_NumberSymbol:
            return self._emit(_CONSTANT, constant=float(node))
        if self.fold and not node.has(l, *map(sympy.Symbol, self.fields)):
            # In floating point, since sympy would never finish evaluating exp(exp(1000)).
            part = _Assembler(self.parameters, fold=False)
            value = float(evaluate(part.program([part.row(node)]), 0.0)[0])
            return self._emit(_CONSTANT, constant=value)
        return self._operation(node)

    def _operation(self, node: sympy.Basic) -> int:
        if isinstance(node, sympy.Piecewise) and node.args[-1].cond == sympy.true:
            row = self.row(node.args[-1].expr)
            for value, condition in reversed(node.args[:-1]):
                piece = self.row(value)
                row = self._emit(_SELECT, self._condition_row(condition, [piece, row]), piece, row)
            return row
        if isinstance(node, logistic):
            growing = self._emit(_EXP, self.row(-node.args[0]))
            return self._emit(_RECIPROCAL, self._emit(_ADD, self.row(sympy.S.One), growing))
        if node.is_Add or node.is_Mul:
            code = _ADD if node.is_Add else _MULTIPLY
            return reduce(lambda a, b: self._emit(code, a, b), map(self.row, node.args))
        if node.is_Pow and node.exp == -1:
            return self._emit(_RECIPROCAL, self.row(node.base))
        if node.is_Pow and node.exp == 2:
            return self._emit(_MULTIPLY, self.row(node.base), self.row(node.base))
        codes = {
            sympy.Pow: _POWER,
            power: _POWER,
            sympy.exp: _EXP,
            sympy.log: _LOG,
            sympy.Lt: _LESS,
        }
        codes |= {sympy.tanh: _TANH, sympy.atan: _ATAN, sympy.sin: _SIN, sympy.cos: _COS}
        if node.func not in codes:
            raise InputError(
                f"A formula may use + - * / **, exp, log, tanh, atan, sin and cos, but not {node}."
            )
        return self._emit(codes[node.func], *map(self.row, node.args))

    def _condition_row(self, condition: sympy.Basic, pieces: list[int]) -> int:
        """The row for the condition between two pieces, which allows for round-off at a jump.

        w' jumps at l = 1, and a count divided by a box's area can fall just short of 1. So the
        threshold is lowered slightly. Where the pieces meet, as those of w do, it is left as it is,
        so that saved runs can be repeated bit-identically.
        """
        if condition.func == sympy.Lt and condition.lhs == l and not condition.rhs.has(l):
            threshold = float(evaluate(self.program([self.row(condition.rhs)]), 0.0)[0])
            if not math.isclose(*evaluate(self.program(pieces), threshold)):
                lowered = self._emit(_CONSTANT, constant=threshold * (1 - ROUND_OFF))
                return self._emit(_LESS, self.row(l), lowered)
        return self.row(condition)


@kernel
def run(program: Program, l: Floats, fields: Floats, values: Floats) -> None:
    """Fill `values[formula, point]`. Each of the `fields` has a value by point, or one for all."""
    steps, constants, outputs = program
    rows = np.empty((len(steps), min(l.size, _BLOCK)))
    for first in range(0, l.size, _BLOCK):
        size = min(_BLOCK, l.size - first)
        for row in range(len(steps)):
            code, a, b, c = steps[row, 0], steps[row, 1], steps[row, 2], steps[row, 3]
            if code == _CONSTANT:
                for i in range(size if first == 0 else 0):
                    rows[row, i] = constants[row]
            elif code == _FIELD and fields.shape[1] == l.size and len(fields):
                for i in range(size):
                    rows[row, i] = fields[a, np.uintp(first + i)]
            elif code == _FIELD:
                for i in range(size):
                    rows[row, i] = fields[a, 0] if len(fields) else constants[row]
            elif code == _L:
                for i in range(size):
                    rows[row, i] = l[np.uintp(first + i)]  # a signed index would not vectorise
            elif code == _ADD:
                for i in range(size):
                    rows[row, i] = rows[a, i] + rows[b, i]
            elif code == _MULTIPLY:
                for i in range(size):
                    rows[row, i] = rows[a, i] * rows[b, i]
            elif code == _POWER:
                _power(rows[a, :size], rows[b, :size], rows[row, :size])
            elif code == _RECIPROCAL:
                for i in range(size):
                    rows[row, i] = 1.0 / rows[a, i]
            elif code == _EXP:
                exponentials(rows[a, :size], rows[row, :size])
            elif code == _LOG:
                _log(rows[a, :size], rows[row, :size])
            elif code == _LESS:
                for i in range(size):
                    rows[row, i] = rows[a, i] < rows[b, i]
            elif code == _SELECT:
                for i in range(size):
                    one, other = rows[b, i], rows[c, i]  # both, so that the loop vectorises
                    rows[row, i] = one if rows[a, i] else other
            else:
                for i in range(size):
                    rows[row, i] = _trigonometric(code, rows[a, i])
        for formula in range(len(outputs)):
            output = outputs[formula]
            for i in range(size):
                values[formula, np.uintp(first + i)] = rows[output, i]


@helper
def _trigonometric(code: int, x: float) -> float:
    if code == _TANH:
        return math.tanh(x)
    if code == _ATAN:
        return math.atan(x)
    return math.sin(x) if code == _SIN else math.cos(x)


# Each of these applies a vectorised approximation, and then recomputes the values beyond its range.


@helper
def exponentials(x: Floats, values: Floats) -> None:
    out_of_range = 0
    for i in range(x.size):
        values[i] = exp_log.exp(x[i])
        out_of_range += not abs(x[i]) < exp_log.LARGEST_EXPONENT
    for i in range(x.size if out_of_range else 0):
        if not abs(x[i]) < exp_log.LARGEST_EXPONENT:
            values[i] = np.exp(x[i])


@helper
def _log(x: Floats, values: Floats) -> None:
    out_of_range = 0
    for i in range(x.size):
        values[i] = exp_log.log(x[i])
        out_of_range += not exp_log.is_ordinary(x[i])
    for i in range(x.size if out_of_range else 0):
        if not exp_log.is_ordinary(x[i]):
            values[i] = np.log(x[i])


@helper
def _power(base: Floats, exponent: Floats, values: Floats) -> None:
    _log(base, values)
    out_of_range = 0
    for i in range(base.size):
        x = exponent[i] * values[i]
        is_in_range = abs(x) < exp_log.LARGEST_EXPONENT
        values[i] = exp_log.exp(x) if is_in_range else np.nan
        out_of_range += not is_in_range
    for i in range(base.size if out_of_range else 0):
        if np.isnan(values[i]):
            values[i] = base[i] ** exponent[i]
