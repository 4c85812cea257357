"""Schweitzer's model, stated once: scenario, wage, rates, starts and result files."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
