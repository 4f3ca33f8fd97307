"""What real radios would refuse of a scenario that simulated ones run, or do beyond what it asks."""

from otamax.scenario.loader import Scenario
from sdr_node.config import Limits, RadioSettings
from sdr_node.errors import RefusedError
from sdr_node.radios import CALIBRATION_TONES_HZ, PLUTO_SCHEMES, STOCK_TUNING_HZ, check_uri, rx_gain_range_db


def radio_named_twice(names: list[str], uris: list[str | None]) -> str | None:
    """The error's text if two nodes name the same real radio."""
    owners: dict[str, str] = {}
    for name, uri in zip(names, uris, strict=True):
        if uri and not uri.startswith("sim:") and owners.setdefault(uri, name) != name:
            return f'nodes "{owners[uri]}" and "{name}" use the same radio, {uri}. Give each its own.'
    return None


def refusals(scenario: Scenario, limits: Limits) -> list[str]:
    """A warning for each thing that a run on real radios, under these `limits`, would refuse."""
    uris = [node.radio for node in scenario.nodes]
    found = [radio_named_twice(scenario.names, uris)]
    try:
        limits.check(scenario.radio)
    except RefusedError as error:
        found.append(str(error))
    try:
        for uri in filter(None, uris):
            check_uri(uri)
    except RefusedError as error:
        found.append(str(error))
    if any(uri is None or uri.partition(":")[0] in PLUTO_SCHEMES for uri in uris):
        found += _of_a_stock_pluto(scenario.radio)
    return [f"A run on real radios would refuse this: {text}" for text in found if text]


def tones_beyond_the_band(radio: RadioSettings, limits: Limits) -> list[str]:
    """A warning if a Pluto's calibration tones may fall outside the band.

    A node's limits hold for its frames, and cannot for those tones.
    """
    margins_hz = [
        min(radio.frequency_hz - 1e6 * low, 1e6 * high - radio.frequency_hz) for low, high in limits.bands_mhz
    ]
    if not 0 <= max(margins_hz, default=-1) < CALIBRATION_TONES_HZ:
        return []
    return [
        f"{radio.frequency_hz / 1e6:g} MHz is near the edge of its band. A Pluto's brief calibration tones "
        f"lie up to {CALIBRATION_TONES_HZ / 1e6:g} MHz from the carrier, and may fall outside. "
        "Move radio.frequency_hz inwards."
    ]


def _of_a_stock_pluto(radio: RadioSettings) -> list[str]:
    """The settings that a Pluto as it ships cannot take, in words."""
    found = []
    (low_hz, high_hz), (low_db, high_db) = STOCK_TUNING_HZ, rx_gain_range_db(radio.frequency_hz)
    if not low_hz <= radio.frequency_hz <= high_hz:
        found.append(
            f"a stock Pluto tunes from {low_hz / 1e6:g} to {high_hz / 1e6:g} MHz, and goes further only once "
            "it is set up as an AD9364."
        )
    if radio.rx_gain_db is not None and not low_db <= radio.rx_gain_db <= high_db:
        found.append(f"at this frequency, a Pluto's receive gain goes from {low_db} to {high_db} dB.")
    return found
