"""What follows from a scenario for one trial, and whether it can run."""

from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from baseband.arrays import FRAME_RMS, Floats, keep_memory_mapped
from channel_sim.arrays import Stream
from channel_sim.config import Band, RadioTraits
from channel_sim.models.medium import Medium
from channel_sim.models.topology import Topology
from otamax.errors import InputError
from otamax.formats.limits import MAX_IQ_SAMPLES
from otamax.formats.text.tree import Item
from otamax.scenario.model import Settings
from otamax.scenario.user_fading import Fail, fading_model_of, refuse
from otamax.scenario.world import World
from otamax.words import list_some
from sdr_node.config import Rules, Value
from sdr_node.errors import RefusedError, RuleError, place_of
from sdr_node.modems import FrameFormat
from sdr_node.protocols import BUILT_IN, Protocol, frames_of, protocol_for

NO_FIXED_FRAME = (
    "`frame.layout: fixed` runs only up to release 0.5. Remove that key, or write `shuffled` for the "
    "paper's literal pilot."
)


def protocol_of(scenario: Settings) -> type[Protocol]:
    """The protocol's class, sought beside the file and then here. Whoever runs a scenario allows it."""
    folders = () if scenario.protocol in BUILT_IN else (scenario.folder, Path())
    try:
        return protocol_for(scenario, [scenario.protocol], folders)
    except RefusedError as error:
        raise InputError(f"{scenario.source}: {error}") from error


def frames_in(scenario: Settings) -> FrameFormat:
    """What the protocol's modem says of its frames."""
    try:
        return frames_of(protocol_of(scenario), rules_of(scenario))
    except RefusedError as error:
        raise InputError(f"{scenario.source}: {error}") from error


def frame_samples_of(scenario: Settings) -> int:
    return frames_in(scenario).samples


def round_s_of(scenario: Settings) -> float:
    return scenario.round_s or air_time_s_of(scenario)


def air_time_s_of(scenario: Settings) -> float:
    return frame_samples_of(scenario) / scenario.radio.sample_rate_hz


def as_array(values: Sequence[Any], elements: int | None) -> Floats:
    """The values with shape (nodes,) or (nodes, elements), with NaN for None."""
    nothing = None if elements is None else [None] * elements
    return np.array([nothing if value is None else value for value in values], dtype=float)


def as_value(entry: Floats) -> Value | None:
    """One node's entry of such an array."""
    if np.isnan(entry).any():
        return None
    return tuple(entry.tolist()) if entry.ndim else float(entry)


def values_of(scenario: Settings, trial: int, time_s: float = 0.0) -> Floats:
    """The nodes' values. NaN for a node that brings its own, or that has no reading in a table of values."""
    given = as_array([node.value for node in scenario.nodes], scenario.elements)
    if (readings := scenario.timetables.readings) is not None:
        rows = readings.rows_at(time_s)
        given[readings.listed[rows >= 0]] = readings.numbers[rows[rows >= 0], 0]
    if not scenario.random_values:
        return given
    drawn = Stream.VALUES.rng(scenario.seed, trial).uniform(*scenario.range, given.T.shape).T
    return np.where(np.isnan(given), drawn, given)


def crystals_err(scenario: Settings) -> bool:
    """Whether any simulated radio has a CFO."""
    channel = scenario.channel
    return any(
        [channel.clock_ppm, channel.clock_drift_ppm_per_s, *(node.clock_ppm for node in scenario.nodes)]
    )


def topology_of(scenario: Settings, trial: int = 0) -> Topology:
    """The links at a trial's start."""
    return World(scenario, trial).scene.links


def medium_of(scenario: Settings, links: Topology, trial: int = 0, fail: Fail = refuse) -> Medium:
    """The simulated air of a trial. `fail` gets what is wrong with a user's fading model."""
    radio = scenario.radio
    keep_memory_mapped()
    band = Band(radio.frequency_hz, radio.sample_rate_hz, radio.tx_gain_db, FRAME_RMS)
    traits = np.array([(node.clock_ppm, node.self_interference_db) for node in scenario.nodes], dtype=float).T
    model = fading_model_of(scenario, fail)
    return Medium(links, scenario.channel, band, scenario.seed, trial, RadioTraits(*traits), model)


