"""One scenario under both solvers, and how far apart they are."""

from compare.measures import distance
from compare.side_by_side import Comparison, run

__all__ = ["Comparison", "distance", "run"]
