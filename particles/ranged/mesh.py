"""The particle-mesh method for G ∗ l: deposit on a mesh, convolve, and interpolate.

Deposition and interpolation use cubic B-splines, whose variance is subtracted from that of the
kernel. Positions are in units of the mesh spacing, and node j lies at j + 1/2.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from economy import Scenario
from economy.arrays import Floats, plane
from economy.kernels.compiling import helper, kernel
from economy.model.convolution import Convolution, convolution_for, convolve
from economy.model.sensing import kernel_of
from particles.rate_table import as_index

MARGIN = 2  # nodes that are copied across the periodic boundary, on each side
SPLINE_VARIANCE = 1 / 3


class Mesh(NamedTuple):
    rows: int
    columns: int
    per_box: int  # nodes along a box's side
    spacing: float
    density: float  # of one particle on one node
    convolution: Convolution


def nodes_per_box(scenario: Scenario) -> int:
    per_range, width = kernel_of(scenario).nodes_per_range, scenario.economy.sensing_range
    return math.ceil(min(per_range * scenario.space.box_size / width, 1e18))


def make_mesh(scenario: Scenario, per_box: int) -> Mesh:
    space, spacing = scenario.space, scenario.space.box_size / per_box
    shape = plane(tuple(boxes * per_box for boxes in space.boxes))
    width = math.sqrt((scenario.economy.sensing_range / spacing) ** 2 - 2 * SPLINE_VARIANCE)
    density = 1 / (scenario.particles.scale * spacing ** len(space.boxes))
    return Mesh(
        *shape, per_box, spacing, density, convolution_for(shape, kernel_of(scenario), width)
    )


@kernel
def sensed_field(mesh: Mesh, places: Floats, kinds: NDArray[np.bool_], kind: bool) -> Floats:
    """What `interpolate` turns into G ∗ the density of the particles of one kind."""
    field = np.zeros((mesh.rows + 2 * MARGIN, mesh.columns + 2 * MARGIN))
    _deposit(mesh, places, kinds, kind, field)
    nodes = np.zeros((mesh.rows, mesh.columns))
    columns = (np.arange(field.shape[1]) - MARGIN) % mesh.columns
    for i in range(len(field)):
        row = nodes[(i - MARGIN) % mesh.rows]
        for j in range(columns.size):
            row[columns[j]] += field[i, j] * mesh.density
    nodes = convolve(nodes, mesh.convolution)
    for i in range(len(field)):
        row = nodes[(i - MARGIN) % mesh.rows]
        for j in range(columns.size):
            field[i, j] = row[columns[j]]
    return field


@helper(allocates=False)
def _deposit(
    mesh: Mesh, places: Floats, kinds: NDArray[np.bool_], kind: bool, field: Floats
) -> None:
    for particle in range(kinds.size):
        if kinds[particle] == kind:
            j, (a, b, c, d), _ = _spline(places[particle, 1])
            i, shares, _ = _spline(places[particle, 0])
            for row in range(4 if mesh.rows > 1 else 1):
                share, into = shares[row] if mesh.rows > 1 else 1.0, as_index(i + row)
                field[into, as_index(j)] += share * a
                field[into, as_index(j + 1)] += share * b
                field[into, as_index(j + 2)] += share * c
                field[into, as_index(j + 3)] += share * d


@helper(allocates=False)
def interpolate(mesh: Mesh, field: Floats, places: Floats, out: Floats) -> None:
    """Fill the three rows of `out` with the field's value, and its gradient along each axis."""
    per_length = 1 / mesh.spacing
    for particle in range(len(places)):
        j, along, along_slopes = _spline(places[particle, 1])
        if mesh.rows > 1:
            i, shares, slopes = _spline(places[particle, 0])
            a, b, c, d = (
                _row(field, i, j),
                _row(field, i + 1, j),
                _row(field, i + 2, j),
                _row(field, i + 3, j),
            )
            mixed = _mix(shares, a, b, c, d)
            across = _dot(along, _mix(slopes, a, b, c, d))
        else:
            mixed, across = _row(field, 0, j), 0.0
        out[0, particle] = _dot(along, mixed)
        out[1, particle] = across * per_length
        out[2, particle] = _dot(along_slopes, mixed) * per_length


Four = tuple[float, float, float, float]


@helper
def _spline(place: float) -> tuple[int, Four, Four]:
    """The first of four nodes, counted with the margin, their weights and the weights' slopes."""
    first = int(place + 0.5)
    t = place + 0.5 - first
    u = 1 - t
    weights = (
        u * u * u * (1 / 6),
        2 / 3 - t * t * (1 - t / 2),
        2 / 3 - u * u * (1 - u / 2),
        t * t * t * (1 / 6),
    )
    return first, weights, (-u * u / 2, t * (1.5 * t - 2), u * (2 - 1.5 * u), t * t / 2)


@helper
def _row(field: Floats, i: int, j: int) -> Four:
    row = as_index(i)
    return (
        field[row, as_index(j)],
        field[row, as_index(j + 1)],
        field[row, as_index(j + 2)],
        field[row, as_index(j + 3)],
    )


@helper
def _dot(a: Four, b: Four) -> float:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])


@helper
def _mix(shares: Four, a: Four, b: Four, c: Four, d: Four) -> Four:
    return (
        _dot(shares, (a[0], b[0], c[0], d[0])),
        _dot(shares, (a[1], b[1], c[1], d[1])),
        _dot(shares, (a[2], b[2], c[2], d[2])),
        _dot(shares, (a[3], b[3], c[3], d[3])),
    )
