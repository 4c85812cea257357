"""The search for steady states. See docs/methods/states.md."""

import itertools
import math
import os
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from compare.observables.families import HOMOGENEOUS, empty_level, family_of, rank_of
from compare.observables.symmetry import are_alike
from compare.states import worker
from compare.states.results import Family, Search, SearchState, Unconverged
from compare.states.starts import starts_for
from compare.stationary.newton import GRID_DEPENDENT, check_solvable, sensed_part
from compare.stationary.scales import relative_size
from compare.sweeps.jobs import Jobs, Stages, open_jobs, packed, unpacked
from compare.theory.uniform_states import homogeneous_states, vary
from economy import InputError, Scenario, law_of
from economy.arrays import Floats
from economy.inputs.loading import ScenarioLike, as_homogeneous
from economy.limits import require_memory
from economy.model.no_employment import is_absorbing
from economy.model.replaced_wage import replaced_wage_notes
from economy.model.sensing import sensing_of
from economy.notes import Note, Notes

if TYPE_CHECKING:
    from distributed import Client

JOURNAL = "search.jsonl"
STARTS = 32
SAME = 1e-3  # states within this relative distance, in l and in n, are merged
_SAME_NONLOCAL = 1e-2  # a pattern's shape depends slightly on where the grid pins it
_FEW_SITES = 6  # on up to this many sites, Newton's method often converges from a random guess
_GUESSES = 10  # for each initial condition
_ORDER = ("stable", "neutral", "unsure", "unstable")


def find_states(
    scenario: ScenarioLike,
    starts: int = STARTS,
    *,
    client: "Client | str | None" = None,
    workers: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    progress: Stages | None = None,
) -> Search:
    """Search for the steady states of the mean field, from many initial conditions.

    The search is at the mean density of the scenario's initial condition. Each initial condition is
    integrated in time until it is nearly steady, and then refined by Newton's method. All
    homogeneous steady states are added, and states that differ only by a symmetry of the domain are
    merged. The stability of each state is analysed, and one state of each family is checked with
    twice the cells per box.

    The search can miss states, and on more than six boxes it finds few unstable ones.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    starts
        The number of initial conditions. The first is the scenario's own. The others are blocks,
        holes, random fields, Fourier modes and the last frames of particle runs.
    client
        A Dask client, or the address of a Dask scheduler, to run on.
    workers
        Without a `client`, the number of local worker processes, by default one per core. With 1,
        or without Dask, the work is done in this process.
    folder
        A folder in which each finished piece of work is stored, in search.jsonl. A later call with
        the same folder does only what is missing.
    progress
        A function that is called with the stage and the fraction of it that is done. The stages are
        "starts", "guesses", "stability" and "finer".

    Returns
    -------
    Search
        Its `states` are the steady states, each as from `stationary_state`, and its `families`
        group them by type of pattern. `restless` lists the runs that did not converge, and `failed`
        those that failed. It prints as a table, and `plot` draws it.

    Raises
    ------
    InputError
        If the scenario or `starts` is invalid, or the search would not fit in memory. Also if the
        scenario uses a reduced equation, or D or a rate is 0 everywhere.

    See Also
    --------
    bifurcation_diagram : Follow the states as a parameter changes.

    Examples
    --------
    >>> import agglo
    >>> scenario = agglo.load("paper", {"space.boxes": 7, "meanfield.cells_per_box": 2})
    >>> search = agglo.find_states(scenario, starts=4, workers=1)
    >>> print([family.name for family in search.families])
    ['flat', 'empty area', '1 centre']
    """
    scenario = as_homogeneous(scenario, "The search for steady states")
    check_search(scenario, starts)
    with open_jobs(client, workers, folder, JOURNAL, progress) as jobs:
        return confirmed(search(scenario, starts, jobs), jobs)


def check_search(scenario: Scenario, starts: int) -> None:
    scenario = as_homogeneous(scenario, "The search for steady states")
    check_solvable(scenario)
    if not (isinstance(starts, int | np.integer) and starts >= 1):
        raise InputError(f"starts must be a whole number of at least 1, not {starts!r}.")
    cells = math.prod(scenario.cell_shape)
    require_memory(
        starts * (100 * cells + 1e4),
        f"A search from {starts} initial conditions",
        "Use fewer starts.",
    )