def rules_of(scenario: Settings, trial: int = 0, hops: int = 1) -> Rules:
    """What every node gets: the scenario's rules, and nothing about its channel or its values."""
    derived: dict[str, Any] = {
        "count": max(len(scenario.nodes), 2),  # the doctor may examine one radio alone
        "trial": trial,
        "hops": hops,
        "duplex": scenario.radio.duplex,
        "least_lanes": 1,
        "proof": scenario.proof and scenario.protocol == "async",
    }
    return Rules(**{k: derived[k] if k in derived else getattr(scenario, k) for k in Rules.__struct_fields__})


def _longest_frame(scenario: Settings) -> int:
    """The samples of the protocol's frames or of calibration's, whichever are more."""
    return max(frame_samples_of(scenario), 4096)


def fits_in_memory(scenario: Settings) -> bool:
    """Whether it can be simulated sample by sample."""
    return len(scenario.nodes) * _longest_frame(scenario) <= MAX_IQ_SAMPLES


def check_size(scenario: Settings) -> None:
    """Refuse a sample-level run that would not fit in memory."""
    if not fits_in_memory(scenario):
        samples = _longest_frame(scenario)
        raise InputError(
            f"{scenario.source}: {len(scenario.nodes):,} nodes with frames of {samples:,} samples "
            "are above the "
            f"limit of {MAX_IQ_SAMPLES:,} samples in all. Use --level ideal, or lower frame.samples."
        )


def check_protocol(scenario: Settings) -> None:
    """Refuse to run a scenario whose protocol cannot."""
    check_protocol_keys(scenario)
    if has_fixed_frame(scenario, protocol_of(scenario)):
        raise InputError(f"{scenario.source}: {NO_FIXED_FRAME}")


def has_fixed_frame(scenario: Settings, kind: type[Protocol]) -> bool:
    """Whether it asks for the analog frame of release 0.1. Such a scenario opens, and does not run."""
    return scenario.frame.layout == "fixed" and kind.modem_class().is_analog


def check_protocol_keys(scenario: Settings, given: Item | None = None) -> None:
    """Refuse keys that do not go with the protocol. An error points at the key, if they are `given`."""
    kind, place = protocol_of(scenario), given or Item(None, scenario.source)
    try:
        kind.grid_for(rules_of(scenario))
    except ValueError as error:
        keys = error.keys if isinstance(error, RuleError) else ("protocol",)
        at_fault = (place.get(key) for key in keys if place.get(key) is not place)
        raise next(at_fault, place).error(str(error)) from error
    frames_in(scenario)  # which a user's waveform may not allow
    _check_judged(scenario, kind)
    if scenario.proof and not kind.checks_result():
        raise place.get("proof").error(
            f"`{scenario.protocol}` cannot prove its result. Remove `proof`, or use `async` or `exact`."
        )
    if scenario.pace < 1 and not kind.takes_pace():
        raise place.get("pace").error(
            f"`{scenario.protocol}` needs common rounds. Remove `pace`, or use `async`."
        )
    if scenario.elements is not None and kind.takes_readings():
        raise place.get("protocol").error(
            f"`{scenario.protocol}` follows one value that changes, and takes no vectors. "
            "Use `async` or `exact`."
        )
    if scenario.elements is not None and scenario.pace < 1 and not kind.takes_vectors:
        raise place.get("pace").error(
            f"`{scenario.protocol}` takes a vector's elements in turn, which needs common rounds. "
            "Remove `pace`."
        )
    if scenario.timetables.readings is not None and not kind.takes_readings():
        raise place.get("values").error(takes_no_readings(scenario))


def _check_judged(scenario: Settings, kind: type[Protocol]) -> None:
    places, count = np.array(kind.judged_at, dtype=object), len(scenario.nodes)
    fits = (
        places.ndim == 1
        and len(places)
        and all(isinstance(p, Integral) and -count <= int(p) < count for p in places)
    )
    if kind.judged_at is not None and not fits:
        raise InputError(
            f"{scenario.source}: {place_of(kind)}`judged_at` is {kind.judged_at!r}. Give a list of places in "
            f"the scenario, from 0 to {count - 1}."
        )


def takes_no_readings(scenario: Settings) -> str:
    return (
        f"`{scenario.protocol}` takes no new values during a trial. Use `protocol: follow`, or give your own "
        "protocol an `offer`."
    )


def check_values(scenario: Settings, without: Sequence[int] = ()) -> None:
    if scenario.random_values or scenario.timetables.readings is not None:
        return
    if missing := [
        node.name for n, node in enumerate(scenario.nodes) if node.value is None and n not in without
    ]:
        raise InputError(
            f"{scenario.source}: no value for {list_some(missing)}. Give each node one, or add `values: "
            "random`; "
            "only a node started by hand can bring its own."
        )
