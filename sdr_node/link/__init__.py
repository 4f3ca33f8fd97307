"""The link layer: the transceiver, its receive gain, and its calibration."""

import lazy_loader

# `__init__.pyi` lists what otamax may use of this package.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
