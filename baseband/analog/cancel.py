"""Self-interference cancellation: removes the frame that a node sends from its own capture."""

from functools import cache

import numpy as np

from baseband.analog.frame import CELLS, CELLS_IN_BAND, Layout
from baseband.arrays import Floats, Ints, Samples, energy, ifft, power

FITTED = 3  # gain, slope and image, in each cell
_LONG_FRAME = 16384  # samples; a quarter of its band shows the delay as well as half of a shorter one's


@cache
def gain_and_slope(width: int) -> Samples:
    """An orthonormal basis, (2, width)."""
    line = np.linspace(-1, 1, width)
    return np.stack([np.full(width, width**-0.5), line / np.linalg.norm(line)]).astype(np.complex64)


def _find_delay(layout: Layout, response: Samples) -> Ints:
    """The delay of each response, to within two samples, from a part of the band.

    The slope takes up the rest.
    """
    stride = 4 if layout.samples >= _LONG_FRAME else 2
    part = np.zeros((len(response), CELLS_IN_BAND // stride, layout.pitch), dtype=np.complex64)
    used = response[:, CELLS // 2 :][:, : part.shape[1]]
    part[:, : used.shape[1], : layout.width] = used
    return stride * power(ifft(part.reshape(len(part), -1))).argmax(axis=1)


def cancel_own_frame(layout: Layout, cells: Samples, symbols: Samples) -> tuple[Floats, Floats]:
    """The power per bin left in each cell, (nodes, 224), and the mean power that was removed, (nodes,).

    After the cyclic delay τ is found, each cell gets a least-squares fit of the sent symbols s:

        Y(k) ≈ ((a + b·k) s(k) + c·s*(−k)) exp(−j2πkτ/N)

    The slope b takes up a fraction of a sample of delay, the filters' response and short echoes, and c the
    IQ image. Empty cells are fitted too, so that every role loses the same share of what others sent.

    >>> layout = Layout(4096)
    >>> sent = layout.symbols(np.array([1]))
    >>> left, removed = cancel_own_frame(layout, 3 * sent, sent)
    >>> bool(left.max() < 1e-6), round(float(removed[0]))
    (True, 9)
    """
    conjugates = symbols.conj()
    response = conjugates * cells
    _undo_delay(layout, response)
    basis = gain_and_slope(layout.width)
    fit = response @ basis.T
    response -= fit @ basis
    left = energy(response) - _image_energy(conjugates, response, basis)
    return np.maximum(left, 0) / (layout.width - FITTED), energy(fit).mean(axis=1) / layout.width


def _undo_delay(layout: Layout, response: Samples) -> None:
    """Remove the delay within each cell, in place.

    The phase from one cell to the next goes into their gains.
    """
    delay = _find_delay(layout, response)
    turns = delay[:, None] * np.arange(layout.width) % layout.samples / layout.samples
    response *= np.exp(2j * np.pi * turns).astype(np.complex64)[:, None, :]


def _image_energy(conjugates: Samples, response: Samples, basis: Samples) -> Floats:
    """The energy of the frame's mirror image in each cell.

    In these coordinates the delay drops out of the image: it is the product of a symbol and its mirror.
    """
    flat = conjugates.reshape(len(response), -1)
    image = (flat * flat[:, ::-1]).reshape(response.shape)
    return power(np.vecdot(image, response)) / np.maximum(basis.shape[1] - energy(image @ basis.T), 1)
