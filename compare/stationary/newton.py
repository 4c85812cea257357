"""Steady states of the mean field, by Newton's method at a fixed number of agents."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

import meanfield
from compare.observables.summaries import last_frame
from compare.stationary.scales import box_time as box_time
from compare.stationary.scales import field_sizes, rates_by_share, relative_size, scales_of
from compare.stationary.stability import analyse_stability
from compare.stationary.translation_modes import solver_with_phase_condition, translation_modes
from compare.stationary.wording import stationary_text
from compare.theory.growth_fit import Stability
from compare.theory.wave_matrices import Rates
from economy import InputError, NumericalError, Scenario, scenario_of
from economy.arrays import NEGLIGIBLE, Floats, average
from economy.display import Block, Result, Verbatim
from economy.limits import require_memory
from economy.model.balance import Balance
from economy.model.law import Conditions, fields_of
from economy.model.regional import in_order_of_time
from economy.model.replaced_wage import replaced_wage_notes
from economy.model.sensing import sensing_of
from economy.model.stages import last_stage, stage_at
from economy.notes import Note, Notes
from economy.storage.labels import as_run, finite
from economy.storage.results import with_notes
from meanfield.equations.base import discretised
from meanfield.equations.staged import equation_of
from meanfield.field_run import field_result
from meanfield.fluxes.discretised import Discretised
from meanfield.jacobian.linearised import Linearised, Solve
from meanfield.jacobian.ranged_solver import MOST_WAVES, count_modes
from meanfield.steppers.grid_dependence import range_note

TOLERANCE = 1e-10
GRID_DEPENDENT = Note(
    "Under point sensing, a pattern and its stability depend on the grid. "
    "To avoid that, set economy.sensing_range above 0.",
    "accuracy.ill-posed",
)
_SLOW_CENTRES = (
    " Under nonlocal sensing with a small D, centres exchange agents for far longer than a run "
    "can last. Only agglo states reaches such times."
)
_MOST_ITERATIONS, _FAR = 30, 0.2
_CHORD_CONTRACTION = 0.75  # the largest ratio of two steps at which the Jacobian is kept
_SHAPE_CONVERGED, _MOST_TRANSLATION = 1e-6, 1 / 6  # a relative step; and a distance in cells
_SMALL_STEP, _UNDAMPED_STEPS = 0.05, 8  # the first few steps are not damped if this small


@dataclass(frozen=True, repr=False)
class StationaryState(Result):
    """A steady state of the mean field on the scenario's grid, and its stability.

    It prints as a summary, and `plot` draws it.

    Attributes
    ----------
    scenario : Scenario
        The scenario whose steady state this is.
    cells : numpy.ndarray
        l and n by cell, stacked along a first axis. It can be passed to `solve` as `start`.
    residual : float
        The larger of two ratios, at their worst cells: ∂l/∂t to the firing term, and ∂(l + n)/∂t to
        the migration term.
    moved : float
        The root-mean-square distance from the initial guess, with l and n each relative to its own
        size. It is 0 for a state from `find_states`.
    eigenvalues : numpy.ndarray
        The rightmost eigenvalues of the Jacobian, repeated by multiplicity. Those of the conserved
        total and of any translation modes are left out.
    invariant_spread : float or None
        The range of ln n − potential / D over the domain, which is 0 in an exact steady state. The
        paper's potential is the wage. It is None under box sensing, or if q is not 0.
    notes : tuple of Note
        The caveats.
    stability : str
        "stable" or "unstable" if `growth_rate` is negative or positive beyond its error. Otherwise
        "neutral" if the rate is 0 within a small error, or "unsure" if the analysis could not
        decide.
    growth_rate : float
        The largest growth rate of a small perturbation. It is the real part of the first
        eigenvalue, or at a kink the measured rate of a sample perturbation.
    growth_error : float
        The estimated error of `growth_rate` on this grid. It excludes the discretisation error.
    perturbation : str
        The sample perturbation that has this rate, or "" if the rate comes from an eigenvalue.
    """

    scenario: Scenario
    cells: Floats
    residual: float
    moved: float
    eigenvalues: Rates
    invariant_spread: float | None
    notes: tuple[Note, ...]
    stability: Stability
    growth_rate: float
    growth_error: float
    perturbation: str

    study = "stationary"

    def _blocks(self) -> list[Block]:
        return [Verbatim(stationary_text(self.summary()))]

    @property
    def boxes(self) -> Floats:
        """The box averages of l and n, stacked along a first axis."""
        return average(self.cells, self.scenario.meanfield.cells_per_box, self.cells.ndim - 1)

    @property
    def employed_share(self) -> float:
        """The fraction of all agents who are employed."""
        return float(self.cells[0].sum() / self.cells.sum())

    @property
    def sites(self) -> Floats:
        """The l and n that agents sense: by box, by cell, or smoothed over the sensing range."""
        return sensed_part(self.scenario, self.cells)

    def as_result(self) -> xr.Dataset:
        """Convert the state to a mean-field result.

        Returns
        -------
        xarray.Dataset
            A result as from `solve`, with one frame, at `run.t_end`.
        """
        result = field_result(self.scenario, self.cells[:, None], [self.scenario.run.t_end])
        return with_notes(result.assign_attrs(residual=self.residual), self.notes)

    def summary(self) -> dict[str, Any]:
        """Collect the numbers that `agglo stationary --json` prints.

        Returns
        -------
        dict
            `employed_share`, `lowest_l` and `highest_l` by box, and every attribute except
            `scenario` and `cells`. Each eigenvalue is a list of its real and imaginary parts.
        """
        return {
            **last_frame(self.as_result()),
            "stability": self.stability,
            "growth_rate": self.growth_rate,
            "growth_error": self.growth_error,
            "perturbation": self.perturbation,
            "residual": self.residual,
            "moved": self.moved,
            "eigenvalues": [[rate.real, rate.imag] for rate in self.eigenvalues.tolist()],
            "invariant_spread": self.invariant_spread,
            "notes": list(self.notes),
        }


def stationary_state(field: xr.Dataset, eigenvalues: int = 6) -> StationaryState:
    """Find the steady state near the last frame of a run, by Newton's method.

    Newton's method solves ∂l/∂t = ∂n/∂t = 0 on the run's grid, at a fixed number of agents, to a
    relative residual of 1e-10. The state that it finds may be unstable.

    Stability comes from the rightmost eigenvalues of the Jacobian. The model is not differentiable
    where the drift is 0 under the quitting term q |f|, or where l equals `reading.empty_below`. If
    the state has such a kink, sample perturbations are evolved in time instead, and "stable" means
    that none of them grew.

    Parameters
    ----------
    field
        A mean-field result, from `solve` or `open_result`.
    eigenvalues
        The number of eigenvalues to compute.

    Returns
    -------
    StationaryState
        The state, with l and n as `cells` and `boxes`, its `employed_share`, `stability`,
        `growth_rate`, `eigenvalues`, `residual` and `notes`. Call `help` on it for all attributes.

    Raises
    ------
    InputError
        If `field` is not a mean-field result of the full equations, or was computed with a custom
        `law`. Also if D or a rate is 0 everywhere, or the grid is too large, or too coarse for the
        sensing range.
    NumericalError
        If Newton's method or the eigenvalues do not converge. A longer run may help.

    See Also
    --------
    follow_branch : Follow the state as a parameter changes.
    find_states : Search for steady states from many initial conditions.

    Examples
    --------
    >>> import agglo
    >>> scenario = agglo.load("centres", {"space.boxes": 5, "economy.q": 0, "run.t_end": 60})
    >>> state = agglo.stationary_state(agglo.solve(scenario, check_grid=False))
    >>> print(state.stability, f"with a peak of l = {state.boxes[0].max():.1f}")
    stable with a peak of l = 28.8
    """
    scenario = scenario_of(field)
    if "l_cell" not in field or "law" in field.attrs:
        raise InputError(
            "A steady state can be found only from a mean-field result, and not from one that was "
            "computed with a custom law."
        )
    if eigenvalues < 1:
        raise InputError(f"eigenvalues must be at least 1, not {eigenvalues}.")
    check_solvable(scenario)
    field = as_run(field).isel(time=[-1])
    scenario, said = _economy_at(scenario, float(field.time[-1]))
    begin = np.stack([finite(field, "l_cell"), finite(field, "n_cell")]).ravel()
    equation = discretise(scenario)
    u, is_converged = newton_solve(scenario, equation, begin)
    if is_converged:
        state = describe(scenario, equation, u, begin, eigenvalues)
        notes = Notes([*said, *state.notes, *replaced_wage_notes(scenario, state.sites[0])])
        if state.moved > _FAR and state.cells[0].any():
            notes.add(
                f"The steady state differs by {state.moved:.0%} from the run's last frame, so the "
                "run may be heading elsewhere. To check, raise run.t_end.",
                "accuracy.far-from-run",
                moved=state.moved,
            )
        return replace(state, notes=tuple(notes))
    residual = residual_of(scenario, equation.rate(u), u)
    raise NumericalError(
        "Newton's method found no steady state near the end of the run, at t = "
        f"{float(field.time[-1]):g}: the residual stalled at {residual:.1e}. The pattern may "
        "still be changing, or may never become steady. Try a larger run.t_end, or use agglo "
        "states, which also detects oscillations."
        + (_SLOW_CENTRES if equation.sensing.is_smooth else "")
    )


def _economy_at(scenario: Scenario, t: float) -> tuple[Scenario, list[Note]]:
    """A scenario whose last stage is in force at t, and a note that says which economy that is."""
    if not scenario.change:
        return scenario, []
    names = [name for name in in_order_of_time(scenario) if scenario.change[name].at <= t]
    which = f"after change.{names[-1]}" if names else "before any change"
    text = f"This is a steady state of the economy {which}, which is in force at t = {t:g}."
    notes = [Note(text, "model.economy-used", t=t, changes=names)]
    if not (stage := stage_at(scenario, t)).regional:
        return stage.scenario, notes
    later: dict[str, Any] = {name: {} for name in scenario.change if name not in names}
    return scenario.model_copy(update={"change": later} if later else {}), notes


def newton_solve(
    scenario: Scenario, equation: Discretised, u: Floats, reach: float = math.inf
) -> tuple[Floats, bool]:
    """Damped Newton iteration, which moves u by at most the relative distance `reach`.

    Returns the last iterate, and whether it converged.
    """
    begin, rate = u, equation.rate(u)
    for count in range(_MOST_ITERATIONS * (2 if equation.sensing.is_smooth else 1)):
        if (extinct := zero_employment_state(scenario, equation, u)) is not None:
            return extinct, True
        if is_steady(scenario, rate, u):
            return u, True
        try:
            inverse, step, is_translation = _newton_step(scenario, equation, u, rate)
        except RuntimeError:  # singular
            break
        # A step that evens out weakly coupled centres raises the residual at first, so accept it.
        size = relative_size(step, u)
        is_small = size < _SMALL_STEP and count < _UNDAMPED_STEPS
        for fraction in 0.5 ** np.arange(12):
            new = moved_by(u, fraction * step)
            trial = equation.rate(new)
            # Fast hiring dominates the norm of the residual, so also test that of the next Newton
            # step.
            if (
                is_small
                or is_translation
                or np.linalg.norm(trial) < np.linalg.norm(rate)
                or relative_size(inverse(trial), u) < (1 - fraction / 2) * size
            ):
                break
        else:
            break
        # With a sensing range a solve is iterative, and too costly for chord steps to pay.
        if fraction == 1 and not equation.sensing.is_smooth:
            new, trial = _chord_steps(equation, inverse, new, trial, size)
        if relative_size(new - begin, begin) > reach:
            break
        u, rate = new, trial
    return u, False


def _chord_steps(
    equation: Discretised, inverse: Solve, u: Floats, rate: Floats, last_size: float
) -> tuple[Floats, Floats]:
    """Iterate with the same factors of the Jacobian while the steps shrink fast (chord method).

    Such a step costs far less than a factorisation. Returns the iterate and its rate.
    """
    size = relative_size(step := inverse(-rate), u)
    while size < _CHORD_CONTRACTION * last_size:
        trial = equation.rate(new := moved_by(u, step))
        last_size, size = size, relative_size(step := inverse(-trial), new)
        if size < last_size:
            u, rate = new, trial
        if last_size < TOLERANCE / 1000:
            break
    return u, rate


def zero_employment_state(scenario: Scenario, equation: Discretised, u: Floats) -> Floats | None:
    """The homogeneous state with l = 0, if that is steady and u has nearly reached it.

    No iteration reaches it exactly, and the l that remains would look like a pattern.
    """
    l, n = u.reshape(2, -1)
    if abs(l).max() > NEGLIGIBLE * n.mean() or np.ptp(n) > 1e-6 * n.mean():
        return None
    extinct = np.repeat([0, 2 * u.mean()], l.size)
    return (
        extinct
        if is_steady(scenario, rate := equation.rate(extinct), extinct) and not rate[0]
        else None
    )


def _newton_step(
    scenario: Scenario, equation: Discretised, u: Floats, rate: Floats
) -> tuple[Solve, Floats, bool]:
    """The inverse Jacobian, the Newton step, and whether that step translates the pattern.

    Under nonlocal sensing, the pattern's shape converges first, with its position fixed. The
    pattern is then moved to where the grid pins it.
    """
    linear, modes = Linearised(equation, u), translation_modes(equation, u)
    negligible = negligible_rate(scenario, u)
    if len(modes):
        inverse = solver_with_phase_condition(linear, modes, negligible)
        if relative_size(step := inverse(-rate), u) > _SHAPE_CONVERGED:
            return inverse, step, False
    inverse = linear.at_fixed_total(negligible)
    step = inverse(-rate)
    if len(modes):
        cells = abs(np.linalg.lstsq(modes.T, step, rcond=None)[0]).max()
        step = step * (_MOST_TRANSLATION / max(cells, _MOST_TRANSLATION))
    return inverse, step, bool(len(modes))


def moved_by(u: Floats, step: Floats) -> Floats:
    """u + step, rescaled to conserve agents. A cell that would turn negative is nearly emptied."""
    new = np.where(u + step < 0, 1e-3 * u, u + step)
    return new * (u.sum() / new.sum())


def negligible_rate(scenario: Scenario, u: Floats) -> float:
    """Slower changes count as steady. The Jacobian is shifted by this rate, so steps ignore them.

    Distant centres exchange agents at rates below round-off, which makes the Jacobian singular.
    """
    return TOLERANCE / 10 / scales_of(scenario, u).time


def check_solvable(scenario: Scenario) -> None:
    """Raise `InputError` if Newton's method cannot be applied to the scenario."""
    if scenario.meanfield.equation != "full":
        raise InputError('Steady states can be found for meanfield.equation = "full" only.')
    stage = last_stage(scenario)
    rates = (rate for case in (scenario, *stage.extremes()) for rate in rates_by_share(case))
    if not (all(map(np.any, rates)) and stage.law.diffusion):
        raise InputError(
            "If economy.alpha, economy.diffusion, or the hiring or firing rate is 0, the steady "
            "states form continuous families, and Newton's method cannot single one out. Use a "
            "small positive value."
        )
    cells = math.prod(scenario.cell_shape)
    require_memory(20_000 * cells, "Newton's method", "Lower meanfield.cells_per_box.")
    if note := range_note(scenario, scenario.cell_width):
        raise InputError(note)
    width = (sensing := sensing_of(scenario)).length
    if sensing.is_smooth and (waves := count_modes(sensing)) > MOST_WAVES:
        raise InputError(
            f"A sensing range of {width:g} needs {waves:.0f} Fourier modes on this domain, but "
            f"Newton's method is limited to {MOST_WAVES}. Lower space.boxes, or raise "
            "economy.sensing_range."
        )


