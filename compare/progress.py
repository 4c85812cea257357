"""One fraction done, for work that has several parts."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

Progress = Callable[[float], None]


def in_parts(progress: Progress | None, weights: Sequence[float]) -> list[Progress]:
    """A function for each part, to be told that part's own fraction. Parts may run at once."""
    shares, done = np.array(weights) / sum(weights), np.zeros(len(weights))

    def report(part: int, fraction: float) -> None:
        done[part] = fraction
        if progress:
            progress(min(float(shares @ done), 1.0))

    return [partial(report, part) for part in range(len(weights))]
