"""What a bench's twin predicts, to set beside what the bench did."""

from typing import Any

import numpy as np
from msgspec import structs

from otamax.engine.calibration.twin import twin_settings
from otamax.engine.result import Result
from otamax.engine.run.simulator import simulate_trial
from otamax.errors import InputError
from otamax.record.reader import StoredRun, all_moments, readings_of
from otamax.scenario.derive import frame_samples_of, has_fixed_frame
from otamax.scenario.loader import Scenario, build_scenario
from sdr_node.protocols import BUILT_IN

_MOST_TRIALS, _MOST_SAMPLES = 20, 6e7  # a few seconds of work


def _summary(results: list[Result]) -> list[str]:
    """Three cells: how many trials agreed, their error, and from which round."""
    errors = [result.error for result in results if result.error is not None]
    agreed = [result.agreed_at for result in results if result.agreed_at is not None]
    spread = f" ({min(errors):.2g} to {max(errors):.2g})" if len(errors) > 1 else ""
    return [
        f"{len(agreed)} of {len(results)}",
        f"{np.median(errors):.3g}{spread}" if errors else "",
        f"{np.median(agreed):g}" if agreed else "never",
    ]


def predict(record: StoredRun, scenario: Scenario, start: dict[str, Any]) -> list[list[str]]:
    """The table's rows for the run and for its twin.

    There are none without a survey, or for a user's protocol, which a report must not run.
    """
    surveys = [e for e in record.events if "link_snr_db" in e and e["trial"] <= start["trial"]]
    if readings_of(record, start["trial"]) or all_moments(record):  # a twin's values and links stand still
        return []
    ran = [result for result in record.results if result.bench_error is None]
    if not surveys or not ran or scenario.protocol not in BUILT_IN or None in start["values"]:
        return []
    if has_fixed_frame(scenario, BUILT_IN[scenario.protocol]):  # it can no longer be simulated
        return []
    cost = len(record.names) * frame_samples_of(scenario) * max(result.frames for result in ran)
    if cost > 5 * _MOST_SAMPLES or None in surveys[-1]["noise_dbfs"]:
        return []
    if not scenario.random_values:
        nodes = (
            structs.replace(node, value=x if np.ndim(x) == 0 else tuple(x))
            for node, x in zip(scenario.nodes, start["values"], strict=True)
        )
        scenario = structs.replace(scenario, nodes=tuple(nodes))
    try:
        twin = build_scenario(**twin_settings(scenario, record.names, surveys[-1]) | {"pace": 1})
    except InputError:  # no link was heard
        return []
    trials = int(np.clip(_MOST_SAMPLES // cost, 1, _MOST_TRIALS))
    predicted = [simulate_trial(twin, "iq", trial) for trial in range(trials)]
    return [["This bench", *_summary(ran)], ["Its twin, simulated", *_summary(predicted)]]
