"""The initial conditions, as densities and as whole numbers of particles."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from economy.arrays import Floats, Integers, centres, spread
from economy.errors import InputError
from economy.inputs.blocks import spaced_blocks
from economy.inputs.formula_range import check_formulas
from economy.inputs.loading import ScenarioLike, as_scenario
from economy.inputs.start_file import read_start_file
from economy.limits import MOST_AGENTS, MOST_CELLS, require_memory, require_within
from economy.notes import Note
from economy.scenario import Scenario

if TYPE_CHECKING:
    from economy.model.law import Law

_PLACEMENT, _ROUNDING, _REPLICAS, _TRACKING = range(4)  # independent streams of the one seed


def start_densities(
    scenario: ScenarioLike, cells_per_box: int = 1, law: "Law | None" = None
) -> Floats:
    """Compute the scenario's initial condition as densities.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    cells_per_box
        The number of grid cells along the side of a box. Only a wave or a saved mean field varies
        within a box.
    law
        Rates to use in place of the scenario's, if `start.employed_share` is "stationary".

    Returns
    -------
    numpy.ndarray
        The densities l and n at t = 0, stacked along the first axis. The other axes are the cells
        along x and, in two dimensions, along y.

    Raises
    ------
    InputError
        If the initial condition is invalid or too large, or if one of the scenario's formulas is
        not finite at an l that these agents could reach.
    """
    scenario = as_scenario(scenario)
    densities = _densities(scenario, cells_per_box, law)
    check_formula_range(scenario, densities, law)
    return densities


def mean_density(scenario: Scenario) -> float:
    """The mean of l + n at t = 0, before any rounding to whole agents."""
    if scenario.start.kind == "file":
        return float(start_densities(scenario).sum(axis=0).mean())
    return scenario.start.density


def is_below_one_agent(scenario: Scenario) -> bool:
    """Whether the density is too low for the kind "random", which places whole agents."""
    return scenario.start.density * scenario.space.area < 0.5


def given_start(scenario: Scenario, start: Any, cells_per_box: int = 1) -> Floats:
    """l and n, stacked, from a caller's `start` argument.

    That is a result, of which the last frame of the first replica is taken; or one frame; or l and
    n stacked, by box or by cell. The caller must still call `check_formula_range`.
    """
    from economy.inputs.labelled_start import state_of  # xarray is slow to load

    grids = (scenario.meanfield.cells_per_box, cells_per_box)
    return state_of(start, scenario.space, grids).checked().on_grid(cells_per_box)


def check_formula_range(scenario: Scenario, densities: Floats, law: "Law | None" = None) -> None:
    """Raise `InputError` unless the formulas are valid up to the l of all agents on one site."""
    if law is not None:
        return
    highest = float(densities.sum())
    if scenario.economy.sensing_range:
        highest *= scenario.sensed_peak * scenario.space.area / densities[0].size
    check_formulas(scenario, highest)


def _densities(scenario: Scenario, cells_per_box: int, law: "Law | None") -> Floats:
    space, start = scenario.space, scenario.start
    cells = math.prod(space.boxes) * cells_per_box ** len(space.boxes)
    remedy = "Lower space.boxes or meanfield.cells_per_box."
    require_within(cells, MOST_CELLS, "cells or boxes", 64 * cells, remedy)
    require_memory(64 * cells, "The initial condition", remedy)
    if start.kind == "wave":
        return np.multiply.outer(_uniform(scenario, law), _wave(scenario, cells_per_box))
    if start.kind == "file":
        return read_start_file(scenario).on_grid(cells_per_box)
    if start.kind == "random":
        boxes = _scatter_agents(scenario, law) / space.box_area
    elif start.kind == "blocks":
        boxes = np.multiply.outer(_uniform(scenario, law), _blocks(scenario))
    else:
        boxes = np.multiply.outer(_uniform(scenario, law), np.ones(space.boxes))
    return spread(boxes, cells_per_box, len(space.boxes))


def start_counts(scenario: ScenarioLike, law: "Law | None" = None) -> Integers:
    """Compute the initial number of employed and of unemployed particles in each box.

    Each count is the density times the area of a box times `particles.scale`, rounded by the
    largest remainder method. The totals are then correct to the nearest particle. Ties are broken
    at random, from `run.seed`. Every replica begins with these counts.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    law
        Rates to use in place of the scenario's, if `start.employed_share` is "stationary".

    Returns
    -------
    numpy.ndarray
        Integers with the shape (2, x) or (2, x, y): first the employed, then the unemployed.

    Raises
    ------
    InputError
        If the initial condition is invalid or too large, or rounds to no particle.

    Examples
    --------
    >>> import agglo
    >>> employed, unemployed = agglo.start_counts("paper")
    >>> print(employed.shape, employed.sum(), unemployed.sum())
    (10, 10) 250 250
    """
    scenario = as_scenario(scenario)
    return rounded(scenario, start_densities(scenario, law=law))


def counted_start(scenario: Scenario) -> Floats:
    """The densities that the particles begin with."""
    return start_counts(scenario) / particles_per_density(scenario)


def rounded(scenario: Scenario, densities: Floats) -> Integers:
    wanted = densities * particles_per_density(scenario)
    total = _whole_count(wanted.sum(), "particles", "the density or particles.scale")
    employed = math.floor(wanted[0].sum() + 0.5)
    random = _stream(scenario, _ROUNDING)
    return np.stack(
        [
            _largest_remainder(wanted[0], employed, random),
            _largest_remainder(wanted[1], total - employed, random),
        ]
    )


def rounding_note(scenario: Scenario, counts: Integers, wanted: Floats) -> Note | None:
    """A note if rounding to whole particles changes the initial condition noticeably."""
    change = np.abs(counts / particles_per_density(scenario) - wanted).max()
    # A faint wave is lost to rounding long before the densities are.
    noticeable = min(0.02 * wanted.max(), 0.1 * np.ptp(wanted.sum(axis=0)) or math.inf)
    if change <= max(noticeable, 1e-9 * wanted.max()):
        return None
    return Note(
        "Rounding the initial condition to whole particles changes a box's density by up to "
        f"{change:.2g}. Raise particles.scale to reduce this.",
        "accuracy.rounded-start",
        change=change,
    )


def particles_per_density(scenario: Scenario) -> float:
    """How many particles in a box make a density of 1."""
    return scenario.particles.scale * scenario.space.box_area


def replica_stream(scenario: Scenario, replica: int) -> np.random.Generator:
    """A replica's random number generator. It does not depend on the number of replicas."""
    return _stream(scenario, _REPLICAS, replica)


