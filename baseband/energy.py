"""The energy receiver: from one capture to r, r′, u and its standard error."""

import numpy as np

from baseband.arrays import FRAME_RMS, TINY, Bools, Floats, Ints, Samples, decibels, energy, fft, median
from baseband.cancel import FITTED, cancel_own_frame
from baseband.frame import GROUPS, Layout
from baseband.received import Reception
from baseband.scaling import PowerMap

_CANCELLED_TO = 10 ** (-45 / 10)  # below this share of the node's own leak, a pilot may be its residue
_WILD = 3.5  # times the groups' upper quartile; a group whose cell stands out further is dropped
_LOUD = 2.0  # times the typical group's energy; what lies above counts as interference
_ROUGHNESS = 0.1  # the variance of a group's signal that no floor explains, as a share of its square
_SHARE_ABOVE_FLOOR = 0.72  # of the groups, for a pilot to count as heard
_LEAST_CHANGES = 256  # from one sample to the next
_BITS = 1 << np.arange(GROUPS)


def _weighted(weights: Floats, values: Floats) -> Floats:
    return np.vecdot(weights, values)


def _weigh(by_role: Floats, pilot: Floats) -> tuple[Floats, Floats, Bools]:
    """Each group's weight and expected floor, and whether it was taken for interference.

    A weight must not depend on which of a group's cells was hit, or it would favour one role. So it comes
    from the empty cells of the two groups beside it, from the energy of all five cells together, and from
    how far any one cell stands from its twin.
    """
    empty, total = by_role[:, 4], by_role.sum(axis=1)
    beside = np.concatenate([empty[:, 1:2], empty, empty[:, -2:-1]], axis=1)
    floor = (beside[:, :-2] + beside[:, 2:]) / 2
    signal, bound = np.maximum(median(pilot), 0), floor + np.maximum(total - _LOUD * median(total), 0) / 2
    weights = 1 / (bound * (bound + 2 * signal) + _ROUGHNESS * signal**2 + TINY**2)
    twins = np.abs(by_role[:, 0:4:2] - by_role[:, 1:4:2]).max(axis=1)
    hit = np.maximum(twins, empty - floor) * np.sqrt(weights)
    # Not the median: where an echo or a carrier error touches many groups, they must all show in σ.
    weights *= hit <= _WILD * np.sort(hit, axis=1)[:, int(0.75 * GROUPS), None]
    weights /= weights.sum(axis=1, keepdims=True)
    return weights, floor, weights < 0.1 * median(weights)


def _lively(captures: Samples) -> Bools:
    return np.sum(captures.real[:, 1:] != captures.real[:, :-1], axis=1) >= _LEAST_CHANGES


def receive(
    layout: Layout,
    roles: Ints,
    scale: PowerMap,
    captures: Samples,
    sending: Bools,
    own_symbols: Samples,
    threshold: float = 6.0,
) -> Reception:
    """Read captures of shape (nodes, samples) that start anywhere in the frame.

    With D, P and E the power in a group's data, pilot and empty cells, and weights w that sum to 1:

        r = Σ w (D − E)        r′ = Σ w (P − E)        σ² ∝ Σ w² (D − E − (P − E) r/r′)² / r′²

    `own_symbols` has a row for each node that was `sending`. A pilot counts as heard when it stands
    `threshold` standard deviations above the floor.

    >>> from baseband.frame import draw_roles
    >>> layout, roles = Layout(), draw_roles(7, 0)
    >>> frames = layout.build(layout.symbols(np.array([1])), roles, np.array([0.3]), 1.0)
    >>> heard = receive(layout, roles, PowerMap(0, 100), 0.1 * frames, np.array([False]), frames[:0])
    >>> round(float(heard.average[0]), 2)
    30.0
    """
    cells = layout.gather(fft(captures))
    level = np.empty(cells.shape[:2]) if sending.all() else energy(cells).astype(float) / layout.width
    leak = np.zeros(len(captures))
    if sending.any():
        own = cells if sending.all() else cells[sending]
        level[sending], leak[sending] = cancel_own_frame(layout, own, own_symbols)
    bins = layout.width - FITTED * sending.astype(float)
    by_role = level.take(roles.T, axis=1)
    empty = by_role[:, 4]
    data_groups = (by_role[:, 0] + by_role[:, 1]) / 2 - empty
    pilot_groups = (by_role[:, 2] + by_role[:, 3]) / 2 - empty
    weights, floor, dropped = _weigh(by_role, pilot_groups)
    data, pilot = _weighted(weights, data_groups), _weighted(weights, pilot_groups)
    noise = _weighted(weights, np.minimum(empty, 2 * floor)) + TINY
    squares = weights**2
    spread = squares.sum(axis=1)

    # The floor's own scatter is that of white noise at least, and more if it is rough.
    steps = np.abs(empty[:, 1:] - empty[:, :-1]) / (empty[:, 1:] + empty[:, :-1] + TINY)
    roughness = np.maximum(2.1 * median(steps)[:, 0], bins**-0.5)
    least = threshold * roughness * np.sqrt(1.5 * _weighted(squares, floor**2))
    heard = pilot > np.maximum(least, _CANCELLED_TO * leak) + TINY
    heard &= _weighted(weights, (pilot_groups > 0).astype(float)) > _SHARE_ABOVE_FLOOR
    # A few flips of a starved converter make a spectrum that ripples, and so groups that err alike.
    heard &= _lively(captures[:, :1024]).all() or _lively(captures)
    heard &= spread < 0.1  # fewer than ten groups cannot say how wrong they are
    divisor = np.where(heard, pilot, np.nan)
    ratio = data / divisor

    # The groups sometimes agree by luck, so their scatter never counts for less than noise alone causes.
    residuals = data_groups - ratio[:, None] * pilot_groups
    scatter = _weighted(squares, residuals**2) / np.maximum(1 - spread, TINY)
    lit = noise * (noise + 2 * np.abs(data) + ratio**2 * (noise + 2 * pilot)) / 2
    from_noise = (lit + (1 - ratio) ** 2 * noise**2) * spread / bins
    return Reception(
        average=scale.average(data, divisor),
        std_error=scale.state_per_ratio * np.sqrt(np.maximum(scatter, from_noise)) / divisor,
        heard=heard,
        data=data * layout.filled / FRAME_RMS**2,
        pilot=pilot * layout.filled / FRAME_RMS**2,
        snr_db=np.where(heard, decibels(pilot * layout.filled / noise), np.nan),
        dropped=dropped @ _BITS,
    )
