"""The paper's claims about its simulation, tested under each reading."""

from compare.replication.study import Replication, replicate

__all__ = ["Replication", "replicate"]
