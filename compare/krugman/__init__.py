"""The limit in which the model gives Krugman's law, and what his own economy does under it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
