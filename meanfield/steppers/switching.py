"""Switching between explicit and implicit steps, to whichever advances further for its work.

Work is counted and never timed, so that the choice does not depend on the machine.

Implicit steps are tried after `_patience` explicit ones. They continue while their `_credit`, the
time gained over explicit steps of equal work, is not negative. Each failure doubles `_patience`.

A large grid also has stabilised explicit steps, of length `_stride`. They continue while they cost
less per unit time than ordinary ones. Ordinary steps then follow for a `_pause`, which doubles with
each rejected stabilised step, and shrinks with each accepted one.
"""

import math

import numpy as np

from economy.arrays import Floats
from economy.kernels.step_control import Control, next_step
from economy.running.threads import ThreadPool, available_threads
from economy.storage.checkpoints import State, attributes, require, restore_attributes, take
from meanfield.fluxes.discretised import Discretised
from meanfield.steppers import explicit, stabilised
from meanfield.steppers.advance import Advance
from meanfield.steppers.error_control import ModeControl
from meanfield.steppers.implicit import ImplicitStepper
from meanfield.steppers.preconditioner import SparsePreconditioner

_USUAL_ITERATIONS = 10  # of an implicit step
# A step with a smaller relative change gives the error control little to measure. It may span at
# most 5% of the time so far, which leaves a hidden instability enough steps to grow in.
_SMALL_CHANGE = 1e-4
_SMALL_CHANGE_STEP = 0.05
_CONTROL = Control(order=3, safety=0.85, most=5.0)
_EMPTY = 1e-4  # a cell below this fraction of the mean calls for the sparse preconditioner
_STALE_ITERATIONS = 20  # in one step, after which the sparse factors are computed again
_MOST_SPARSE, _WORTH_SHARING = 2**16, 2**16  # cells: the most for sparse LU, the least for threads
# These names are keys of checkpoints, and must not change.
_STATE = ("_carry", "_patience", "_wait", "_h", "_credit", "_elapsed", "_slope")
_STABILISED_STATE = ("_stride", "_pause", "_paused_for")
_WORTH_STABILISING = 2**15  # cells; on fewer, the call for each stage costs too much
_LEAST_PAUSE = 16  # explicit steps
_FIRST_STRIDE = 1.5  # times the step that the explicit error control asks for


