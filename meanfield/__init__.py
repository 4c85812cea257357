"""The reaction-Fokker-Planck equations for l and n, on a periodic py-pde grid."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
