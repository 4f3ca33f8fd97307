"""Removes a node's own frame from its capture."""

import numpy as np

from baseband.analog.cancel import FITTED, gain_and_slope
from baseband.arrays import Floats, Samples, energy, ifft
from baseband.legacy.fixed_frame.frame import Layout


def cancel_own_frame(layout: Layout, subbands: Samples, symbols: Samples) -> tuple[Floats, Floats]:
    """The power per bin left in each subband, (nodes, 32), and the mean power that was removed, (nodes,).

    After the cyclic delay is found, each subband gets its own least-squares fit of a gain, a slope and the
    IQ image. The slope takes up what a real leak has and one tap does not: a fraction of a sample of delay,
    the filters' response and short echoes.
    """
    width = layout.width
    conjugates = symbols.conj()
    response = subbands * conjugates
    delay = np.abs(ifft(layout.scatter(response))).argmax(axis=1)
    turns = delay[:, None] * np.arange(width) % layout.samples / layout.samples
    response *= np.exp(2j * np.pi * turns).astype(np.complex64)[:, None, :]

    basis = gain_and_slope(width)
    fit = response @ basis.T
    response -= fit @ basis
    # In these coordinates the delay drops out of the image: it is the product of a symbol and its mirror.
    image = np.vecdot(conjugates * conjugates[:, ::-1, ::-1], response)
    left = energy(response) - np.abs(image) ** 2 / width
    return left / (width - FITTED), energy(fit).mean(axis=1) / width