class Switching(Advance):
    """The stepper for eqs. 7-8. Threads share a large grid, with bit-identical results."""

    def __init__(self, equation: Discretised, tolerance: float, threads: int | None = None) -> None:
        system, shape, has_boxes = equation.system, equation.shape, equation.sensing.has_boxes
        self._equation, self._tolerance = equation, tolerance
        self._carry, self._spare = np.zeros(shape), np.empty((3, *shape))
        self._slope = np.zeros(math.prod(shape))  # of the last implicit step, as a first guess
        self._modes = ModeControl(tolerance)
        self._implicit: ImplicitStepper | None = None
        self._sparse: SparsePreconditioner | None = None  # while cells are empty
        self._cells = cells = shape[1] * shape[2]
        self._can_be_sparse = has_boxes and cells <= _MOST_SPARSE
        self._pool = ThreadPool(available_threads(threads) if cells >= _WORTH_SHARING else 1)
        taps = system.law.convolution.offsets.size
        self._evaluation_cost = 1000 + cells * (30 + taps // 5 if taps else 6 if has_boxes else 20)
        # On a torus the sparse factors fill in, and their block for the boxes is dense.
        filling = 65 * cells * min(shape[1:]) + system.law.landscape.size**3 * (shape[1] > 1)
        self._factorisation_cost = (5e6 + max(5e3 * cells, min(filling, 5e4 * cells))) / (
            4 * self._evaluation_cost
        )
        self._patience = self._wait = math.ceil(self._iteration_cost * _USUAL_ITERATIONS / 2)
        self._h = 0.0  # the next implicit step, or 0 while steps are explicit
        self._credit = self._elapsed = 0.0
        self._stabilised: stabilised.StabilisedStepper | None = None
        self._can_stabilise = cells >= _WORTH_STABILISING and not system.is_seeded
        self._stride = 0.0  # the next stabilised step, or 0 while steps are ordinary
        self._pause = self._paused_for = _LEAST_PAUSE

    def __call__(
        self, values: Floats, t: float, t_stop: float, dt: float, most_steps: int
    ) -> tuple[float, float, int, bool]:
        steps, taken_explicitly, work, finite = 0, 0, 0.0, True
        while t < t_stop and max(steps, work) < most_steps and finite:
            before = t
            if not (self._h or self._stride) and self._wait <= 0:
                self._try_implicit(values, t_stop - t, dt)
            if self._h:
                t, cost = self._implicit_step(values, t, t_stop, dt)
                steps, work = steps + 1, work + cost
            elif self._stride:
                t, cost = self._stabilised_step(values, t, t_stop)
                steps, work = steps + 1, work + cost
            else:
                allowed = min(most_steps - steps, self._wait if self._wait > 0 else most_steps)
                allowed = min(allowed, self._pause) if self._can_stabilise else allowed
                system = self._equation.system
                given = explicit.make_work(values, self._carry, self._spare, system)
                t, dt, taken, finite = explicit.advance(
                    given, system, t, t_stop, dt, self._tolerance, allowed, self._pool
                )
                steps, self._wait = steps + taken, self._wait - taken
                taken_explicitly += taken
                self._pause -= taken * self._can_stabilise
                if self._pause <= 0:
                    self._pause, self._stride = self._paused_for, _FIRST_STRIDE * dt
            self._elapsed += t - before
        self.work = (taken_explicitly + work) * 4 * self._evaluation_cost
        return t, dt, steps, finite

    def state(self) -> State:
        state = attributes(self, _STATE + _STABILISED_STATE)
        state |= attributes(self._modes, ModeControl.STATE)
        if self._sparse:
            u, g = self._sparse.anchor or (self._slope, 0.0)
            state |= {"_anchor": u, "_anchor_g": g}
        return state

    def restore(self, state: State) -> None:
        restore_attributes(self, _STATE, state)
        if "decay" in state:  # checkpoints up to revision 4 lack it
            restore_attributes(self._modes, ModeControl.STATE, state)
        if "_stride" in state:  # and those up to revision 5 lack these
            restore_attributes(self, _STABILISED_STATE, state)
            require(min(self._pause, self._paused_for) > 0 and self._stride >= 0)
        self._use_sparse(False)
        self._use_sparse("_anchor" in state and self._can_be_sparse)
        if self._sparse and (g := take(state, "_anchor_g", 0.0)):
            self._sparse.anchor = take(state, "_anchor", self._slope), g

    @property
    def _iteration_cost(self) -> float:
        """What an implicit iteration costs, in explicit steps."""
        solving = self._cells * (130 if self._sparse else 25)
        return (self._evaluation_cost + 60_000 + solving) / (4 * self._evaluation_cost)

    def _use_sparse(self, is_wanted: bool) -> None:
        if is_wanted != bool(self._sparse):
            self._sparse = SparsePreconditioner(self._equation) if is_wanted else None
            self._implicit = None

    def _try_implicit(self, values: Floats, span: float, dt: float) -> None:
        """Begin implicit steps, if the time to the next stop is long enough for them to pay."""
        self._use_sparse(self._can_be_sparse and values.min() < _EMPTY * values.mean())
        upfront = 2 * self._factorisation_cost * bool(self._sparse)
        if self._patience < upfront:  # so that a short run never pays for the factors
            self._patience = self._wait = math.ceil(upfront)
        elif span > (worthwhile := self._iteration_cost * _USUAL_ITERATIONS * dt):
            self._modes.speed = math.inf  # explicit steps have moved the state since
            self._h, self._credit = 1.5 * worthwhile, 2 * worthwhile + upfront * dt
            self._stabilised, self._stride = None, 0.0  # to free its memory

    def _stabilised_step(self, values: Floats, t: float, t_stop: float) -> tuple[float, float]:
        """Try a stabilised step if that pays. Returns the time and the cost."""
        stepper = self._stabilised = self._stabilised or stabilised.StabilisedStepper(
            self._equation.system, self._tolerance, self._spare, self._pool
        )
        stride, self._stride, span = self._stride, 0.0, t_stop - t
        if not (fastest := stepper.prepare(values)) > 0:  # ordinary steps report a NaN
            return t, 1 / 4
        stride = min(stride, stabilised.longest_step(fastest))
        h = span / math.ceil(span / stride)
        cost = stabilised.evaluations(h, fastest) / 4
        if cost * explicit.longest_step(fastest) >= h:
            return t, 1 / 4
        error = stepper.attempt(values, h, fastest)
        wanted = next_step(h, error, explicit.CONTROL)
        # A step that was cut short by t_stop is no reason for a shorter next one.
        self._stride = max(wanted, stride) if wanted > h else wanted
        self._wait -= math.ceil(cost)
        if not error <= 1:
            self._paused_for = self._pause = min(2 * self._paused_for, 2**30)
            return t, cost
        self._paused_for = self._pause = max(self._paused_for * 9 // 10, _LEAST_PAUSE)
        if self._wait <= 0:
            self._try_implicit(values, span, h / cost)
        return t_stop if h == span else t + h, cost

    def _implicit_step(
        self, values: Floats, t: float, t_stop: float, dt: float
    ) -> tuple[float, float]:
        """Try an implicit step. `dt` is the explicit step size. Returns the time and the cost."""
        sparse = self._sparse
        self._implicit = self._implicit or ImplicitStepper(
            self._equation, self._tolerance, sparse, self._spare, self._pool
        )
        h = (t_stop - t) / math.ceil((t_stop - t) / self._h * 0.99)
        factorisations = sparse.factorisations if sparse else 0
        trial = self._implicit.attempt(values, h, self._slope, self._modes)
        is_accepted, cost = trial.error <= 1, trial.iterations * self._iteration_cost
        if is_accepted:
            values[...] = trial.state.reshape(values.shape)
            t = t_stop if h == t_stop - t else t + h
        wanted = next_step(h, trial.error + 1e-9, _CONTROL)
        if trial.is_slow:
            wanted = min(wanted, h / 2)
        if sparse and sparse.factorisations > factorisations:
            cost += self._factorisation_cost
        elif sparse and trial.iterations > _STALE_ITERATIONS:
            sparse.anchor = None
        # A step that was cut short by t_stop is no reason for a shorter next one.
        self._h = max(wanted, self._h) if wanted > h else wanted
        if is_accepted and trial.change < _SMALL_CHANGE:
            self._h = min(self._h, _SMALL_CHANGE_STEP * (self._elapsed + h))

        # The last explicit step may date from a transient that is over. One that keeps densities
        # positive would be nearly 2 / fastest, and accuracy seldom asks for much less.
        if self._implicit.fastest > 0:
            dt = max(dt, 0.5 / self._implicit.fastest)
        # Time gained beyond what explicit steps would have, with a limit on what can be saved up.
        self._credit = min(self._credit, 10 * h) + h * is_accepted - cost * dt
        if self._credit < 0 or not self._h > dt:
            self._h, self._patience = 0.0, 2 * self._patience
            self._wait = self._patience
            self._use_sparse(False)
        return t, cost
