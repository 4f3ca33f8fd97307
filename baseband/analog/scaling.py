"""The paper's Φ and Ψ: from a state to a transmit power, and from received powers back to an average."""

from dataclasses import dataclass

from baseband.arrays import Floats


@dataclass(frozen=True)
class PowerMap:
    """Maps states in S = [low, high] to powers in P = [min_power, max_power], and back.

    States are scaled to [0, 1] first, so Φ(x) = αx + β has α = max_power − min_power and β = min_power,
    and the pilot Φ(1) lies in P whatever S is.

    >>> scale = PowerMap(15, 35, 0.2, 1.0)
    >>> round(scale.phi(25.0), 6)
    0.6
    >>> round(scale.average(3 * scale.phi(25.0), 3 * scale.pilot), 6)
    25.0
    """

    low: float
    high: float
    min_power: float = 0.0
    max_power: float = 1.0

    def __post_init__(self) -> None:
        if not self.low < self.high:
            raise ValueError(f"the state range [{self.low}, {self.high}] is empty")
        if not 0 <= self.min_power < self.max_power:
            raise ValueError(f"the power range [{self.min_power}, {self.max_power}] is empty or negative")

    @property
    def pilot(self) -> float:
        """Φ(1)."""
        return self.max_power

    @property
    def state_per_ratio(self) -> float:
        """How far u moves when r/r′ moves by one."""
        return (self.high - self.low) * self.pilot / (self.max_power - self.min_power)

    def phi(self, state: Floats) -> Floats:
        """Φ(x) = αx + β, with x scaled to [0, 1].

        >>> PowerMap(0, 10, 0.5, 1.0).phi(5.0)
        0.75
        """
        share = (state - self.low) / (self.high - self.low)
        return self.min_power + (self.max_power - self.min_power) * share

    def psi(self, data: Floats, pilot: Floats) -> Floats:
        """Ψ(r, r′) = (r − β r′/(α + β))/α = Σ ξ x, with x scaled to [0, 1].

        >>> PowerMap(0, 10, 0.5, 1.0).psi(1.5, 2.0)
        1.0
        """
        return (data - self.min_power / self.pilot * pilot) / (self.max_power - self.min_power)

    def average(self, data: Floats, pilot: Floats) -> Floats:
        """u = (α + β) Ψ(r, r′)/r′, in the units of S.

        >>> PowerMap(0, 10, 0.5, 1.0).average(1.5, 2.0)
        5.0
        """
        return self.low + (self.high - self.low) * self.pilot * self.psi(data, pilot) / pilot
