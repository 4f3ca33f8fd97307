"""One node: protocols, radio drivers, the node process and its messages.

The names below are the public interface, for writing a protocol, a waveform or a radio's driver of your own.
"""

import lazy_loader

# `__init__.pyi` lists the names. Each is imported on first use, so that a command can start before numpy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
