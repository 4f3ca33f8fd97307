"""Max-consensus over the air. The names in `__all__` are the public interface; see docs/python.md."""

import lazy_loader

import otamax.code_fingerprint  # noqa: F401  # notes the code as it is now, for the sweeps of this process

# `__init__.pyi` lists the names. Each is imported on first use, so that `--help` does not wait for scipy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
