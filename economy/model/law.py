"""What a solver needs to know of an economy: a drift and two rates.

    f = ∇(potential(l) + landscape(r))      k+ = hiring(l)      k− = firing(l) exp(q |f|)

They are sensed on a lattice of sites: the boxes, or under point sensing the cells. With a sensing
range, G ∗ l takes the place of l in all three.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy
from numpy.typing import ArrayLike

from economy.arrays import Floats, plane
from economy.errors import InputError
from economy.formulas.curves import Curve, Program, as_formula, assemble, exponentials, run
from economy.kernels.compiling import helper, inlined, kernel
from economy.model import equations, law_record
from economy.model.convolution import GAUSSIAN, Convolution, Kernel, convolution_for, smoothed
from economy.model.lattice import UNSTATED, on_each_lattice
from economy.model.parameter_fields import QUITTING, ParameterFields
from economy.scenario import Space

POTENTIAL, HIRING, FIRING = range(3)  # the outputs of a law's program


class LatticeLaw(NamedTuple):
    """A law on one lattice of sites, in the form that the compiled kernels take.

    Attributes
    ----------
    program
        The potential and the two rates, as a list of array operations.
    landscape
        The fixed part of the potential, by row and column. A ring has one row.
    spacing
        The distance between neighbouring sites.
    diffusion, quitting, signed
        As in `Law`.
    convolution
        The weights for nonlocal sensing.
    fields
        The parameters that a change has made regional, by parameter, row and column. It is empty
        for a homogeneous economy.
    """

    program: Program
    landscape: Floats
    spacing: float
    diffusion: float
    quitting: float
    signed: bool
    convolution: Convolution
    fields: Floats = np.empty((0, 0, 0))

    @property
    def blur(self) -> Convolution:
        """The released name of `convolution`."""
        return self.convolution


class Conditions(NamedTuple):
    """The potential, the drift and the rates that an agent meets at each site.

    Attributes
    ----------
    potential
        The drift potential, including any landscape.
    drift
        The drift f. Its first axis holds the components along x and y.
    hiring
        The hiring rate k+.
    firing
        The firing rate k−, including the factor for quitting.
    """

    potential: Floats
    drift: Floats
    hiring: Floats
    firing: Floats


@dataclass(frozen=True, repr=False)
class Law:
    """The drift and the rates of a model, as functions of the employed density l.

    `solve` and `simulate` take a law as `law=`, in place of the scenario's economy and readings.
    `law_of` gives the scenario's own. A law prints as its equations::

        f = ∇(potential(l) + landscape(r))
        k+ = hiring(l)
        k− = firing(l) exp(q |f|)

    Each formula is a number, or a sympy expression in a symbol named l. It may use arithmetic,
    powers, exp, log, tanh, atan, sin, cos, and `Piecewise` with the condition <.

    Parameters
    ----------
    potential
        The potential whose gradient is the drift of the unemployed. In the paper it is the wage.
    hiring
        The rate k+ at which an unemployed agent is hired.
    firing
        The rate k− at which an employed agent is fired, before the factor exp(q |f|).
    diffusion
        The diffusion coefficient D of the unemployed.
    quitting
        The coefficient q, with which a strong drift makes the employed quit.
    signed
        Whether the firing rate has f_x + f_y in the place of |f|.
    landscape
        A fixed part of the potential that depends on position. It is a function of the array x, or
        of the arrays x and y.
    parameters
        The value of each other symbol in the formulas, by name.
    sensing_range
        The standard deviation of the Gaussian kernel through which l is sensed, or 0 for none. A
        solver uses its scenario's, and refuses a law that has another one above 0.
    space
        The domain, as in `scenario.space`. It gives `conditions` its default spacing. A solver
        uses its scenario's.
    _kernel
        For internal use: the shape of the sensing kernel.
    _fields
        For internal use: the parameters that a change has made regional.

    Raises
    ------
    InputError
        If a formula is a string, or `diffusion` or `sensing_range` is negative or not finite.

    Examples
    --------
    With no drift and constant rates, the employed share tends to k+ / (k+ + k−).

    >>> import agglo
    >>> law = agglo.Law(potential=0, hiring=3, firing=1, diffusion=0.1)
    >>> scenario = agglo.load("paper", {"start.kind": "uniform", "run.t_end": 10})
    >>> print(f"{agglo.solve(scenario, law=law).employed_share[-1]:.3f}")
    0.750
    """

    potential: sympy.Expr
    hiring: sympy.Expr
    firing: sympy.Expr
    diffusion: float
    quitting: float = 0.0
    signed: bool = False
    landscape: Callable[..., ArrayLike] | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    sensing_range: float = 0.0
    space: Space | None = field(default=None, compare=False)
    _kernel: Kernel = field(default=GAUSSIAN, kw_only=True)
    _fields: ParameterFields | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("diffusion", "sensing_range"):
            if not 0 <= (value := getattr(self, name)) < math.inf:
                raise InputError(f"{name} must be finite and at least 0, not {value}.")
        for name in ("potential", "hiring", "firing"):
            object.__setattr__(self, name, as_formula(getattr(self, name)))

    def __repr__(self) -> str:
        return law_record.describe(self, self._landscape_on)  # results store this text

    def __str__(self) -> str:
        return equations.as_text(self)

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(str(self))

    def _repr_latex_(self) -> str:
        return equations.as_latex(self)

    def curve(self, formula: sympy.Expr) -> Curve:
        """Make a formula callable, with this law's parameter values.

        Parameters
        ----------
        formula
            A sympy expression in l, such as `law.hiring`.

        Returns
        -------
        Curve
            The formula, which can be called on a number or an array of l.
        """
        return Curve(formula, self.parameters)

    def conditions(self, l: ArrayLike, spacing: float = UNSTATED) -> Conditions:
        """Evaluate the potential, the drift and the rates for an array of l.

        The drift is the central difference of the potential between neighbouring sites.

        Parameters
        ----------
        l
            The employed density by x, or by x and y, with periodic boundaries. A labelled array,
            such as `result.l`, is read by its labels and may also have times and replicas.
        spacing
            The distance between sites. By default it comes from the labels of `l`. Without labels
            it is the box size of the law's `space`, or 1 if the law has none.

        Returns
        -------
        Conditions
            The NumPy arrays `potential`, `drift`, `hiring` and `firing`, laid out as `l` is. The
            drift has an extra first axis, for its components along x and y.

        Raises
        ------
        InputError
            If `l` does not lie on an evenly spaced lattice in one or two dimensions.
        """
        return Conditions(*on_each_lattice(self._conditions, l, spacing, self.space))

    def _conditions(self, l: Floats, spacing: float) -> Conditions:
        sensed = self._sensed(l, spacing).reshape(plane(l.shape))
        law = self.sensing(l.shape, spacing)
        values = sense(sensed, law.landscape, law.fields, law)
        return Conditions(
            values.potential.reshape(l.shape),
            values.drift[-l.ndim :].reshape(l.ndim, *l.shape),
            values.hiring.reshape(l.shape),
            values.firing.reshape(l.shape),
        )

    def sensed(self, l: Floats, spacing: float = UNSTATED) -> Floats:
        """Compute the employed density that agents sense: l convolved with the sensing kernel.

        Parameters
        ----------
        l
            The employed density by x, or by x and y, with periodic boundaries. A labelled array,
            such as `result.l`, is read by its labels and may also have times and replicas.
        spacing
            The distance between sites. By default it comes from the labels of `l`. Without labels
            it is the box size of the law's `space`, or 1 if the law has none.

        Returns
        -------
        numpy.ndarray
            The sensed density, laid out as `l` is. Without a sensing range it equals `l`.

        Raises
        ------
        InputError
            If `l` does not lie on an evenly spaced lattice in one or two dimensions.
        """
        return on_each_lattice(lambda *given: [self._sensed(*given)], l, spacing, self.space)[0]

    def _sensed(self, l: Floats, spacing: float) -> Floats:
        return smoothed(l, self._kernel, self.sensing_range / spacing, l.ndim)

    def _landscape_on(self, shape: tuple[int, ...], spacing: float) -> Floats:
        """The landscape at the centres of a lattice's sites, or 0 if the law has none."""
        values = np.zeros(shape)
        if self.landscape is not None:
            values += np.asarray(self.landscape(*(np.indices(shape) + 0.5) * spacing), float)
        return values

    def sensing(self, shape: tuple[int, ...], spacing: float) -> LatticeLaw:
        """Prepare the law for the solvers' compiled kernels, on one lattice of sites.

        Parameters
        ----------
        shape
            The number of sites along x, or along x and y.
        spacing
            The distance between neighbouring sites.

        Returns
        -------
        LatticeLaw
            The formulas, the landscape and the sensing kernel, as arrays.
        """
        return LatticeLaw(
            self._program,
            self._landscape_on(shape, spacing).reshape(plane(shape)),
            float(spacing),
            float(self.diffusion),
            float(self.quitting),
            bool(self.signed),
            convolution_for(plane(shape), self._kernel, self.sensing_range / spacing),
            (fields := fields_of(self, shape)).reshape(len(fields), *plane(shape)),
        )

    @cached_property
    def _program(self) -> Program:
        return program_for(self, [self.potential, self.hiring, self.firing])

    @cached_property
    def _slope_program(self) -> Program:
        slope = self.curve(self.potential).derivative().formula
        others = [self.potential.diff(sympy.Symbol(name)) for name in field_names(self)]
        return program_for(self, [slope, self.hiring, self.firing, *others])