def discretise(scenario: Scenario) -> Discretised:
    grid = meanfield.initial_state(scenario, np.ones((2, *scenario.space.boxes)))
    return discretised(equation_of(last_stage(scenario)), grid)


def sensed_part(scenario: Scenario, u: Floats) -> Floats:
    """l and n as agents sense them, by site and stacked."""
    return sensing_of(scenario)(u.reshape(2, *scenario.cell_shape))


def conditions_at(scenario: Scenario, u: Floats) -> Conditions:
    """The potential, the drift and the rates, by site."""
    sensing, l = sensing_of(scenario), u.reshape(2, *scenario.cell_shape)[0]
    return last_stage(scenario).law.conditions(sensing.by_site(l), sensing.spacing)


def residual_of(scenario: Scenario, rate: Floats, u: Floats) -> float:
    """The larger of two: ∂l/∂t relative to firing, and ∂(l + n)/∂t relative to migration.

    On one common scale, fast hiring would hide any flow, and a large n any change in l.
    """
    (l, n), changes = abs(u.reshape(2, -1)), rate.reshape(2, -1)
    firing, scales = conditions_at(scenario, u).firing, scales_of(scenario, u)
    cells, least = scenario.meanfield.cells_per_box, NEGLIGIBLE * abs(u).mean()
    firing = sensing_of(scenario).by_cell(firing)
    separations = (firing.ravel() + scales.firing) * (l + max(l.mean(), least))
    migration = 2 * max(n.mean(), least) * scales.mobility * cells / scales.box_size**2
    local = abs(changes[0]) / np.maximum(separations, np.finfo(float).tiny)
    return float(np.max([local.max(), abs(changes.sum(axis=0)).max() / migration]))


