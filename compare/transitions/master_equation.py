"""Exact first-passage times of a single box, from its master equation.

Every step adds or multiplies probabilities and none subtracts them, so that the times keep their
digits however long they are (Grassmann, Taksar and Heyman, 1985).
"""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from compare.theory.birth_death import Chain
from economy.arrays import Floats

MOST_AGENTS = 600
MOST_EVENTS = 1e30  # between two tests
_TERMS = 40  # of the exponential series, over a time with at most one event on average
_MEDIAN_BITS = 30
_NEGLIGIBLE = 1e-290


def step_matrix(chain: Chain, between: float) -> Floats:
    """exp(Q Δ): the probabilities from count to count over the time `between` two tests."""
    leaving = chain.up + chain.down
    fastest = max(float(leaving.max()), 1 / between)
    halvings = math.ceil(math.log2(fastest * between))
    term = step = np.eye(leaving.size)
    for order in range(1, _TERMS):  # uniformisation
        later = term * (fastest - leaving)
        later[:, 1:] += term[:, :-1] * chain.up[:-1]
        later[:, :-1] += term[:, 1:] * chain.down[1:]
        term = later * (between / 2**halvings / order)
        step = step + term
    step = _normalised(step)
    for _ in range(halvings):
        step = _normalised(step @ step)
    return step


def mean_tests(step: Floats, holds: NDArray[np.bool_]) -> Floats:
    """By the count at the start, the mean number of tests until one finds a count that `holds`.

    It is infinite where a run may never get there.
    """
    moves, exits = step[np.ix_(~holds, ~holds)], step[np.ix_(~holds, holds)].sum(axis=1)
    tests = np.ones(exits.size)
    with np.errstate(all="ignore"):
        for gone in range(exits.size):  # paths through this count go straight on
            rest = slice(gone + 1, None)
            leaving = moves[gone, rest].sum() + exits[gone]
            tests[gone] /= leaving
            if leaving:
                moves[gone, rest] /= leaving
                exits[gone] /= leaving
            entering = moves[rest, gone]
            moves[rest, rest] += np.outer(entering, moves[gone, rest])
            exits[rest] += entering * exits[gone]
            tests[rest] += np.where(entering > 0, entering * tests[gone], 0)
        for count in reversed(range(exits.size)):
            onward = moves[count, count + 1 :]
            tests[count] += onward[onward > 0] @ tests[count + 1 :][onward > 0]
    means = np.zeros(holds.size)
    means[~holds] = tests
    return means


def median_tests(step: Floats, holds: NDArray[np.bool_], first: int) -> float:
    """The least number of tests by which half of the runs from the count `first` have arrived."""
    power = np.where(holds[:, None], np.eye(holds.size), step)
    powers: deque[tuple[float, Floats]] = deque(maxlen=_MEDIAN_BITS)
    span = 1.0
    while power[first, holds].sum() < 0.5:
        powers.append((span, power))
        span, power = 2 * span, _normalised(power @ power)
        if span > 1 / _NEGLIGIBLE or np.array_equal(power, powers[-1][1]):
            return math.inf
    tests, chances = 0.0, np.eye(holds.size)[first]
    for span, power in reversed(powers):
        if (later := chances @ power)[holds].sum() < 0.5:
            tests, chances = tests + span, later
    return tests + 1


def _normalised(step: Floats) -> Floats:
    step = np.where(step < _NEGLIGIBLE, 0, step)  # denormal numbers are slow
    return step / step.sum(axis=1, keepdims=True)
