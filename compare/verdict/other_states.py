"""The test for multistability: are the particles in another stable state of the mean field?"""

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from compare.intervals import Estimate, mean_interval
from compare.observables.families import HOMOGENEOUS, empty_boxes, family_in, family_of
from compare.observables.settling import last_quarter
from compare.observables.symmetry import are_alike
from compare.stationary.newton import box_time, discretise, newton_solve, sensed_part
from compare.stationary.relaxing import relax
from compare.verdict.deviations import Deviations
from economy import scenario_of
from economy.arrays import Floats, average, spread
from economy.model.no_employment import is_absorbing
from economy.model.sensing import sensing_of
from economy.model.stages import last_stage
from economy.running.progress import Progress, in_parts
from economy.running.threads import ThreadPool, available_threads
from economy.storage.results import make_result

# A restart averages the frames of this many box times, at the end of the run. The box time is about
# 1 / α, or the time that agents take to cross a box if that is longer.
_WINDOW = 100
_PERTURBATION = 0.01  # relative, to leave a state that is steady but unstable
_MOST_POLISHED = 100_000  # unknowns, for Newton's method
_FIRST_RESTARTS = 2  # if none of these converges, no more are tried
_SAME = 0.02  # states within this relative distance are one. It is loose, as few are polished


@dataclass(frozen=True)
class Restarts:
    """The outcome of restarting the mean field from the late state of some replicas.

    `states` has an entry for each replica: l and n by box if the restart converged to another
    steady state than the original run leads to, and otherwise None.
    """

    field: xr.Dataset
    agents: xr.Dataset
    states: tuple[Floats | None, ...]
    not_converged: int

    @property
    def others(self) -> list[Floats]:
        return [state for state in self.states if state is not None]

    @property
    def families(self) -> Counter[str]:
        scenario = scenario_of(self.field)
        law, spacing = last_stage(scenario).law, scenario.space.box_size
        return Counter(family_in(scenario, law.sensed(l, spacing)) for l, _ in self.others)

    def summary(self) -> dict[str, float]:
        """Means over the other states, and the late employed shares of the two original runs."""
        below = scenario_of(self.field).reading.empty_below
        return {
            "employed_share": float(np.mean([l.sum() / (l + n).sum() for l, n in self.others])),
            "empty_boxes": float(np.mean([empty_boxes(l, below) for l, _ in self.others])),
            "own_share": float(last_quarter(self.field).employed_share.mean()),
            "particle_share": float(last_quarter(self.agents).employed_share.mean()),
        }

    def distances(self, measure: str) -> tuple[Estimate, Estimate, Estimate]:
        """The late distances from the original and the restarted mean field, and the reduction."""
        field, agents = last_quarter(self.field), last_quarter(self.agents)
        before = Deviations.of(measure, agents, field)
        after = before.vectors.copy()
        for replica, state in enumerate(self.states):
            if state is not None:
                l, n = np.repeat(state[:, None], field.sizes["time"], axis=1)
                steady = make_result(
                    scenario_of(field), "meanfield", l, n, None, field.time.values.tolist()
                )
                after[replica] -= Deviations.of(measure, steady, field).vectors[0]
        remaining = Deviations(after, before.particle, before.times)
        reduction = mean_interval(before.single() - remaining.single())
        return before.overall().estimate(), remaining.overall().estimate(), reduction


def restart(
    field: xr.Dataset, agents: xr.Dataset, threads: int | None, progress: Progress, most: int
) -> Restarts:
    """Restart the mean field from each of the first `most` replicas.

    A restart that does not converge spends its whole budget, and tells nothing. So if the first
    few all fail, only they are returned.
    """
    scenario, agents = scenario_of(field), agents.isel(replica=slice(most))
    cells, axes = scenario.meanfield.cells_per_box, len(scenario.space.boxes)

    def relax_from(start: Floats, report: Progress) -> tuple[Floats, bool]:
        relaxed = relax(scenario, start, is_exact=False, progress=report)
        u, has_converged = relaxed.cells, relaxed.motion == "at rest"
        if (
            has_converged and u.size <= _MOST_POLISHED
        ):  # slow diffusion can look like a steady state
            polished, is_found = newton_solve(scenario, discretise(scenario), u)
            u = (
                polished
                if is_found and family_of(sensed_part(scenario, polished)[0]) == HOMOGENEOUS
                else u
            )
        return u, has_converged

    # Frames are averaged, since a box that happens to be empty in one would stay empty in the mean
    # field. The window is short, since a pattern that moves about would average to homogeneous.
    late = last_quarter(agents)
    count = max(2, int((late.time >= late.time[-1] - _WINDOW * box_time(scenario)).sum()))
    frames = np.stack([late[name][:, -count:].mean("time") for name in "ln"], axis=1)
    if is_absorbing(last_stage(scenario).law):  # l = 0 would persist even if it is unstable
        seeds = _PERTURBATION * np.minimum(frames[:, 0].mean(), frames[:, 1]) * (frames[:, 0] == 0)
        frames += np.stack([seeds, -seeds], axis=1)
    # A symmetric run may have ended on an unstable state, so its end is perturbed and relaxed too.
    end, random = np.stack([field.l_cell[-1], field.n_cell[-1]]), np.random.default_rng(0)
    perturbed = end * spread(
        1 + _PERTURBATION * random.uniform(-1, 1, scenario.space.boxes), cells, axes
    )
    starts = [*spread(frames, cells, axes), perturbed * (end.sum() / perturbed.sum())]
    jobs, pool = (
        [partial(relax_from, start) for start in starts],
        ThreadPool(available_threads(threads)),
    )
    first = min(_FIRST_RESTARTS, len(frames))
    early, later = in_parts(progress, [first, len(jobs) - first])
    ends = pool.run(jobs[:first], early)
    if not any(has_converged for _, has_converged in ends):
        return Restarts(field, agents.isel(replica=slice(first)), (None,) * first, first)
    *ends, (own, _) = ends + pool.run(jobs[first:], later)
    own, slides = sensed_part(scenario, own), sensing_of(scenario).is_smooth
    states = (
        average(u.reshape(end.shape), cells, axes)
        if has_converged and not are_alike(own, sensed_part(scenario, u), _SAME, slides)
        else None
        for u, has_converged in ends
    )
    return Restarts(
        field, agents, tuple(states), sum(not has_converged for _, has_converged in ends)
    )
