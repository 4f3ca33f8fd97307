"""Two fading models: Nakagami's distribution, and gains that were measured."""

from functools import cached_property

import numpy as np

from channel_sim import FadingModel, Links


class Nakagami(FadingModel):
    """Nakagami fading: |h| has the density 2 mᵐ r²ᵐ⁻¹ exp(−m r²) / Γ(m), as in `scipy.stats.nakagami`.

    So |h|² has a gamma distribution of shape m and mean 1. m = 1 is Rayleigh fading, and more is milder.
    """

    def gains(self, links: Links, time_s: float, rng: np.random.Generator) -> np.ndarray:
        m = self.options.get("m", 2)
        power = rng.gamma(m, 1 / m, len(links.senders))
        return np.sqrt(power) * np.exp(2j * np.pi * rng.random(len(links.senders)))


class Trace(FadingModel):
    """Gains from the numpy file in the option `file`, of shape (times, senders, receivers).

    Its times are `step_s` apart. A gain holds until the next, and the trace repeats.
    """

    @cached_property
    def trace(self) -> np.ndarray:
        return np.load(self.folder / self.options["file"], mmap_mode="r")

    def gains(self, links: Links, time_s: float, rng: np.random.Generator) -> np.ndarray:
        if self.trace.shape[1:] != (links.nodes, links.nodes):
            raise ValueError(f"the trace has shape {self.trace.shape}, and there are {links.nodes} nodes")
        row = int(time_s / self.options["step_s"]) % len(self.trace)
        return self.trace[row, links.senders, links.receivers]
