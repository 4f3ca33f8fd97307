"""The energy receiver: from one capture to r, r′, u and its standard error."""

import numpy as np

from baseband.analog.scaling import PowerMap
from baseband.arrays import FRAME_RMS, TINY, Bools, Floats, Samples, decibels, energy, fft
from baseband.legacy.fixed_frame.cancel import cancel_own_frame
from baseband.legacy.fixed_frame.frame import IS_DATA, SUBBANDS, Layout
from baseband.received import Reception

PAIRS = SUBBANDS // 2
_HANN_BINS_PER_DRAW = 35 / 18  # a Hann window ties neighbouring bins together
_INTERFERER_SIGMAS = 7.0
_CANCELLED_TO = 10 ** (-45 / 10)  # below this share of the node's own leak, a pilot may be its residue


def _pilot_at_data() -> Floats:
    """Carries each pilot along the response's local slope to the data subband of its pair, (16, 16).

    Thue–Morse order takes a slope out of u, so it must not count towards σ either.
    """
    data, pilot, pairs = np.flatnonzero(IS_DATA), np.flatnonzero(~IS_DATA), np.arange(PAIRS)
    below, above = np.clip(pairs - 1, 0, PAIRS - 3), np.clip(pairs + 1, 2, PAIRS - 1)
    unit = np.eye(PAIRS)
    return unit + (unit[:, above] - unit[:, below]) * (data - pilot) / (pilot[above] - pilot[below])


_PILOT_AT_DATA = _pilot_at_data()


def noise_floor(layout: Layout, spectrum: Samples) -> Floats:
    """Noise power per bin, from the gaps of the capture itself, where the node's own distortion shows too.

    The gaps alone get a Hann window, as three taps, so that a neighbour a little off frequency stays out.
    A gap that holds an interferer's tone is left out: a floor that is too high would bias u.
    """
    gaps = spectrum.take(layout.noise_bins, axis=1)
    windowed = gaps[..., 1:-1] - 0.5 * (gaps[..., :-2] + gaps[..., 2:])
    bins = windowed.shape[2]
    levels = energy(windowed).astype(float) / (1.5 * bins)
    typical = np.sort(levels, axis=1)[:, levels.shape[1] // 2, None]
    clean = levels <= typical * (1 + _INTERFERER_SIGMAS * (_HANN_BINS_PER_DRAW / bins) ** 0.5)
    return np.sum(levels * clean, axis=1) / clean.sum(axis=1) + TINY


def pair_scatter(residuals: Floats) -> Floats:
    """The variance of the pairs' mean, from their (nodes, 16) residuals."""
    return np.sum(residuals**2, axis=1) / (PAIRS * (PAIRS - 1))


def receive(
    layout: Layout,
    scale: PowerMap,
    captures: Samples,
    sending: Bools,
    own_symbols: Samples,
    threshold: float = 6.0,
) -> Reception:
    """Read captures of shape (nodes, samples) that start anywhere in the frame.

    `own_symbols` has a row for each node that was `sending`. A pilot counts as heard when it stands
    `threshold` standard deviations above the noise floor.
    """
    spectrum = fft(captures)
    noise = noise_floor(layout, spectrum)
    subbands = layout.gather(spectrum)
    level = energy(subbands).astype(float) / layout.width
    leak = np.zeros(len(captures))
    if sending.any():
        own = subbands if sending.all() else subbands[sending]
        level[sending], leak[sending] = cancel_own_frame(layout, own, own_symbols)
    level -= noise[:, None]
    data_pairs, pilot_pairs = level[:, IS_DATA], level[:, ~IS_DATA]
    data, pilot = data_pairs.mean(axis=1), pilot_pairs.mean(axis=1)

    bins = PAIRS * layout.width
    floor_variance = noise**2 * _HANN_BINS_PER_DRAW / layout.noise_bins[:, 2:].size
    heard = pilot > np.maximum(threshold * np.sqrt(noise**2 / bins + floor_variance), _CANCELLED_TO * leak)
    divisor = np.where(heard, pilot, np.nan)
    ratio = data / divisor

    # Sixteen pairs sometimes agree by luck, so their scatter never counts for less than noise alone causes.
    residuals = data_pairs - ratio[:, None] * (pilot_pairs @ _PILOT_AT_DATA)
    scatter = pair_scatter(residuals)
    from_noise = noise * (noise + 2 * np.abs(data) + ratio**2 * (noise + 2 * pilot)) / bins
    variance = np.maximum(scatter, from_noise) + (1 - ratio) ** 2 * floor_variance
    filled = SUBBANDS * layout.width / layout.samples
    return Reception(
        average=scale.average(data, divisor),
        std_error=scale.state_per_ratio * np.sqrt(variance) / divisor,
        heard=heard,
        data=data * filled / FRAME_RMS**2,
        pilot=pilot * filled / FRAME_RMS**2,
        snr_db=np.where(heard, decibels(pilot * filled / noise), np.nan),
        residuals=residuals * (scale.state_per_ratio / divisor)[:, None],
    )
