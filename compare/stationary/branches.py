"""Follow a branch of steady states in one parameter, and tabulate it."""

import itertools
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from compare.observables.families import family_in
from compare.stationary.branch_points import (
    FEW_UNKNOWNS,
    Point,
    is_stable_between,
    point_at,
    points_along,
)
from compare.stationary.coefficients import Coefficients
from compare.stationary.continuation import LOOP, BranchEnd, Continuation, Node
from compare.stationary.newton import StationaryState
from compare.theory.homogeneous_stability import fastest_growth
from compare.theory.uniform_states import homogeneous_states, vary
from economy import Scenario, notes_of
from economy.arrays import Floats
from economy.display import marked
from economy.inputs.loading import ScenarioLike, as_homogeneous
from economy.model.balance import Local
from economy.model.replaced_wage import replaced_wage_notes
from economy.notes import Note, Notes, note_data
from economy.running.progress import Progress, in_parts

_UNIFORM_SAMPLES, _MOST_ADDED_SAMPLES = 121, 1400
_MOST_EXTRA = 10  # this many points that resolve a narrow feature count as one against the limits
EVENTS = {
    "fold": "fold",
    "corner": "corner",
    "branch point": "branch_point",
    "oscillation": "oscillation",
}


class Limits(NamedTuple):
    """The most points in each direction, and the most consecutive points that are not stable."""

    points: int
    unstable: int


class Branch(NamedTuple):
    points: list[Point]
    ends: list[str]  # the reason for each end


