"""The energy receiver: from one capture to r, r′, u and its standard error."""

from dataclasses import replace

import numpy as np

from baseband.analog.cancel import cancel_own_frame, fitted_bins
from baseband.analog.frame import GROUPS, Layout
from baseband.analog.groups import STEADY_BINS, Groups, read_groups
from baseband.analog.pilots import Pilot
from baseband.analog.scaling import PowerMap
from baseband.arrays import FRAME_RMS, TINY, Bools, Floats, Ints, Samples, decibels, energy, fft, median
from baseband.received import Reception

_MOST_OVER_FLOOR = 2.0  # an empty cell counts towards the noise up to this many times its neighbours' level
_STEP_TO_SCATTER = 2.1  # two levels with a relative scatter s give a median |a − b|/(a + b) of s/2.1
_PILOT_NOISE = (
    1.5  # r′ has at most this many times one cell's variance: half for two cells, one for the floor
)
_CANCELLED_TO = 10 ** (
    -45 / 10
)  # below this share of the node's self-interference, a pilot may be its residue
_SHARE_ABOVE_FLOOR = 0.72  # of the groups: three standard deviations more than the half that noise gives
_LEAST_GROUPS = 10  # fewer cannot say how wrong they are
_LEAST_CHANGES = 256  # from one sample to the next; a converter that flips less is starved
_FIRST_LOOK = 1024  # samples, which hold that many changes in any healthy capture
_ALIKE_SIGMAS = 8.0  # r′ over its own standard error. An echo of 0 dB leaves 9.4; spurs gave up to 7
_TRUTH_SIGMAS = 6.0  # the truth may lie this far below u: as far as the largest default guard reaches
_MARGINAL_PILOT = 2.5  # times the least r′ that is heard; above that, the threshold no longer selects frames
_GROUP_BITS = 1 << np.arange(GROUPS)


def receive(
    layout: Layout,
    roles: Ints,
    scale: PowerMap,
    captures: Samples,
    sending: Bools,
    sent_symbols: Samples,
    threshold: float = 6.0,
) -> Reception:
    """Read captures, (nodes, samples), that start anywhere in the frame. Senders give their `sent_symbols`.

        r = Σ w r_g        r′ = Σ w r′_g        σ² ∝ Σ w² (r_g − r′_g r/r′)² / r′²        over the groups g

    >>> from baseband.analog.frame import draw_roles
    >>> layout, roles = Layout(), draw_roles(7, 0)
    >>> frames = layout.build(layout.symbols(np.array([1])), roles, np.array([0.3]), 1.0)
    >>> heard = receive(layout, roles, PowerMap(0, 100), 0.1 * frames, np.array([False]), frames[:0])
    >>> round(float(heard.average[0]), 2)
    30.0
    """
    levels, self_interference = _cell_levels(layout, captures, sending, sent_symbols)
    bins = layout.width - fitted_bins(layout) * sending.astype(float)  # what cancelling leaves of a cell
    groups = read_groups(levels, roles, layout.pilot, bins)
    heard = _clears_the_floor(groups, bins, self_interference, threshold) & _is_lively(captures)
    if layout.pilot.refuses_phantoms:
        heard &= _is_alike_in_all_groups(groups)
    received = _estimate(layout, scale, groups, bins, heard)
    is_marginal = groups.mean(groups.pilot) < _MARGINAL_PILOT * _least_pilot(groups, bins, threshold)
    return replace(received, is_marginal=heard & is_marginal)


def _cell_levels(
    layout: Layout, captures: Samples, sending: Bools, sent_symbols: Samples
) -> tuple[Floats, Floats]:
    """The power per bin that others put into each cell, (nodes, 224), and that of the self-interference."""
    cells, everyone = layout.gather(fft(captures)), sending.all()
    levels = np.empty(cells.shape[:2]) if everyone else energy(cells).astype(float) / layout.width
    self_interference = np.zeros(len(captures))
    if sending.any():
        levels[sending], self_interference[sending] = cancel_own_frame(
            layout, cells if everyone else cells[sending], sent_symbols
        )
    return levels, self_interference


def _clears_the_floor(groups: Groups, bins: Floats, self_interference: Floats, threshold: float) -> Bools:
    """Whether r′ stands `threshold` standard deviations above nothing, in most of enough groups."""
    least = _least_pilot(groups, bins, threshold)
    strong = groups.mean(groups.pilot) > np.maximum(least, _CANCELLED_TO * self_interference) + TINY
    widespread = groups.mean((groups.pilot > 0).astype(float)) > _SHARE_ABOVE_FLOOR
    return strong & widespread & (groups.concentration < 1 / _LEAST_GROUPS)


