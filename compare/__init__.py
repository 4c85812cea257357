"""Checks on the model: its theory, its stationary states, and one solver against the other."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