def field_names(law: Law) -> tuple[str, ...]:
    """The parameters that are regional. `law.parameters` and `law.curve` have their medians."""
    return law._fields.names if law._fields else ()


def fields_of(law: Law, shape: tuple[int, ...], spread: float = 0.0) -> Floats:
    """The regional parameters on a lattice, stacked. `spread` is as for `ParameterFields.on`."""
    return law._fields.on(shape, spread) if law._fields else np.empty((0, *shape))


def program_for(law: Law, formulas: list[sympy.Expr]) -> Program:
    """A program for formulas in the law's parameters, which takes the law's fields."""
    return assemble(formulas, law.parameters, field_names(law))


def turnover(law: Law, l: float) -> float:
    """k+ + k− at this l: the relaxation rate of an agent's employment state."""
    return float(law.curve(law.hiring + law.firing)(l))


def slope_program(law: Law) -> Program:
    """For particles off the lattice: ∂φ/∂l, the two rates, and the slope of φ in each field."""
    return law._slope_program


@inlined
def next_site(index: int, size: int) -> int:
    return index + 1 if index + 1 < size else 0


@inlined
def drift_at(potential: Floats, row: int, column: int, spacing: float) -> tuple[float, float]:
    """f = (potential[u+1] − potential[u−1]) / 2Δs along each axis."""
    rows, columns = potential.shape
    return (
        (potential[next_site(row, rows), column] - potential[row - 1, column]) / (2 * spacing),
        (potential[row, next_site(column, columns)] - potential[row, column - 1]) / (2 * spacing),
    )


