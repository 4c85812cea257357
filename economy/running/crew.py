"""Threads for work that is cut into like pieces, and is over within milliseconds.

A core that falls asleep between two pieces can take longer to wake than a piece does, above all in
a virtual machine. So a thread waits awake for a while, and gives way to any other that has work.
"""

import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise
from typing import Any, TypeVar

import numba
import numpy as np

from economy.arrays import Integers
from economy.kernels.compiling import IS_COMPILING, lean

Answer = TypeVar("Answer")

_CAN_GIVE_WAY = sys.platform == "linux" and IS_COMPILING
_give_way = numba.types.ExternalFunction("sched_yield", numba.int32())
_LOOKS = 10_000  # about 3 ms


class Crew:
    def __init__(self, threads: int) -> None:
        self.threads, self._pool = threads, ThreadPoolExecutor(max(threads - 1, 1))
        # The last round that was begun, and that each helper finished. They are only hints.
        self._rounds = np.zeros(threads, np.int64)

    def share(self, work: Callable[..., Answer], pieces: int, *given: Any) -> list[Answer]:
        """Call it with a (first, end) of the pieces for each thread, and then what is `given`."""
        if (threads := min(self.threads, pieces)) == 1:
            return [work((0, pieces), *given)]
        own, *others = pairwise(pieces * k // threads for k in range(threads + 1))
        rounds, now = self._rounds, int(self._rounds[0]) + 1
        answers: list[Future[Answer]] = [Future() for _ in others]

        def help_with(helper: int) -> None:
            try:
                answers[helper - 1].set_result(work(others[helper - 1], *given))
            except BaseException as error:
                answers[helper - 1].set_exception(error)
            if _CAN_GIVE_WAY:
                _tell_and_wait(rounds, helper, now, 0, now + 1)

        for helper in range(1, threads):
            self._pool.submit(help_with, helper)
        rounds[0] = now
        try:
            first = work(own, *given)
            for helper in range(1, threads) if _CAN_GIVE_WAY else ():
                _tell_and_wait(rounds, 0, now, helper, now)
        finally:  # so that nothing is written after a failure or Ctrl-C
            for answer in answers:
                answer.exception()
        return [first, *(answer.result() for answer in answers)]


@lean
def _tell_and_wait(rounds: Integers, own: int, reached: int, other: int, awaited: int) -> None:
    """Telling from here wakes the other thread only once Python's lock is free."""
    rounds[own] = reached
    for _ in range(_LOOKS):
        if rounds[other] >= awaited:
            return
        _give_way()
