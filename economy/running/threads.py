"""Sharing jobs among threads."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from functools import partial
from typing import TypeVar

from economy import InputError
from economy.running.progress import Progress, in_parts

Answer = TypeVar("Answer")


def available_threads(threads: int | None) -> int:
    """The number asked for, or else one for each core."""
    if threads is None:
        threads = (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        )
    elif threads < 1:
        raise InputError(f"threads must be at least 1, not {threads}.")
    return threads or 1


class Team:
    """Threads that take jobs in their order. After a failure or Ctrl-C, the other jobs stop too."""

    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads)  # its threads end once it is dropped

    def run(
        self,
        jobs: Sequence[Callable[[Progress], Answer]],
        progress: Progress | None = None,
        weights: Sequence[float] = (),
    ) -> list[Answer]:
        """A job is given a function to tell its fraction done, which is also what stops it."""
        is_over, started = False, []

        def tell(report: Progress, fraction: float) -> None:
            if is_over:
                raise CancelledError
            report(fraction)

        try:
            for job, report in zip(
                jobs, in_parts(progress, weights or [1] * len(jobs)), strict=True
            ):
                started.append(self._pool.submit(job, partial(tell, report)))
            for finished in as_completed(started):
                finished.result()
        except BaseException:
            is_over = True
            self._pool.shutdown(cancel_futures=True)
            raise
        return [job.result() for job in started]