def search(given: Scenario, count: int, jobs: Jobs, stage: str = "") -> Search:
    """Search, without the check on a finer grid. `stage` replaces the names of all stages."""
    starts, scenario = starts_for(given, count), vary(given, {})
    calls = [(scenario, None if s.boxes is None else packed(s.boxes), s.seed) for s in starts]
    ends: list[tuple[Floats, list[str]]] = []
    unconverged, failed = [], []
    for start, relaxation in zip(
        starts, jobs.run(stage or "starts", worker.relaxed, calls), strict=True
    ):
        if "failure" in relaxation:
            failed.append((start.kind, relaxation["failure"]))
        elif relaxation["motion"] == "at rest":
            ends.append((unpacked(relaxation["cells"]), [start.kind]))
        else:
            sites = sensed_part(scenario, unpacked(relaxation["cells"]))
            how = relaxation["motion"], relaxation["period"], relaxation["time"]
            unconverged.append(
                Unconverged(start.kind, *how, sites, empty_level(scenario, sites[0]))
            )

    cells = math.prod(scenario.cell_shape)
    homogeneous = [np.repeat([state.l, state.n], cells) for state in homogeneous_states(scenario)]
    if (
        is_absorbing(law_of(scenario)) and homogeneous[0][0] > 0
    ):  # steady too, although l grows from it
        homogeneous.insert(0, np.repeat([0, scenario.start.density], cells))
    is_small = 1 < sensed_part(scenario, homogeneous[0])[0].size <= _FEW_SITES
    guesses = [(scenario, [scenario.run.seed, k], _GUESSES) for k in range(count * is_small)]
    guessed = jobs.run(stage or "guesses", worker.guessed, guesses)
    others = [unpacked(u) for record in guessed for u in record.get("found", [])]
    distinct = _merged(scenario, homogeneous, [*ends, *((u, []) for u in others)])

    states = []
    analyses = jobs.run(
        stage or "stability", worker.judged, [(scenario, packed(u)) for u, _ in distinct]
    )
    for (_, kinds), record in zip(distinct, analyses, strict=True):
        if "failure" in record:
            failed += [(kind, record["failure"]) for kind in kinds or ["guess"]]
        else:
            states.append(SearchState(worker.from_record(scenario, record), tuple(kinds)))
    states.sort(key=lambda f: rank_of(f.family))
    families = itertools.groupby(states, lambda f: f.family)
    return Search(
        scenario,
        tuple(start.kind for start in starts),
        len(guesses) * _GUESSES,
        tuple(Family(name, _ranked(list(members)), {}) for name, members in families),
        tuple(unconverged),
        tuple(failed),
        tuple(_notes(scenario, states)),
    )


def confirmed(result: Search, jobs: Jobs) -> Search:
    """Add the check of each family on a grid with twice the cells per box."""
    firsts = [
        (family.members[0].state, family.members[0].state.eigenvalues[0])
        for family in result.families
    ]
    calls = [
        (result.scenario, packed(s.cells), [rate.real, rate.imag], bool(s.perturbation))
        for s, rate in firsts
    ]
    records = zip(result.families, jobs.run("finer", worker.refined, calls), strict=True)
    return replace(
        result, families=tuple(replace(family, finer=finer) for family, finer in records)
    )


def _merged(
    scenario: Scenario, homogeneous: list[Floats], ends: list[tuple[Floats, list[str]]]
) -> list[tuple[Floats, list[str]]]:
    """Merge equal states. The `homogeneous` ones are kept apart, however close they are."""
    distinct: list[tuple[Floats, Floats, list[str]]]
    distinct = [(u, sensed_part(scenario, u), []) for u in homogeneous]
    slides = sensing_of(scenario).is_smooth
    for u, kinds in ends:
        sites = sensed_part(scenario, u)
        if family_of(sites[0]) == HOMOGENEOUS:
            distances = [relative_size(known - u, u) for known in homogeneous]
            if min(distances) < SAME:
                distinct[int(np.argmin(distances))][2].extend(kinds)
                continue
        # A faint pattern must match to 1% of its own amplitude, or it would merge with the
        # homogeneous state.
        contrast = sites[0].std() / (sites[0].mean() or 1)
        tolerance = (_SAME_NONLOCAL if slides else SAME) * np.clip(10 * contrast, 1e-2, 1)
        for _, known, reached_by in distinct:
            if are_alike(known, sites, tolerance, slides):
                reached_by += kinds
                break
        else:
            distinct.append((u, sites, list(kinds)))
    return [(u, kinds) for u, _, kinds in distinct]


def _ranked(members: list[SearchState]) -> tuple[SearchState, ...]:
    """Sort by stability, then by how often each was reached, then by how typical its share is."""
    usual = np.median([member.state.employed_share for member in members])

    def rank(member: SearchState) -> tuple[int, int, float]:
        state = member.state
        return (
            _ORDER.index(state.stability),
            -len(member.starts),
            round(abs(state.employed_share - usual), 9),
        )

    return tuple(sorted(members, key=rank))


def _notes(scenario: Scenario, states: list[SearchState]) -> list[Note]:
    reached_once = sum(len(f.starts) == 1 for f in states)
    more = (
        f" Of the states listed, {reached_once} were reached only once, so more initial "
        "conditions (--starts) would probably find others."
    )
    text = f"The search may have missed some steady states.{more if reached_once > 1 else ''}"
    notes = Notes([Note(text, "model.not-exhaustive", reached_once=reached_once)])
    if unstable_ends := sum(len(f.starts) for f in states if f.state.stability == "unstable"):
        notes.add(
            f"{unstable_ends} of the initial conditions converged to an unstable state, which "
            "would not survive a perturbation.",
            "model.unstable-ends",
            count=unstable_ends,
        )
    notes += replaced_wage_notes(scenario, [f.state.sites[0] for f in states])
    if sensing_of(scenario).is_local:
        notes.append(GRID_DEPENDENT)
    elif sensing_of(scenario).is_smooth:
        notes.add(
            "Under nonlocal sensing, each pattern stands for all its translations. Families are "
            "named from the sensed (smoothed) l.",
            "model.sliding",
        )
    return notes
