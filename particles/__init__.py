"""Off-lattice Langevin motion with hiring and firing."""

from particles.run import simulate

__all__ = ["simulate"]
