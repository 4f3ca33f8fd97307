"""Radios behind one small interface, and the drivers of the Pluto and of the simulated channel."""

import lazy_loader

# `__init__.pyi` lists what otamax may use of this package.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
