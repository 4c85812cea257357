"""The law at a particle's own position: f = potential′(G ∗ l) ∇(G ∗ l), and the two rates.

An employed particle senses itself, so the wage is one field for all particles. Its own contribution
has no slope at its centre, so that does not make it quit, and falls as 1 / scale.

Regional parameters are interpolated from the same mesh, and their gradients add to the drift.
"""

from typing import NamedTuple

import numpy as np

from economy import Law, Scenario
from economy.arrays import Floats
from economy.formulas.curves import Program, exponentials, run
from economy.kernels.compiling import helper, inlined, kernel
from economy.model.balance import kink_of
from economy.model.law import FIRING, HIRING, fields_of, quitting_exponent, slope_program
from economy.model.parameter_fields import QUITTING
from particles.ranged.law_table import EMPTY_TABLE, LawTable, look_up, tabulate
from particles.ranged.mesh import (
    MARGIN,
    SPLINE_VARIANCE,
    Mesh,
    interpolate,
    make_mesh,
    nodes_per_box,
)

# The rows of what `conditions_at` returns, besides HIRING and FIRING.
SLOPE, SENSED, F_X, F_Y = 0, 3, 4, 5
_LANDSCAPE_NODES = 8  # along a box's side, at the least
_TABULATED = 128  # the law's table reaches this many times the mean density
_MOST_TIMES_DENSITY = 50  # for `small_l`, since a law with no wage has no kink to go by


class MeshFields(NamedTuple):
    """The regional parameters."""

    nodes: Floats  # by parameter, on the mesh
    first: int  # the first that varies, since the first of all is q, which seldom does


class MeshRules(NamedTuple):
    mesh: Mesh
    program: Program  # potential′, hiring and firing
    table: LawTable  # of the program; empty if there are regional parameters
    landscape: Floats  # on the mesh, or empty
    width: float
    grain: float  # what one particle adds to the sensed l
    small_l: float  # in the model's unit of density
    diffusion: float
    quitting: float
    signed: bool
    fineness: float  # each step is divided by this, to measure its error
    fields: MeshFields | None


def make_mesh_rules(scenario: Scenario, law: Law, fineness: float) -> MeshRules:
    per_box = max(nodes_per_box(scenario), _LANDSCAPE_NODES if law.landscape else 1)
    mesh, landscape = make_mesh(scenario, per_box), np.empty((0, 0))
    nodes, fields = tuple(boxes * per_box for boxes in scenario.space.boxes), None
    if len(values := fields_of(law, nodes, SPLINE_VARIANCE * mesh.spacing**2)):
        values = values.reshape(-1, mesh.rows, mesh.columns)
        padded = np.array([np.pad(field, MARGIN, "wrap") for field in values], order="C")
        fields = MeshFields(padded, int((values[QUITTING] == 1).all()))
    if law.landscape:
        landscape = np.pad(law.sensing(nodes, mesh.spacing).landscape, MARGIN, "wrap")
    program, grain = slope_program(law), scenario.sensed_peak / scenario.particles.scale
    highest = _TABULATED * max(grain, scenario.start.density)
    return MeshRules(
        mesh,
        program,
        EMPTY_TABLE if fields else tabulate(program, grain, highest),
        landscape,
        float(law.sensing_range),
        grain,
        min(kink_of(law), _MOST_TIMES_DENSITY * scenario.start.density),
        float(law.diffusion),
        float(law.quitting),
        bool(law.signed),
        float(fineness),
        fields,
    )


@kernel
def conditions_at(rules: MeshRules, field: Floats, places: Floats, increment: float) -> Floats:
    """The rates, the sensed l and the drift at each place, with `increment` added to the sensed l.

    A rate that is negative or not finite is returned as NaN.
    """
    conditions = np.empty((6, len(places)))
    hiring, firing = conditions[HIRING], conditions[FIRING]
    sensed, f_x, f_y = conditions[SENSED], conditions[F_X], conditions[F_Y]
    interpolate(rules.mesh, field, places, conditions[SENSED:])
    for i in range(sensed.size):
        sensed[i] += increment
    local = _apply_law(rules.fields, rules, places, conditions)
    if rules.landscape.size:
        fixed = np.empty((3, len(places)))
        interpolate(rules.mesh, rules.landscape, places, fixed)
        for i in range(sensed.size):
            f_x[i], f_y[i] = f_x[i] + fixed[1, i], f_y[i] + fixed[2, i]
    if rules.quitting:
        exponents, factors = np.empty(sensed.size), np.empty(sensed.size)
        for i in range(sensed.size):
            exponents[i] = quitting_exponent(f_x[i], f_y[i], rules.quitting, rules.signed)
        for i in range(sensed.size if len(local) else 0):
            exponents[i] *= local[QUITTING, i]
        exponentials(exponents, factors)
        for i in range(sensed.size):
            firing[i] *= factors[i]
    for i in range(sensed.size):
        is_rate = (hiring[i] >= 0) & (firing[i] >= 0) & (hiring[i] + firing[i] < np.inf)
        hiring[i], firing[i] = (hiring[i], firing[i]) if is_rate else (np.nan, np.nan)
    return conditions


@helper
def _apply_law(
    fields: MeshFields | None, rules: MeshRules, places: Floats, conditions: Floats
) -> Floats:
    """Fill in the rates, and turn ∇l into the drift. Returns the regional parameters by place."""
    slope, sensed = conditions[SLOPE], conditions[SENSED]
    f_x, f_y = conditions[F_X], conditions[F_Y]
    if fields is None:
        look_up(rules.table, rules.program, sensed, conditions[:SENSED])
        for i in range(sensed.size):
            f_x[i], f_y[i] = slope[i] * f_x[i], slope[i] * f_y[i]
        return np.empty((0, 0))

    count = len(fields.nodes)
    local, interpolated = np.ones((count, sensed.size)), np.empty((count, 3, sensed.size))
    for field in range(fields.first, count):
        interpolate(rules.mesh, fields.nodes[field], places, interpolated[field])
        for i in range(sensed.size):
            local[field, i] = interpolated[field, 0, i]
    values = np.empty((SENSED + count, sensed.size))
    run(rules.program, sensed, local, values)
    for row in range(SENSED):
        for i in range(sensed.size):
            conditions[row, i] = values[row, i]
    for i in range(sensed.size):
        f_x[i], f_y[i] = slope[i] * f_x[i], slope[i] * f_y[i]
    for field in range(fields.first, count):
        for i in range(sensed.size):
            f_x[i] += values[SENSED + field, i] * interpolated[field, 1, i]
            f_y[i] += values[SENSED + field, i] * interpolated[field, 2, i]
    return local


@inlined
def wrapped(place: float, nodes: int) -> float:
    """Wrap any value, even one that is not finite, into the interval [0, `nodes`)."""
    if 0 <= place < nodes:
        return place
    place %= nodes
    return place if 0 <= place < nodes else 0.0
