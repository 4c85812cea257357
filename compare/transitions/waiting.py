"""The public function `transition`, and its choice of method."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING

import economy
from compare.sweeps.jobs import Stages, open_jobs
from compare.transitions.by_plain_runs import from_plain, plain_runs
from compare.transitions.by_splitting import SplittingUnsuitableError, by_splitting
from compare.transitions.long_tails import with_long_tails
from compare.transitions.study import BATCH, Study, Transition
from economy import InputError
from economy.errors import require_between
from economy.inputs.loading import ScenarioLike, as_homogeneous
from economy.inputs.starts import particles_per_density, rounding_note
from economy.model.replaced_wage import replaced_wage_notes
from economy.notes import Note
from particles.step_warnings import note_on_run

if TYPE_CHECKING:
    from distributed import Client

JOURNAL = "waiting.jsonl"
METHODS = ("auto", "plain", "splitting")
BUDGET, RUNS = 120.0, 200
_PROBE_BUDGET = 1 / 8  # the part of the budget for the 8 replicas that choose the method
_ENOUGH_ARRIVALS = 3  # among those 8, for direct simulation to be affordable


def transition(
    scenario: ScenarioLike,
    until: str,
    method: str = "auto",
    *,
    budget: float = BUDGET,
    runs: int = RUNS,
    client: "Client | str | None" = None,
    workers: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    progress: Stages | None = None,
) -> Transition:
    """Estimate the mean and median first-passage time of the particles to a condition.

    The condition is tested at multiples of `run.save_every`, and `run.t_end` does not limit the
    time. Short times are found by direct simulation, and long ones by forward flux sampling.

    Rare visits to a second metastable state can dominate the mean. If such a state is found, the
    interval is widened, or only a lower bound is given, or, for one small box, the master equation
    is solved exactly. Read the result's `notes`, which are not issued as warnings.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    until
        The condition, as "NAME >= NUMBER" or "NAME <= NUMBER". NAME is `employed_share`,
        `highest_l`, `lowest_l` or `empty_boxes`, the number of boxes with l below
        `reading.empty_below`.
    method
        "plain" is direct simulation, "splitting" is forward flux sampling, and "auto" chooses
        between them from 8 short replicas. Where forward flux sampling is unsuitable, direct
        simulation replaces it, with a note.
    budget
        The most work to do. It is counted in steps, and one unit is about a second on one core.
        Testing a second metastable state can add a sixteenth.
    runs
        The number of replicas for direct simulation, at least 8. Fewer are run if the budget
        does not allow so many. Forward flux sampling aims at the precision of half as many.
    client
        A Dask client, or the address of a Dask scheduler, to do the work.
    workers
        The number of local processes if there is no `client`, by default one per core. With 1, Dask
        is not used. The result does not depend on it.
    folder
        A folder in which finished replicas are stored, so that the same call resumes after a stop.
    progress
        A function that is called with the stage ("runs", "levels" or "splitting") and the fraction
        of it that is done.

    Returns
    -------
    Transition
        `mean_time` and `median_time`, each with a `value` and a 95% confidence interval from `low`
        to `high`; the `method` that was used; the `survival` curve; and `notes`. If only a lower
        bound is known, `value` is NaN, and if the time is unknown, `low` is also 0.

    Raises
    ------
    InputError
        If the scenario or an argument is invalid, or the condition holds at t = 0 or never can.
    NumericalError
        If a simulation cannot continue.

    Examples
    --------
    One box holds 18 agents, and is tested once per unit of time for whether 90% are employed. The
    exact mean time is then 1207. If it were tested continuously, the time would be 121.

    >>> import agglo
    >>> box = {"space.boxes": 1, "start.kind": "uniform", "start.density": 18, "run.save_every": 1}
    >>> result = agglo.transition(agglo.load("paper", box), "employed_share >= 0.9", workers=1)
    >>> result.method
    'plain'
    >>> 800 < result.mean_time.value < 1800
    True
    """
    scenario = as_homogeneous(scenario, "The study of first-passage times")
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}.")
    require_between("The budget", budget, 0)
    require_between("The number of runs", runs, BATCH - 1, 1e7)
    study = Study(scenario, until, float(budget), int(runs))
    with open_jobs(client, workers, folder, JOURNAL, progress, ["particles"]) as study.jobs:
        result = with_long_tails(study, _measured(study, method))
    steps, lived, coarseness = (
        sum(run[name] for run in study.spent) for name in ("steps", "lived", "coarseness")
    )
    notes = [
        *result.notes,
        *replaced_wage_notes(scenario, study.usual[0].mean() / particles_per_density(scenario)),
        rounding_note(scenario, study.counts, economy.start_densities(scenario)),
        note_on_run([], lived / max(steps, 1), coarseness / (lived or 1)),
    ]
    return replace(result, work=study.budget - study.left, notes=tuple(filter(None, notes)))


def _measured(study: Study, method: str) -> Transition:
    """Simulate a few replicas directly, to choose the method and to check splitting against."""
    probe = []
    if method != "plain":
        probe = plain_runs(study, study.splitting_goal, _PROBE_BUDGET * study.budget, BATCH)
    notes = []
    if method == "splitting" or (
        probe and sum(run["has_arrived"] for run in probe) < _ENOUGH_ARRIVALS
    ):
        try:
            return by_splitting(study, probe)
        except SplittingUnsuitableError as reason:
            text = f"Direct simulation was used instead of forward flux sampling, because {reason}."
            notes = [Note(text, "run.plain-runs")]
    # New replicas help only if the remaining budget lets them run longer than the first.
    is_spent = study.left < 2 * _PROBE_BUDGET * study.budget
    runs = probe if is_spent else plain_runs(study, study.goal, study.left, study.runs)
    result = from_plain(study, runs)
    return replace(result, notes=(*notes, *result.notes))