@inlined
def quitting_at(q: float, fields: Floats, row: int, column: int) -> float:
    """The q of one site, given the largest."""
    return q * fields[QUITTING, row, column] if len(fields) else q


@inlined
def quitting_factor(f_x: float, f_y: float, q: float, signed: bool) -> float:
    """exp(q |f|), or exp(q (f_x + f_y)): how much the gradient adds to firing (eq. 33)."""
    if q == 0:
        return 1.0
    return math.exp(quitting_exponent(f_x, f_y, q, signed))


@inlined
def quitting_exponent(f_x: float, f_y: float, q: float, signed: bool) -> float:
    return q * (f_x + f_y if signed else math.sqrt(f_x * f_x + f_y * f_y))


@kernel
def sense(l: Floats, landscape: Floats, fields: Floats, law: LatticeLaw) -> Conditions:
    """The conditions for the sensed `l`, on the lattice or on a band of its rows."""
    rows, columns = l.shape
    values, drift = np.empty((3, rows, columns)), np.empty((2, rows, columns))
    run(
        law.program,
        l.ravel(),
        fields.reshape(len(fields), l.size),
        values.reshape(3, rows * columns),
    )
    _add_landscape(values[POTENTIAL], landscape)
    _add_drift(values[POTENTIAL], values[FIRING], fields, law, drift)
    return Conditions(values[POTENTIAL], drift, values[HIRING], values[FIRING])


@helper
def sense_without_drift(
    l: Floats, landscape: Floats, fields: Floats, law: LatticeLaw
) -> Conditions:
    rows, columns = l.shape
    values, drift = np.empty((3, rows, columns)), np.empty((2, 0, 0))
    run(
        law.program,
        l.ravel(),
        fields.reshape(len(fields), l.size),
        values.reshape(3, rows * columns),
    )
    _add_landscape(values[POTENTIAL], landscape)
    if law.convolution.axes.size:
        _add_quitting(values[POTENTIAL], values[FIRING], fields, law)
    elif law.quitting:
        _add_drift(values[POTENTIAL], values[FIRING], fields, law, np.empty((2, rows, columns)))
    return Conditions(values[POTENTIAL], drift, values[HIRING], values[FIRING])


@helper
def _add_landscape(potential: Floats, landscape: Floats) -> None:
    for row in range(len(potential)):
        for column in range(potential.shape[1]):
            potential[row, column] += landscape[row, column]


@helper
def _add_drift(
    potential: Floats, firing: Floats, fields: Floats, law: LatticeLaw, drift: Floats
) -> None:
    for row in range(len(potential)):
        for column in range(potential.shape[1]):
            f_x, f_y = drift_at(potential, row, column, law.spacing)
            drift[0, row, column], drift[1, row, column] = f_x, f_y
            q = quitting_at(law.quitting, fields, row, column)
            firing[row, column] *= quitting_factor(f_x, f_y, q, law.signed)


@helper
def _add_quitting(potential: Floats, firing: Floats, fields: Floats, law: LatticeLaw) -> None:
    """Apply the quitting factor as `_add_drift` does, but vectorised by row for large lattices."""
    rows, columns = potential.shape
    q, signed = law.quitting / (2 * law.spacing), law.signed
    exponents, factors, wrapped = np.empty(columns), np.empty(columns), np.empty(columns + 2)
    for row in range(rows if q else 0):
        before, own, after = potential[row - 1], potential[row], potential[next_site(row, rows)]
        wrapped[0], wrapped[-1], rates = own[-1], own[0], firing[row]
        for j in range(columns):
            wrapped[j + 1] = own[j]
        for j in range(columns):
            exponents[j] = quitting_exponent(
                after[j] - before[j], wrapped[j + 2] - wrapped[j], q, signed
            )
        for j in range(columns if len(fields) else 0):
            exponents[j] *= fields[QUITTING, row, j]
        exponentials(exponents, factors)
        for j in range(columns):
            rates[j] *= factors[j]
