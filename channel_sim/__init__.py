"""The air: topology, fading, radio impairments, the shared medium and the servers in front of it.

The names below are the public interface, for writing a fading model of your own.
"""

import lazy_loader

# `__init__.pyi` lists the names. Each is imported on first use, once a command has set numpy's threads.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
