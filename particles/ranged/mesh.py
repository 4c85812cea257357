"""The particle-mesh method for G ∗ l: deposit on a mesh, convolve, and interpolate.

Deposition and interpolation use cubic B-splines, whose variance is subtracted from that of the
kernel. Positions are in units of the mesh spacing, and node j lies at j + 1/2.

A deposit holds whole numbers, so it is the same in whatever order particles are added and removed.
It can therefore follow each hiring and firing, and a resumed run is still bit-identical.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from economy import Scenario
from economy.arrays import Floats, Integers, plane
from economy.kernels.compiling import helper, inlined, kernel
from economy.kernels.memory import on_stack
from economy.model.convolution import Convolution, convolution_for, convolve
from economy.model.sensing import kernel_of
from particles.rate_table import as_index

MARGIN = 2  # nodes that are copied across the periodic boundary, on each side
SPLINE_VARIANCE = 1 / 3
_WHOLE = 2**32  # a particle's weight in a deposit
_LANES = 64  # particles that are interpolated together
_BUFFER = 4 * _LANES
_NEAR = 4 * _BUFFER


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
def sensed_field(mesh: Mesh, places: Floats, chosen: NDArray[np.bool_]) -> Floats:
    """What `interpolate` turns into G ∗ the density of the `chosen` particles."""
    return smoothed(mesh, deposited(mesh, places, chosen))


@helper
def deposited(mesh: Mesh, places: Floats, chosen: NDArray[np.bool_]) -> Integers:
    """The `chosen` particles on the mesh and its margin, in units of 1 / `_WHOLE`."""
    deposit = np.zeros((mesh.rows + 2 * MARGIN, mesh.columns + 2 * MARGIN), np.int64)
    for particle in range(chosen.size):
        if chosen[particle]:
            add_particle(mesh, deposit, places[particle, 0], places[particle, 1], 1.0)
    return deposit


@helper
def roughly_deposited(mesh: Mesh, places: Floats, chosen: NDArray[np.bool_]) -> Integers:
    """As `deposited`, but with each particle on its nearest node."""
    deposit = np.zeros((mesh.rows + 2 * MARGIN, mesh.columns + 2 * MARGIN), np.int64)
    for particle in range(chosen.size):
        i, j = int(places[particle, 0]) + MARGIN, int(places[particle, 1]) + MARGIN
        deposit[as_index(i), as_index(j)] += _WHOLE * chosen[particle]
    return deposit


@inlined
def add_particle(mesh: Mesh, deposit: Integers, x: float, y: float, sign: float) -> None:
    """Add a particle or, with a `sign` of −1, remove exactly what it added."""
    (i, shares, _), (j, along, _) = _spline(x), _spline(y)
    for row in range(4 if mesh.rows > 1 else 1):
        share = sign * _WHOLE * (shares[row] if mesh.rows > 1 else 1.0)
        for column in range(4):
            deposit[as_index(i + row), as_index(j + column)] += int(share * along[column])


@helper
def smoothed(mesh: Mesh, deposit: Integers) -> Floats:
    """Fold a deposit's margin into the mesh, convolve it with G, and give it a margin again."""
    nodes, field = np.zeros((mesh.rows, mesh.columns)), np.empty(deposit.shape)
    scale = mesh.density / _WHOLE
    for i in range(len(field)):
        row, given = nodes[(i - MARGIN) % mesh.rows], deposit[i]
        for j in range(mesh.columns):
            row[j] += given[as_index(j + MARGIN)] * scale
        for j in range(1, MARGIN + 1):
            row[-j % mesh.columns] += given[MARGIN - j] * scale
            row[(j - 1) % mesh.columns] += given[j - 1 - MARGIN] * scale
    nodes = convolve(nodes, mesh.convolution)
    for i in range(len(field)):
        row, padded = nodes[(i - MARGIN) % mesh.rows], field[i]
        for j in range(mesh.columns):
            padded[as_index(j + MARGIN)] = row[j]
        for j in range(1, MARGIN + 1):
            padded[MARGIN - j] = row[-j % mesh.columns]
            padded[j - 1 - MARGIN] = row[(j - 1) % mesh.columns]
    return field


@helper(allocates=False)
def interpolate(mesh: Mesh, field: Floats, places: Floats, out: Floats) -> None:
    """Fill the three rows of `out` with the field's value, and its gradient along each axis."""
    per_length = 1 / mesh.spacing
    if mesh.rows == 1:
        for particle in range(len(places)):
            j, along, along_slopes = _spline(places[particle, 1])
            nodes = _four(field[0], j)
            out[0, particle], out[1, particle] = _dot(along, nodes), 0.0
            out[2, particle] = _dot(along_slopes, nodes) * per_length
        return
    # Each particle's 4 × 4 nodes are first copied into four buffers, so that the arithmetic
    # vectorises. The processor's own gather instructions take three times as long.
    near = on_stack(np.float64, _NEAR)
    xs, ys = on_stack(np.float64, _LANES), on_stack(np.float64, _LANES)
    for low in range(0, len(places), _LANES):
        count = min(_LANES, len(places) - low)
        for lane in range(count):
            xs[lane], ys[lane] = places[as_index(low + lane), 0], places[as_index(low + lane), 1]
        for lane in range(count):
            i, j = as_index(xs[lane] + 0.5), as_index(ys[lane] + 0.5)
            for row in range(4):
                for column in range(4):
                    node = field[i + as_index(row), j + as_index(column)]
                    near[row * _BUFFER + 4 * lane + column] = node
        for lane in range(count):
            (_, shares, slopes), (_, along, along_slopes) = _spline(xs[lane]), _spline(ys[lane])
            a, b = _four(near, 4 * lane), _four(near, 4 * lane + _BUFFER)
            c, d = _four(near, 4 * lane + 2 * _BUFFER), _four(near, 4 * lane + 3 * _BUFFER)
            mixed, particle = _mix(shares, a, b, c, d), as_index(low + lane)
            out[0, particle] = _dot(along, mixed)
            out[1, particle] = _dot(along, _mix(slopes, a, b, c, d)) * per_length
            out[2, particle] = _dot(along_slopes, mixed) * per_length


Four = tuple[float, float, float, float]


@inlined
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


@inlined
def _four(values: Floats, first: int) -> Four:
    return (
        values[as_index(first)],
        values[as_index(first + 1)],
        values[as_index(first + 2)],
        values[as_index(first + 3)],
    )


@inlined
def _dot(a: Four, b: Four) -> float:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])


@inlined
def _mix(shares: Four, a: Four, b: Four, c: Four, d: Four) -> Four:
    return (
        _dot(shares, (a[0], b[0], c[0], d[0])),
        _dot(shares, (a[1], b[1], c[1], d[1])),
        _dot(shares, (a[2], b[2], c[2], d[2])),
        _dot(shares, (a[3], b[3], c[3], d[3])),
    )
