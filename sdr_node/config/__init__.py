"""A node's configuration: the radio's settings and limits, a trial's rules, and the grid of values."""

import lazy_loader

# `__init__.pyi` lists what otamax may use of this package.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
