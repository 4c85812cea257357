"""The main job under one name: load, solve, simulate, compare, plot.

The theory and the studies are in `compare`, and the rest in `economy`, `meanfield` and `particles`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
