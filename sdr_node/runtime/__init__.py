"""The node's two loops: the commanded one under a controller, and the autonomous one.

Both take the step in `free_step` where they keep no common rounds. `robot_process` runs either for a robot.
"""

import lazy_loader

# `__init__.pyi` lists what otamax may use of this package.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