def _least_pilot(groups: Groups, bins: Floats, threshold: float) -> Floats:
    """The r′ that is `threshold` standard deviations above nothing."""
    lower, upper = groups.empty[:, :-1], groups.empty[:, 1:]
    steps = np.abs(upper - lower) / (upper + lower + TINY)
    # The floor's own scatter is that of white noise at least, and more if it is rough.
    scatter = np.maximum(_STEP_TO_SCATTER * median(steps)[:, 0], bins**-0.5)
    least = threshold * scatter * np.sqrt(_PILOT_NOISE * groups.variance_of_mean(groups.floor**2))
    return least * _skew_allowance(bins, threshold)


def _skew_allowance(bins: Floats, threshold: float) -> Floats:
    """The factor on the threshold for narrow cells, where a floor that is low by chance also raises r′.

    What is then normal is ln(1 + r′/N). For it to exceed t, r′/N must exceed about t (1 + t/2).
    """
    t = threshold * np.sqrt(_PILOT_NOISE / (GROUPS * bins))
    return np.where(bins < STEADY_BINS, 1 + t / 2, 1)


def _is_lively(captures: Samples) -> Bools:
    """Whether each capture changes often enough from one sample to the next.

    A few flips of a starved converter make a spectrum that ripples, and so groups that err alike.
    """
    for part in (captures.real[:, :_FIRST_LOOK], captures.real):
        lively = np.sum(part[:, 1:] != part[:, :-1], axis=1) >= _LEAST_CHANGES
        if lively.all():
            break
    return lively


def _is_alike_in_all_groups(groups: Groups) -> Bools:
    """Whether r′ is about the same in all groups, as a sender's is.

    The spurs that a coarse converter makes of a tone differ from group to group.
    """
    pilot = groups.mean(groups.pilot)
    return pilot**2 > _ALIKE_SIGMAS**2 * groups.variance_of_mean((groups.pilot - pilot[:, None]) ** 2)


def _estimate(layout: Layout, scale: PowerMap, groups: Groups, bins: Floats, heard: Bools) -> Reception:
    data, pilot = groups.mean(groups.data), groups.mean(groups.pilot)
    noise = groups.mean(np.minimum(groups.empty, _MOST_OVER_FLOOR * groups.floor)) + TINY
    divisor = np.where(heard, pilot, np.nan)
    return Reception(
        average=scale.average(data, divisor),
        std_error=scale.state_per_ratio
        * _ratio_error(layout.pilot, groups, data / divisor, divisor, noise, bins),
        heard=heard,
        data=data * layout.filled / FRAME_RMS**2,
        pilot=pilot * layout.filled / FRAME_RMS**2,
        snr_db=np.where(heard, decibels(pilot * layout.filled / noise), np.nan),
        dropped=groups.dropped @ _GROUP_BITS,
    )


def _ratio_error(
    scheme: Pilot, groups: Groups, ratio: Floats, pilot: Floats, noise: Floats, bins: Floats
) -> Floats:
    """The standard error of r/r′."""
    concentration = groups.concentration

    def error_at(q: Floats) -> Floats:
        """The ratio's standard error if its true value is q.

        Groups sometimes agree by luck, so it is never less than noise causes.
        """
        residuals = groups.data - q[:, None] * groups.pilot - ((ratio - q) * pilot)[:, None]
        scatter = groups.variance_of_mean(residuals**2) / np.maximum(1 - concentration, TINY)
        from_noise = residual_variance(scheme, q, pilot, noise) * concentration / bins
        return np.sqrt(np.maximum(scatter, from_noise)) / pilot

    error = error_at(ratio)
    if not scheme.refuses_phantoms:
        return error
    # A phantom beside a weak sender pulls the ratio towards 1/2, where the floor drops out of the residuals.
    # The very error would then hide its own size, so it is also taken where the truth may lie.
    return np.maximum(error, error_at(ratio - _TRUTH_SIGMAS * error))


def residual_variance(scheme: Pilot, ratio: Floats, pilot: Floats, noise: Floats) -> Floats:
    """What noise of power N alone gives to one group's r − q·r′, for cells of one bin, at q = r/r′.

    That residual is (a·D − q·P − (a − q)·E)/g, with a = 1 − c·q. A cell with a signal S has the variance
    N (N + 2S). D and P are means of two cells, and E is one.

    >>> from baseband.analog.pilots import BALANCED
    >>> residual_variance(BALANCED, np.array([0.5]), np.array([10.0]), np.array([1.0])).tolist()
    [1.3125]
    """
    q = ratio.clip(0, 1) if scheme.complement else ratio  # a complement has no power below zero
    a = 1 - scheme.complement * q
    data_cell = noise * (noise + 2 * scheme.boost * np.abs(q) * pilot)
    pilot_cell = noise * (noise + 2 * scheme.boost * a * pilot)
    return (a**2 * data_cell / 2 + q**2 * pilot_cell / 2 + (a - q) ** 2 * noise**2) / scheme.boost**2
