"""Self-interference cancellation: removes the frame that a node sends from its own capture."""

from functools import cache

import numpy as np

from baseband.analog.frame import CELLS, CELLS_IN_BAND, Layout
from baseband.arrays import Floats, Ints, Samples, energy, ifft, power

_WIDE_CELL = 13  # bins, as in 4,096 samples; a narrower cell cannot spare three of them for its own fit
_FITTED_IF_WIDE, _FITTED_IF_NARROW = 3, 1  # gain, slope and image; or the gain alone
_LONG_FRAME = 16384  # samples; a quarter of its band shows the delay as well as half of a shorter one's


def fitted_bins(layout: Layout) -> int:
    """The numbers that are fitted to each cell. Each takes one bin's worth of what others sent."""
    return _FITTED_IF_WIDE if layout.width >= _WIDE_CELL else _FITTED_IF_NARROW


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
    In frames under 4,096 samples, all cells share one b/a, and one ratio of c to the mirror cell's a*.

    >>> layout = Layout(4096)
    >>> sent = layout.symbols(np.array([1]))
    >>> left, removed = cancel_own_frame(layout, 3 * sent, sent)
    >>> bool(left.max() < 1e-6), round(float(removed[0]))
    (True, 9)
    """
    conjugates = symbols.conj()
    response = conjugates * cells
    _undo_delay(layout, response)
    fit_cells = _fit_wide_cells if layout.width >= _WIDE_CELL else _fit_narrow_cells
    left, removed = fit_cells(response, _image_pattern(conjugates))
    return np.maximum(left, 0) / (layout.width - fitted_bins(layout)), removed.mean(axis=1) / layout.width


def _fit_wide_cells(response: Samples, image: Samples) -> tuple[Floats, Floats]:
    """The energy left in each cell and the energy removed, after a gain, a slope and an image for each."""
    width = response.shape[-1]
    basis = gain_and_slope(width)
    fit = response @ basis.T
    response -= fit @ basis
    image_energy = power(np.vecdot(image, response)) / np.maximum(width - energy(image @ basis.T), 1)
    return energy(response) - image_energy, energy(fit)


def _fit_narrow_cells(response: Samples, image: Samples) -> tuple[Floats, Floats]:
    """The same, after a gain for each cell, and one slope and one image for the whole band."""
    flat, slope = gain_and_slope(response.shape[-1])
    gains = (response @ flat)[..., None]
    response -= gains * flat
    mirrored = gains[:, ::-1].conj() * image
    mirrored -= mirrored.mean(axis=-1, keepdims=True)  # that part has gone into the gains
    left = response.reshape(len(response), -1)
    shapes = np.stack([gains * slope, mirrored], axis=1).reshape(len(response), 2, -1)
    amounts = np.linalg.pinv(shapes.mT) @ left[..., None]
    left -= (shapes.mT @ amounts)[..., 0]
    return energy(left.reshape(response.shape)), power(gains[..., 0])


def _undo_delay(layout: Layout, response: Samples) -> None:
    """Remove the delay within each cell, in place.

    The phase from one cell to the next goes into their gains.
    """
    delay = _find_delay(layout, response)
    turns = delay[:, None] * np.arange(layout.width) % layout.samples / layout.samples
    response *= np.exp(2j * np.pi * turns).astype(np.complex64)[:, None, :]


def _image_pattern(conjugates: Samples) -> Samples:
    """The frame's IQ image. In these coordinates it has no delay, and is a symbol times its mirror."""
    flat = conjugates.reshape(len(conjugates), -1)
    return (flat * flat[:, ::-1]).reshape(conjugates.shape)
