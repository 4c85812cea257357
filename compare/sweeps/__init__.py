"""A grid of parameters and replicas, run on Dask. docs/reference/sweeps.md has the method."""

from compare.sweeps.driver import sweep

__all__ = ["sweep"]
