"""A modem joins a protocol's symbols to a waveform, and says what a frame costs."""

import lazy_loader

# `__init__.pyi` lists what otamax may use of this package.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
