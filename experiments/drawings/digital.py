"""Draws the tones of the digital protocols' frames."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from baseband.arrays import fft, power
from baseband.multitone import slots
from baseband.multitone.comb import comb_of, permute
from baseband.multitone.value_code import GROUPS, ValueCode
from baseband.multitone.value_frame import ValueFrame
from otamax.views.plots.style import COLOURS
from sdr_node.protocols.proof.acks import FIRST_ACK

BITS, DIGITS, TONE_SAMPLES = 16, 4, 1024
VALUES = (0x72A4, 0x79C1)
LANES, LANE_REACH_KHZ = 4, (95, 121)
NODES, ACTIVE_ACKS, ACKS_SNR_DB = 4, 0b0101, -2


def value_frame() -> Figure:
    """The active tones of two senders in a value frame."""
    figure = Figure(figsize=(8.5, 4.2))
    axes = figure.subplots()
    active = ValueCode(BITS, salt=1).tones(np.array(VALUES), np.full(2, DIGITS), np.zeros(2, dtype=bool))
    groups, tones = np.divmod(np.arange(16 * GROUPS), 16)
    axes.plot(groups + 1, tones, ".", color="#cccccc", markersize=3, label="a dark tone")
    for value, is_sent, marker, colour in zip(VALUES, active[:, : 16 * GROUPS], "ox", COLOURS, strict=False):
        style: dict[str, Any] = {
            "color": colour,
            "markersize": 8,
            "markerfacecolor": "none",
            "markeredgewidth": 2,
        }
        axes.plot(
            groups[is_sent] + 1, tones[is_sent], marker, label=f"lit by the sender of {value:X}", **style
        )
    axes.axvspan(0.5, DIGITS + 0.5, color="#f1f1f1", zorder=0)
    for middle, text in (((1 + DIGITS) / 2, "the digits"), ((1 + DIGITS + GROUPS) / 2, "the checksum")):
        axes.text(middle, 16, text, ha="center")
    axes.set(xlabel="group", ylabel="tone, as a hexadecimal digit", xlim=(0.5, GROUPS + 0.5), ylim=(-0.8, 17))
    axes.set_xticks([1, 2, 3, 4, 10, 15, 20, GROUPS])
    axes.set_yticks(range(16), [f"{digit:X}" for digit in range(16)])
    axes.grid(False)
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def lanes() -> Figure:
    """A part of a frame with four lanes, and the active tones in each."""
    figure, code = Figure(figsize=(8.5, 2.3)), ValueCode(BITS, salt=1, lanes=LANES)
    frame = ValueFrame(code, TONE_SAMPLES)
    axes = figure.subplots()
    active = code.tones(
        np.array([*VALUES, 1234, 40_000]), np.full(LANES, DIGITS), np.zeros(LANES, dtype=bool)
    )
    khz = np.fft.fftfreq(frame.samples, 1e-3)

    def active_khz(tones: np.ndarray) -> np.ndarray:
        spectrum = power(fft(frame.build(tones, np.array([0]), np.array([1]))))[0]
        return khz[spectrum > spectrum.max() / 10]

    for lane, colour in enumerate(COLOURS[:LANES]):
        is_this = (np.arange(LANES) == lane)[:, None]
        places = active_khz(np.ones_like(active) & is_this)
        axes.plot(places, np.full(len(places), lane), ".", color="#999999", markersize=6)
        axes.vlines(active_khz(active & is_this), lane - 0.35, lane + 0.35, color=colour, linewidth=2.5)
    axes.set_yticks(range(LANES), [f"element {lane}" for lane in range(LANES)])
    axes.set(xlim=LANE_REACH_KHZ, xlabel="offset from the carrier in kHz, at 1 MS/s; a part of the frame")
    axes.grid(False)
    return figure


def acks() -> Figure:
    """The power of the tones in a noisy ACK frame, and the threshold that an ACK must clear."""
    figure, rng = Figure(figsize=(8.5, 3.4)), np.random.default_rng(1)
    axes, count, code = figure.subplots(), FIRST_ACK + NODES, np.array([7], dtype=np.uint64)
    frame = slots.build(np.array([ACTIVE_ACKS << FIRST_ACK]), code, count, np.array([1]), TONE_SAMPLES)
    noise_rms = np.sqrt(power(frame).mean() * 10 ** (-ACKS_SNR_DB / 10) / 2)
    capture = frame + rng.normal(0, noise_rms, 2 * frame.size).view(complex)
    levels = comb_of(TONE_SAMPLES).measure(capture.astype(np.complex64)).plain[:, permute(code)[0]]
    tones, _, rank = slots.plan_slots(count)
    unused = levels[0, tones * count :]
    groups = [*levels[0, : tones * count].reshape(count, tones)[FIRST_ACK:], unused]
    for place, group in enumerate(groups):
        spread = np.linspace(-0.3, 0.3, len(group))
        colour, size = (COLOURS[-1], 2.5) if group is unused else (COLOURS[0], 5)
        axes.plot(
            place + spread, 10 * np.log10(group / np.median(unused)), "o", color=colour, markersize=size
        )
    bar_db = 10 * np.log10(np.sort(unused)[-rank] / np.median(unused))
    axes.axhline(bar_db, color=COLOURS[1], label=f"the bar: the unused tone of rank {rank}")
    names = [f"seat {node}, {'lit' if ACTIVE_ACKS >> node & 1 else 'not lit'}" for node in range(NODES)]
    axes.set_xticks(range(len(groups)), [*names, f"{len(unused)} unused tones"])
    axes.set_ylabel("a tone's power, dB over the noise")
    axes.legend(loc="upper right")
    return figure