def is_steady(scenario: Scenario, rate: Floats, u: Floats) -> bool:
    return residual_of(scenario, rate, u) < TOLERANCE


def is_physical(u: Floats) -> bool:
    """No density is below 0, beyond the accuracy to which the state is sought."""
    return bool((u > -TOLERANCE * field_sizes(u)).all())


def describe(
    scenario: Scenario,
    equation: Discretised,
    u: Floats,
    begin: Floats,
    eigenvalues: int,
    is_brief: bool = False,
) -> StationaryState:
    """Analyse the steady state u, which was found from `begin`.

    With `is_brief`, no perturbations are evolved at a kink that is too weak to change the
    stability.
    """
    u = np.maximum(u, 0)  # within the tolerance; the residual is taken afterwards
    cells, law = u.reshape(2, *scenario.cell_shape), last_stage(scenario).law
    conditions = conditions_at(scenario, u)
    analysis = analyse_stability(scenario, equation, u, conditions, eigenvalues, is_brief)
    notes, invariant, sensing = list(analysis.notes), None, equation.sensing
    if sensing.is_local and np.ptp(cells[0]) > 1e-6 * cells[0].mean():
        notes.append(GRID_DEPENDENT)
    if not sensing.has_boxes and not law.quitting:
        n = (
            Balance(law).at(cells[0], fields_of(law, cells[0].shape)).n
            if sensing.is_local
            else cells[1]
        )
        # Skip the cells that are empty to within the tolerance, since ln n is only noise there.
        if (known := n > 1e6 * TOLERANCE * cells[1].mean()).any():
            levels = np.log(n[known]) - conditions.potential[known] / law.diffusion
            invariant = float(np.ptp(levels))
    return StationaryState(
        scenario,
        cells,
        residual_of(scenario, equation.rate(u), u),
        relative_size(u - begin, begin),
        analysis.eigenvalues,
        invariant,
        tuple(notes),
        analysis.stability,
        *analysis.growth,
    )