def tracking_stream(scenario: Scenario, replica: int) -> np.random.Generator:
    """The random numbers for tracking, which must take none from the replica's own stream."""
    return _stream(scenario, _TRACKING, replica)


def _stream(scenario: Scenario, *key: int) -> np.random.Generator:
    seed = np.random.SeedSequence(scenario.run.seed, spawn_key=key)
    return np.random.Generator(np.random.SFC64(seed))


def _uniform(scenario: Scenario, law: "Law | None") -> Floats:
    share = _employed_share(scenario, law)
    return scenario.start.density * np.array([share, 1 - share])


def _employed_share(scenario: Scenario, law: "Law | None") -> float:
    start = scenario.start
    if start.employed_share != "stationary":
        return start.employed_share
    # Imported here: sympy and numba are slow to load, and a given share needs neither.
    from economy.model.balance import Balance
    from economy.model.no_employment import is_absorbing
    from economy.model.schweitzer import law_of

    law = law or law_of(scenario.without_changes())  # so that a baseline begins alike
    shares = (Balance(law).employment(start.density) / start.density).tolist()
    if not shares and is_absorbing(law):
        return 0.0
    if len(shares) != 1:
        listed = f", with shares {', '.join(f'{share:.10g}' for share in shares)}" if shares else ""
        raise InputError(
            f'start.employed_share is "stationary", but this economy has {len(shares)} '
            f"homogeneous steady states at density {start.density:g}{listed}. "
            "Give the share as a number."
        )
    return shares[0]


def _wave(scenario: Scenario, cells_per_box: int) -> Floats:
    space, start = scenario.space, scenario.start
    positions = np.meshgrid(*centres(space.boxes, space.box_size, cells_per_box), indexing="ij")
    axes = list(zip(start.mode, positions, space.boxes, strict=False))
    periods = sum(mode * x / (boxes * space.box_size) for mode, x, boxes in axes)
    wave = np.cos(2 * np.pi * periods)
    aliased = any(2 * abs(mode) > boxes * cells_per_box for mode, _, boxes in axes)
    if aliased or np.ptp(wave) < 1e-6:
        sites = "boxes" if cells_per_box == 1 else "cells"
        raise InputError(
            f"start.mode = {list(start.mode)} is too short a wave for "
            f"{' x '.join(map(str, wave.shape))} {sites}. A period must span more than two {sites}."
        )
    return 1 + start.amplitude * wave


def _blocks(scenario: Scenario) -> Floats:
    boxes, count, side = scenario.space.boxes, scenario.start.blocks, scenario.start.block_side
    wanted = count * math.prod(min(side, along) for along in boxes)
    if wanted <= math.prod(boxes) and side <= max(boxes):
        covered = spaced_blocks(boxes, count, side)
        if covered.sum() == wanted:
            return covered / covered.mean()
    raise InputError(
        f"{count} blocks of side {side} overlap on {' x '.join(map(str, boxes))} boxes. "
        "Lower start.blocks or start.block_side."
    )


def _scatter_agents(scenario: Scenario, law: "Law | None") -> Integers:
    """Place whole agents at random, so that the densities do not depend on `particles.scale`."""
    boxes = scenario.space.boxes
    if is_below_one_agent(scenario):
        raise InputError(
            "A random initial condition places whole agents, and at start.density = "
            f"{scenario.start.density:g} their number rounds to 0. Raise the density, or set "
            'start.kind to "uniform" or "wave".'
        )
    agents = _whole_count(scenario.start.density * scenario.space.area, "agents", "start.density")
    employed = math.floor(agents * _employed_share(scenario, law) + 0.5)
    anywhere = np.full(math.prod(boxes), 1 / math.prod(boxes))
    counts = _stream(scenario, _PLACEMENT).multinomial([employed, agents - employed], anywhere)
    return counts.reshape(2, *boxes)


def _whole_count(wanted: float, what: str, remedy: str) -> int:
    if wanted < 0.5:
        raise InputError(
            f"The initial condition has {wanted:.3g} {what}, which rounds to 0. Raise {remedy}."
        )
    require_within(wanted, MOST_AGENTS, what, 80 * wanted, f"Lower {remedy}.")
    return math.floor(wanted + 0.5)


def _largest_remainder(wanted: Floats, total: int, random: np.random.Generator) -> Integers:
    """Round down, then up where the remainder is largest until `total` is reached."""
    counts = np.floor(wanted).astype(np.int64).ravel()
    remainder = wanted.ravel() - counts
    tie_breakers, missing = random.random(counts.size), total - counts.sum()
    if missing:
        counts[np.lexsort((tie_breakers, -remainder))[:missing]] += 1  # ties are random
    return counts.reshape(wanted.shape)
