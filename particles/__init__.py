"""Off-lattice Langevin motion with hiring and firing."""

from particles.run import record, simulate

__all__ = ["record", "simulate"]