@marked("branch")
def follow_branch(
    state: StationaryState,
    low: float,
    high: float,
    key: str = "start.density",
    most_points: int = 150,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Follow the branch through a steady state, by pseudo-arclength continuation.

    The branch is followed in both directions and through folds. Its stability is analysed at each
    point, and bifurcations are located. To follow the branches that cross it, use
    `bifurcation_diagram`.

    Parameters
    ----------
    state
        A steady state, from `stationary_state` or `find_states`.
    low, high
        The range of the parameter. It must contain the state's own value.
    key
        The parameter to vary: `start.density`, `space.box_size`, or any real-valued key under
        `economy` that the model uses.
    most_points
        The most points in each direction. A point that is added to resolve a narrow feature counts
        as a tenth.
    progress
        A function that is called with the fraction done.

    Returns
    -------
    xarray.Dataset
        All variables have the dimension `point`, in order along the branch. `parameter` is the
        value of `key`. The state is described by `highest_l` and `lowest_l` over the boxes,
        `employed_share` and the pattern's `family`. `stability`, `growth_rate`, `growth_error` and
        `residual` are as for `stationary_state`. `lasts_to_next` is true where the branch is stable
        or neutral up to the next point.

        Four boolean variables mark special points. At a `fold` the branch turns back smoothly. At a
        `corner` it turns back or changes stability on a kink of the model. At a `branch_point` a
        real eigenvalue crosses 0, and at an `oscillation`, a Hopf bifurcation, a complex pair
        crosses the imaginary axis.

        The attribute `ends` gives the reason for each end of the branch, `resolution` the largest
        gap in the parameter between two points, and `notes` the caveats.

    Raises
    ------
    InputError
        If `key` cannot be varied, the range is invalid, or the scenario has a sensing range.

    Examples
    --------
    >>> import agglo
    >>> scenario = agglo.load("centres", {"space.boxes": 5, "economy.q": 0, "run.t_end": 60})
    >>> state = agglo.stationary_state(agglo.solve(scenario, check_grid=False))
    >>> branch = agglo.follow_branch(state, 10, 20)
    >>> print("a fold at density", branch.parameter[branch.fold].values.round(1))
    a fold at density [10.8]
    """
    problem = Continuation(state.scenario, state.cells, key, low, high)
    table = as_table(follow_both_ways(problem, Limits(most_points, most_points), progress), key)
    if not replaced_wage_notes(state.scenario, state.sites[0]):  # else it has the note
        notes = [*notes_of(table), *replaced_wage_notes(state.scenario, table.lowest_l)]
        table.attrs.update(notes=list(map(str, notes)), note_data=note_data(notes))
    return table


def follow_both_ways(
    problem: Continuation, limits: Limits, progress: Progress | None = None
) -> Branch:
    middle = point_at(problem, Node(problem.begin, 0 * problem.begin))
    halves: list[Branch] = []
    for direction, report in zip((-1, 1), in_parts(progress, [1, 1]), strict=True):
        report(0.0)
        try:
            if halves and halves[0].ends == [LOOP]:
                raise BranchEnd(LOOP)
            first = middle._replace(node=problem.first_node(direction))
            halves.append(
                follow_one_way(problem, first, problem.nodes_from(first.node), limits, report)
            )
        except BranchEnd as end:
            halves.append(Branch([], [str(end)]))
        report(1.0)
    return Branch(
        [*halves[0].points[::-1], middle, *halves[1].points], halves[0].ends + halves[1].ends
    )


def follow_one_way(
    problem: Continuation,
    first: Point,
    nodes: Iterator[Node],
    limits: Limits,
    report: Progress = lambda _: None,
) -> Branch:
    """The points after `first`, and the reason why they end."""
    points, count, unstable = [], 0.0, 0.0
    try:
        for point in points_along(problem, first, nodes):
            points.append(point)
            weight = 1 / _MOST_EXTRA if point.is_extra else 1
            count, unstable = count + weight, 0 if point.is_stable else unstable + weight
            report(min(count / limits.points, 1))
            is_long, is_stuck = count >= limits.points, unstable >= limits.unstable
            if (is_long or is_stuck) and point.node.x[-1] not in problem.edges:
                most = f"{limits.unstable} unstable points in a row"
                most = f"{limits.points} points" if is_long else most
                return Branch(points, [Note(f"the limit of {most}", "run.point-limit")])
    except BranchEnd as end:
        return Branch(points, [str(end)])
    raise AssertionError("The continuation must end with a BranchEnd.")


def as_table(branch: Branch, key: str) -> xr.Dataset:
    points, states = branch.points, [point.state for point in branch.points]
    columns = {
        "parameter": [point.node.x[-1] for point in points],
        "highest_l": [state.boxes[0].max() for state in states],
        "lowest_l": [state.boxes[0].min() for state in states],
        "employed_share": [state.employed_share for state in states],
        "growth_rate": [state.growth_rate for state in states],
        "stability": [state.stability for state in states],
        "residual": [state.residual for state in states],
        "fold": [point.event == "fold" for point in points],
        "growth_error": [state.growth_error for state in states],
        **{name: [point.event == event for point in points] for event, name in EVENTS.items()},
        "family": [family_in(state.scenario, state.sites[0]) for state in states],
        "lasts_to_next": [*itertools.starmap(is_stable_between, itertools.pairwise(points)), False],
    }
    # At a bifurcation a rate of 0 is expected, so the notes of those points are dropped.
    notes = dict.fromkeys(note for point in points if not point.event for note in point.state.notes)
    gap = float(abs(np.diff(columns["parameter"])).max(initial=0))
    caveats = _resolution_notes(points, key, gap)
    return xr.Dataset(
        {name: ("point", column) for name, column in columns.items()},
        attrs={
            "key": key,
            "ends": list(map(str, branch.ends)),  # plain text, which NetCDF can hold
            "notes": list(map(str, [*notes, *caveats])),
            "note_data": note_data([*notes, *caveats, *branch.ends]),
            "resolution": gap,
            "resolution_notes": list(map(str, caveats)),
        },
    )


def _resolution_notes(points: list[Point], key: str, gap: float) -> list[Note]:
    """Notes on where a narrow range of different stability may have been missed."""
    notes = Notes()
    if places := [point.node.x[-1] for point in points if not point.is_resolved]:
        where = " to ".join(dict.fromkeys(f"{pick(places):.6g}" for pick in (min, max)))
        notes.add(
            f"Near {key} = {where}, the coefficients or the eigenvalues change faster than the "
            f"steps could resolve. The points are up to {gap:.2g} apart, so a narrower range of "
            "different stability may have been missed. To check, follow a shorter range there.",
            "accuracy.unresolved-branch",
            gap=gap,
        )
    states = [point.state for point in points]
    if any(state.perturbation for state in states):
        cause = Note("Stability was tested with sample perturbations", "accuracy.sampled-stability")
    elif any(state.eigenvalues.size < min(state.cells.size, FEW_UNKNOWNS) - 1 for state in states):
        cause = Note("Only the leading eigenvalues were computed", "accuracy.leading-eigenvalues")
    else:
        return notes
    text = (
        f"{cause}, at points up to {gap:.2g} apart in {key}. A range of different stability "
        "between two points is unlikely, but is not ruled out."
    )
    return [*notes, Note(text, cause.code, gap=gap)]


def branch_summary(branch: xr.Dataset) -> dict[str, Any]:
    ends = zip(branch.parameter.to_numpy()[[0, -1]].tolist(), branch.ends, strict=True)
    return {
        "key": branch.key,
        "points": branch.sizes["point"],
        "resolution": float(abs(np.diff(branch.parameter)).max(initial=0)),
        **{
            f"{name}s": branch.parameter[branch[name]].to_numpy().tolist()
            for name in EVENTS.values()
        },
        "ends": [{"parameter": value, "reason": reason} for value, reason in ends],
    }


@marked("uniform_branches")
def uniform_branches(
    scenario: ScenarioLike, low: float, high: float, key: str = "start.density"
) -> xr.Dataset:
    """Tabulate the homogeneous steady states and their stability over a range of one parameter.

    The parameter takes 121 evenly spaced values, and more near folds and where the model's
    coefficients change quickly. Stability is as for `uniform_states`, under the scenario's sensing.
    `plot` draws the result alone, or beside a branch from `follow_branch`.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    low, high
        The range of the parameter.
    key
        The parameter to vary: `start.density`, `space.box_size`, or any real-valued key under
        `economy` that the model uses.

    Returns
    -------
    xarray.Dataset
        `parameter`, `l`, `growth_rate` and `stability`, with the dimension `point`. There is one
        point for each state at each value of the parameter.

    Raises
    ------
    InputError
        If `key` cannot be varied, or a value in the range does not give a valid scenario.
    NumericalError
        If the wage or a rate overflows.

    Examples
    --------
    >>> import agglo
    >>> scenario = agglo.load("paper", {"space.boxes": 5, "economy.q": 0})
    >>> states = agglo.uniform_branches(scenario, 10, 20)
    >>> unstable = states.parameter[states.stability == "unstable"]
    >>> print(f"unstable from density {unstable.min():.1f}")
    unstable from density 14.7
    """
    scenario = as_homogeneous(scenario, "Continuation")
    rows = []
    for value, states in uniform_samples(scenario, low, high, key).items():
        varied = vary(scenario, {key: value})
        for state in states:
            growth = fastest_growth(varied, state)
            rows.append((value, float(state.l), growth.growth_rate, growth.stability))
    names = ("parameter", "l", "growth_rate", "stability")
    return xr.Dataset(
        {
            name: ("point", list(column))
            for name, column in zip(names, zip(*rows, strict=True), strict=True)
        },
        attrs={"key": key},
    )


def uniform_samples(
    scenario: Scenario, low: float, high: float, key: str
) -> dict[float, list[Local]]:
    """The homogeneous steady states by value of the key, sampled more closely where needed."""
    coefficients = Coefficients(scenario, key, low, high)
    samples: dict[float, list[Local]] = {}

    def levels(value: float) -> Floats:
        if value not in samples:
            samples[value] = homogeneous_states(vary(scenario, {key: value}))
        return np.array([state.l for state in samples[value]])

    def is_resolved(*ends: float) -> bool:
        first, second = map(levels, ends)
        if first.size != second.size:  # a fold lies between them
            return ends[1] - ends[0] < 1e-4 * (high - low)
        steps = np.stack([first, second]).T[..., None]
        return all(coefficients.are_resolved(l, np.array(ends)) for l in steps)

    values = np.union1d(np.linspace(low, high, _UNIFORM_SAMPLES), coefficients.feature_values())
    waiting = deque(itertools.pairwise(values.tolist()))
    while waiting and len(samples) < values.size + _MOST_ADDED_SAMPLES:
        start, stop = waiting.popleft()
        if not is_resolved(start, stop) and stop - start > 1e-11 * (high - low):
            waiting += [(start, (start + stop) / 2), ((start + stop) / 2, stop)]
    return dict(sorted(samples.items()))
