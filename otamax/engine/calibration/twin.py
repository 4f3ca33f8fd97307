"""A bench's twin: a scenario whose simulated channel is what calibration measured on the radios."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from channel_sim.models.impairments import NOISE_AT_0_DB
from otamax.scenario.loader import Scenario

_FADING_DB = 2.0  # a link whose level scatters by more over the survey counts as fading


def clock_ppm(trim_hz: ArrayLike, aligned: ArrayLike, frequency_hz: float) -> np.ndarray:
    """Each crystal's error against the bench's mean. A radio that had to tune down has a fast one."""
    ppm = np.where(
        np.array(aligned, dtype=float) == 1, -1e6 * np.array(trim_hz, dtype=float) / frequency_hz, np.nan
    )
    return ppm - (np.nanmean(ppm) if np.isfinite(ppm).any() else 0)


def twin_settings(scenario: Scenario, names: list[str], measured: Mapping[str, Any]) -> dict[str, Any]:
    """The twin's keys, from a calibration with a survey of the nodes in `names`, as a record has it."""
    snr_db, noise_dbfs, gain_db = (
        np.array(measured[k], dtype=float) for k in ("link_snr_db", "noise_dbfs", "rx_gain_db")
    )
    settings, simulated = scenario.to_dict(), type(scenario.channel)()
    # At a low gain the measured floor is mostly the converter's, which the simulator will add by itself.
    converter = 10 ** ((simulated.converter_noise_dbfs or -200) / 10) + 2.0**-22 / 6
    thermal = NOISE_AT_0_DB**2 * 10 ** (gain_db / 10)
    gains_db = snr_db + 10 * np.log10(1 + np.minimum(converter, 10 ** (noise_dbfs / 10)) / thermal)[:, None]
    gains_db = np.round(gains_db - simulated.snr_db, 2)
    ppm = clock_ppm(measured["trim_hz"], measured["aligned"], scenario.radio.frequency_hz)
    settings["motion"] = None  # the links are those of one moment
    if settings.pop("columns", None) and scenario.timetables.readings is not None:
        settings["values"] = "random"  # its table cannot be read without them
    given = {node.name: node for node in scenario.nodes}
    settings["nodes"] = {}
    for row, name in enumerate(names):
        keys = {key: getattr(given[name], key) for key in ("value", "x", "y", "z", "radio")}
        keys["clock_ppm"] = round(float(np.nan_to_num(ppm[row]).clip(-100, 100)), 3)
        keys["self_interference_db"] = float(np.nan_to_num(gains_db[row, row], nan=-200).clip(-200, 100))
        settings["nodes"][name] = {key: value for key, value in keys.items() if value is not None}
    links = [(s, r) for s, r in np.argwhere(np.isfinite(gains_db.T)).tolist() if s != r]
    settings["topology"] = {
        "directed": True,
        "edges": [[names[s], names[r], float(gains_db[r, s])] for s, r in links],
    }
    scatter_db = np.array(measured.get("link_scatter_db", 0 * snr_db), dtype=float)
    fades = bool(links) and np.median([scatter_db[r, s] for s, r in links]) > _FADING_DB
    settings["channel"] = {"fading": "rayleigh" if fades else "none", "snr_db": simulated.snr_db}
    if any(given[name].value is None for name in names):
        settings["values"] = "random"
    return settings
