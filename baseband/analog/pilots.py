"""What the analog frame's pilot cells carry: the key `frame.layout`."""

from dataclasses import dataclass

import numpy as np

from baseband.arrays import Floats

# With only one bin between two cells, a CFO of half a bin biases u by 0.8% and 0.5%, whatever the pilot.
_LEAST_SIGMA_OF_SHORT_FRAMES = {1024: 2e-3, 2048: 1.35e-3}


@dataclass(frozen=True)
class Pilot:
    """Data cells have the power g·Φ(x), and pilot cells g·(Φ(1) − c·Φ(x)).

    Over their floor they arrive as D = g·r and P = g·(r′ − c·r), from which the receiver takes r and r′.

    >>> BALANCED.powers(np.array([0.25]), 1.0)
    (array([0.5]), array([1.5]))
    >>> BALANCED.sums(np.array([0.5]), np.array([1.5]))
    (array([0.25]), array([1.]))
    """

    complement: float  # c
    boost: float  # g, which gives the fullest frame full power
    steady_sigma: (
        float  # the least σ of a pooled u, as a share of the range, covers a bias that pooling keeps
    )
    spill_sigma: float  # and this adds to it, over the frame's samples, for what a CFO spills
    same_sigmas: float  # a u this far above the pool starts a new one, and one this far below is left out
    refuses_phantoms: bool  # whether `energy.receive` applies its rules against senders that are not there

    def powers(self, phi: Floats, full: float) -> tuple[Floats, Floats]:
        """The power in data cells and in pilot cells, from Φ(x) and Φ(1)."""
        return self.boost * phi, self.boost * np.maximum(full - self.complement * phi, 0)

    def sums(self, data: Floats, pilot: Floats) -> tuple[Floats, Floats]:
        """r and r′, from D and P."""
        return data / self.boost, (pilot + self.complement * data) / self.boost

    def least_sigma(self, samples: int) -> float:
        """The floor under a pooled σ, as a share of the range, for frames of this length.

        The default guard of 4.5 times this covers the bias at any CFO that calibration leaves.

        >>> [round(100 * BALANCED.least_sigma(samples), 3) for samples in (1024, 2048, 4096, 16384)]
        [0.2, 0.135, 0.05, 0.018]
        """
        return _LEAST_SIGMA_OF_SHORT_FRAMES.get(samples, self.steady_sigma + self.spill_sigma / samples)


BALANCED = Pilot(
    complement=1.0, boost=2.0, steady_sigma=7e-5, spill_sigma=1.75, same_sigmas=1.75, refuses_phantoms=True
)
"""The pilot is the complement Φ(1) − Φ(x). Every frame has the same power, and σ is least at the ends.

Its pool is quick to leave a u out, since neighbours that lag differ by little more than its small σ.
"""

SHUFFLED = Pilot(
    complement=0.0, boost=1.0, steady_sigma=1e-3, spill_sigma=0.0, same_sigmas=3.5, refuses_phantoms=False
)
"""The paper's literal pilot, Φ(1). Its σ is large enough to hide nearly all phantoms."""

PILOTS = {"balanced": BALANCED, "shuffled": SHUFFLED}
