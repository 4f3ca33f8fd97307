"""The analog receiver by itself: on a channel that otamax did not write, and with a CFO.

A trial is one frame. GNU Radio's blocks run in gnuradio_channel.py, with the Python that has them.
"""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from baseband.analog.energy import receive
from baseband.analog.frame import Layout, draw_roles
from baseband.analog.pilots import BALANCED
from baseband.analog.scaling import PowerMap
from baseband.arrays import FRAME_RMS, Floats, Samples, ifft
from experiments import GNURADIO_PYTHON, cells, estimates
from experiments.experiment import Experiment
from experiments.runner import Case, Runner
from otamax.errors import InputError
from otamax.studies.measure import Row

JOBS, FRAMES_IN_A_JOB = 2, 75
FRAME_SAMPLES = (4096, 16384, 65536)
CARRIER_ERRORS_HZ = (0, 120, 400, 490, 700, 1000, 2000)
SAMPLE_RATE_HZ, NOISE_AT_20_DB = 1e6, 0.1 * FRAME_RMS

_UNIT = PowerMap(0, 1)


def _frames_of(layout: Layout, states: Floats, rng: np.random.Generator) -> Samples:
    """Frames for `states`, which has a row of senders for each round. Each starts at a random sample."""
    keys = rng.integers(2**62, size=states.shape)
    rows = [layout.build(layout.symbols(keys[k]), draw_roles(1, k), x, 1.0) for k, x in enumerate(states)]
    return np.array([[np.roll(frame, rng.integers(layout.samples)) for frame in row] for row in rows])


def _errors(layout: Layout, captures: Samples, truth: Floats) -> list[Row]:
    """For each capture, whether the receiver heard it, its error against `truth`, and its σ."""
    rows, nobody = [], np.array([False])
    for k, capture in enumerate(captures.astype(np.complex64)):
        found = receive(layout, draw_roles(1, k), _UNIT, capture[None], nobody, capture[:0])
        error, sigma = float(found.average[0] - truth[k]), float(found.std_error[0])
        rows.append({"heard": bool(found.heard[0]), "error": error, "sigma": sigma})
    return rows


def _summary(trials: list[Row]) -> Row:
    """Estimates over the heard frames. `bias` and `scatter` are the mean and the spread of error / σ."""
    heard = [trial for trial in trials if trial["heard"]]
    in_sigmas = [trial["error"] / trial["sigma"] for trial in heard]
    return (
        {"heard_count": len(heard)}
        | estimates.mean("error", [trial["error"] for trial in heard])
        | estimates.mean("bias", in_sigmas)
        | {"scatter": float(np.std(in_sigmas, ddof=1)) if len(heard) > 1 else None}
    )


def _through_gnuradio(senders: int, snr_db: float, job: int) -> list[Row]:
    """The errors on GNU Radio's channel. The truth is Σ ξ x / Σ ξ, with each ξ measured by a probe."""
    layout, rng = Layout(pilot=BALANCED), np.random.default_rng([senders, job])
    states = rng.random((FRAMES_IN_A_JOB, senders))
    frames = _frames_of(layout, states, rng).reshape(-1, layout.samples)
    probes = ifft(layout.scatter(layout.symbols(rng.integers(2**62, size=len(frames))))) * FRAME_RMS
    with tempfile.TemporaryDirectory() as folder:
        given, made = Path(folder, "in.npz"), Path(folder, "out.npy")
        np.savez(given, frames=frames, probes=probes, seed=1 + job * len(frames))
        script = Path(__file__).with_name("gnuradio_channel.py")
        subprocess.run([GNURADIO_PYTHON, "-I", script, given, made], check=True)
        arrived, probed, noise = np.load(made).reshape(*states.shape, 3, -1).transpose(2, 0, 1, 3)
    gains = np.mean(np.abs(probed) ** 2, axis=2)
    truth = np.sum(gains * states, axis=1) / gains.sum(axis=1)
    return _errors(layout, arrived.sum(axis=1) + noise[:, 0] * FRAME_RMS * 10 ** (-snr_db / 20), truth)


def _run_gnuradio(runner: Runner) -> list[Row]:
    try:
        subprocess.run([GNURADIO_PYTHON, "-c", "import gnuradio"], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        raise InputError(
            f"{GNURADIO_PYTHON} has no GNU Radio. On Debian: sudo apt-get install gnuradio. "
            "Or name a Python that has it in GNURADIO_PYTHON."
        ) from error
    cases = [
        Case({"senders": senders, "snr_db": snr_db}, JOBS, partial(_through_gnuradio, senders, snr_db))
        for senders in (1, 3)
        for snr_db in (5, 20, 35)
    ]
    return runner.summarise(cases, _summary)


def _off_carrier(samples: int, error_hz: float, job: int) -> list[Row]:
    """The errors for one sender whose carrier is off by `error_hz`."""
    layout, rng = Layout(samples, BALANCED), np.random.default_rng([samples, job])
    states = np.zeros((FRAMES_IN_A_JOB, 1))  # spill pulls u towards the middle, and so most from the ends
    frames = _frames_of(layout, states, rng)[:, 0]
    noise = rng.normal(size=(*frames.shape, 2)) @ np.array([1, 1j]) * NOISE_AT_20_DB / 2**0.5
    turn = np.exp(2j * np.pi * error_hz / SAMPLE_RATE_HZ * np.arange(samples))
    return _errors(layout, frames * turn + noise, states[:, 0])


def _run_carrier_error(runner: Runner) -> list[Row]:
    cases = [
        Case({"error_hz": error_hz, "samples": samples}, JOBS, partial(_off_carrier, samples, error_hz))
        for error_hz in CARRIER_ERRORS_HZ
        for samples in FRAME_SAMPLES
    ]
    return runner.summarise(cases, _summary)


def _carrier_table(rows: list[Row]) -> str:
    def cell(row: Row) -> object:
        if 2 * row["heard_count"] < row["trials"]:
            return f"{row['heard_count']} of {row['trials']} frames heard"
        return cells.with_interval("error", cells.percent)(row)

    by_error = [
        {"error": f"{error_hz:,} Hz"}
        | {str(r["samples"]): cell(r) for r in rows if r["error_hz"] == error_hz}
        for error_hz in CARRIER_ERRORS_HZ
    ]
    lengths = {f"Frames of {samples:,} samples": cells.label(str(samples)) for samples in FRAME_SAMPLES}
    return cells.markdown(by_error, {"Carrier error": cells.label("error")} | lengths)


_GNURADIO_COLUMNS = {
    "Senders": cells.plain("senders"),
    "SNR, dB": cells.plain("snr_db"),
    "Frames": cells.plain("trials"),
    "Heard": cells.plain("heard_count"),
    "Mean of error / σ": cells.with_interval("bias"),
    "Standard deviation of error / σ": cells.plain("scatter"),
}
GNU_RADIO = Experiment(
    "gnu-radio",
    "The analog receiver on GNU Radio's channel",
    _run_gnuradio,
    partial(cells.markdown, columns=_GNURADIO_COLUMNS),
)
CARRIER_ERROR = Experiment(
    "carrier-error", "The bias of u when a sender's carrier is off", _run_carrier_error, _carrier_table
)
