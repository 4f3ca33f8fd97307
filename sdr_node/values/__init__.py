"""Where a node's value comes from: a constant, a sensor, a stream or a robot's program."""

import lazy_loader

# `__init__.pyi` lists what otamax may use of this package.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
