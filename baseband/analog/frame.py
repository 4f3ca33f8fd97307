"""The analog frame: √Φ(x), a pilot and silence, on cells whose roles are drawn anew in each round.

Whatever does not know the draw falls on data, pilot and floor alike. It then shows in σ and not in u.
"""

from dataclasses import dataclass

import numpy as np

from baseband.analog.pilots import SHUFFLED, Pilot
from baseband.arrays import FRAME_RMS, Floats, Ints, Samples, hash64, ifft, random_phasors

GROUPS, GROUP_CELLS = 44, 5
CELLS = 224  # the four beyond the groups let these start anywhere, so that every cell takes every role
CELLS_IN_BAND = 256
LEAST_SAMPLES = 1024  # a cell then has three bins and a gap of one
DATA, PILOT, EMPTY = slice(0, 2), slice(2, 4), 4  # where each role stands in a row of `draw_roles`

# In each order the data cells and the pilot cells have the same centre, which cancels a sloping response.
_ORDERS = np.array(
    [
        ["DPE".index(cell) for cell in order]
        for order in ("DPEPD", "PDEDP", "EDPPD", "EPDDP", "DPPDE", "PDDPE")
    ]
)
_PLACES = np.argsort(_ORDERS, axis=1, kind="stable")
_ROLES_STREAM = 3  # keeps this draw apart from others that hash the same key and round


def draw_roles(key: int, round_: int) -> Ints:
    """Each group's cells, shape (44, 5): two for data, two for the pilot, and the empty one.

    >>> roles = draw_roles(key=7, round_=0)
    >>> bool((roles[:, 0] + roles[:, 1] == roles[:, 2] + roles[:, 3]).all())
    True
    """
    draws = (hash64(key, round_, np.arange(GROUPS + 1), _ROLES_STREAM) >> np.uint64(8)).astype(np.int64)
    firsts = draws[GROUPS] % GROUP_CELLS + GROUP_CELLS * np.arange(GROUPS)
    return firsts[:, None] + _PLACES[draws[:GROUPS] % len(_ORDERS)]


def cell_edges(cells: Ints) -> Floats:
    """Each cell's lowest and highest frequency as shares of the sample rate, shape (cells, 2).

    >>> cell_edges(np.array([112])).tolist()
    [[0.0, 0.00390625]]
    """
    return (cells.reshape(-1, 1) - CELLS // 2 + np.arange(2)) / CELLS_IN_BAND


@dataclass(frozen=True)
class Layout:
    """Where the cells lie in a frame of `samples` bins. Their frequencies are the same at every length.

    They reach ±0.44 of the sample rate, where the filter that pyadi-iio loads is still flat. The gaps
    between them take up a CFO of 1/2048 of the sample rate, and one gap holds DC.

    >>> [(Layout(samples).pitch, Layout(samples).width) for samples in (1024, 2048, 4096, 16384)]
    [(4, 3), (8, 7), (16, 13), (64, 55)]
    """

    samples: int = 16384
    pilot: Pilot = SHUFFLED

    def __post_init__(self) -> None:
        if self.samples < LEAST_SAMPLES or self.samples & (self.samples - 1):
            raise ValueError(f"a frame needs a power of two from {LEAST_SAMPLES} samples, not {self.samples}")

    @property
    def pitch(self) -> int:
        return self.samples // CELLS_IN_BAND

    @property
    def width(self) -> int:
        """Active bins in a cell: the largest odd number within 7/8 of the pitch.

        It is odd, so that cell 223 − i mirrors cell i bin for bin.
        """
        most = self.pitch * 7 // 8
        return most if most % 2 else most - 1

    @property
    def filled(self) -> float:
        """The share of all bins that carry data or pilot."""
        return 4 * GROUPS * self.width / self.samples

    def _halves(self, spectrum: Samples) -> tuple[Samples, Samples]:
        """Views of the cells below and above the carrier."""
        first = (self.pitch - self.width + 1) // 2
        cells = spectrum.reshape(-1, CELLS_IN_BAND, self.pitch)[..., first : first + self.width]
        return cells[:, -CELLS // 2 :], cells[:, : CELLS // 2]

    def gather(self, spectrum: Samples) -> Samples:
        """(nodes, samples) → (nodes, 224, width), in rising frequency."""
        return np.concatenate(self._halves(spectrum), axis=1)

    def scatter(self, cells: Samples) -> Samples:
        """(nodes, 224, width) → (nodes, samples), zero between the cells."""
        spectrum = np.zeros((len(cells), self.samples), dtype=np.complex64)
        lower, upper = self._halves(spectrum)
        lower[:], upper[:] = cells[:, : CELLS // 2], cells[:, CELLS // 2 :]
        return spectrum

    def symbols(self, keys: Ints) -> Samples:
        """Unit symbols of random phase, (nodes, 224, width). Use a new key for each node and round."""
        return random_phasors(keys, CELLS * self.width).reshape(-1, CELLS, self.width)

    def build(self, symbols: Samples, roles: Ints, phi: Floats, full: float) -> Samples:
        """Frames of shape (nodes, samples), from Φ(x) and Φ(1), with the powers that `pilot` gives.

        The scale is fixed: normalising a frame would erase its value.

        >>> layout = Layout()
        >>> frame = layout.build(layout.symbols(np.array([1])), draw_roles(7, 0), np.array([0.5]), 1.0)
        >>> round(float(np.mean(abs(frame) ** 2)) / FRAME_RMS**2, 3)
        0.75
        """
        amplitude = np.zeros((len(symbols), CELLS, 1), dtype=np.float32)
        for role, power in zip((DATA, PILOT), self.pilot.powers(phi, full), strict=True):
            amplitude[:, roles[:, role].ravel(), 0] = np.sqrt(power / self.filled)[:, None] * FRAME_RMS
        return ifft(self.scatter((symbols.view(np.float32) * amplitude).view(np.complex64)))
