"""The settings that advice names, each with a value. campaigns/advice.py tests whether they help."""

import math

from otamax.scenario.derive import protocol_of, rules_of
from otamax.scenario.loader import Scenario
from sdr_node.protocols import MORE_ROUNDS

_MOST_SNR_DB = 70.0  # that a scenario takes; the simulated converter clips soon after


def is_analog(scenario: Scenario) -> bool:
    return protocol_of(scenario).modem_class().is_analog


def _setting(key: str, value: object) -> str:
    return f"Try `{key}: {value}`."


def more_rounds(scenario: Scenario) -> str:
    return _setting("rounds", MORE_ROUNDS * scenario.rounds)


def more_effort(scenario: Scenario) -> str:
    """What the protocol itself can set against a disturbance."""
    setting = protocol_of(scenario).more_effort(rules_of(scenario))
    return "" if setting is None else _setting(*setting)


def more_power(scenario: Scenario, lacking_db: float, strongest_db: float, real: bool) -> str | None:
    """Advice for links that are `lacking_db` too weak against the noise.


    None if it cannot be had, or would make the strongest link too strong."""
    step_db, origin = math.ceil(lacking_db), scenario.link_origin
    if strongest_db + step_db > _MOST_SNR_DB:
        return None
    if real:  # a simulated channel keeps its SNR at any transmit gain
        gain_db = min(scenario.radio.tx_gain_db + step_db, 0)
        if gain_db <= scenario.radio.tx_gain_db:
            return "Bring the radios closer."
        return (
            f"Bring the radios closer. Or try `radio.tx_gain_db: {gain_db:g}`, if the nodes' limits allow it."
        )
    if origin.counts_from == "dBm":
        return (
            "If your receivers have less noise, say so, as in `topology.noise_dbm: "
            f"{origin.noise_dbm - step_db:g}`."
        )
    if origin.counts_from == "noise" or scenario.channel.snr_db + step_db > _MOST_SNR_DB:
        return None
    return _setting("channel.snr_db", f"{scenario.channel.snr_db + step_db:g}")
