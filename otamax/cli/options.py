"""Arguments that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

if TYPE_CHECKING:
    from otamax.scenario.loader import Change
    from otamax.scenario.model import Scenario
    from sdr_node.limits import Limits


class LevelName(StrEnum):
    ideal = "ideal"
    iq = "iq"


class RadioKind(StrEnum):
    sim = "sim"
    virtual_pluto = "virtual-pluto"


ScenarioFile = Annotated[Path, Argument(metavar="SCENARIO", help="A scenario file.")]
RunFolder = Annotated[Path, Argument(metavar="RUN", help="The folder that a run wrote.")]
Level = Annotated[LevelName, Option(help="ideal is the paper's channel; iq is sample by sample.")]
Protocol = Annotated[
    str | None, Option(help="asymptotic, finite-time, robust, exact, tdma, or module:Class.")
]
Rounds = Annotated[int | None, Option(help="Replaces the scenario's rounds.")]
Seed = Annotated[int | None, Option(help="Replaces the scenario's seed.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change any key, as in channel.snr_db=10.")
]
Trials = Annotated[
    int | None, Option(min=1, metavar="N", help="Run N trials. Status 0 then means that all ran.")
]
Json = Annotated[bool, Option("--json", help="Print JSON lines, and nothing else, on standard output.")]
Trace = Annotated[bool, Option("--trace", help="Include every round's states.")]
Out = Annotated[
    Path | None, Option(metavar="FOLDER", help="Where to write. An earlier run is never overwritten.")
]
RecordIq = Annotated[bool, Option("--record-iq", help="Keep every capture as SigMF, for `replay`.")]
Live = Annotated[bool, Option("--live", help="Show the rounds on a page on loopback.")]
LivePort = Annotated[int, Option(min=0, max=65535, metavar="PORT", help="For --live; by default a free one.")]
Radios = Annotated[
    RadioKind | None, Option(help="The simulated radios for nodes that name none (default: sim).")
]
MaxTxGain = Annotated[float | None, Option(metavar="DB", help="The limit for real radios (default: -20).")]
AllowBand = Annotated[
    list[str] | None, Option(metavar="LOW:HIGH", help="A band in MHz for real radios; repeatable.")
]
Workers = Annotated[
    int | None, Option(min=1, metavar="N", help="Processes to use; by default one for each core.")
]


def read_changes(changes: list[str] | None, **flags: object) -> list["Change"]:
    """--set, and the flags that were given."""
    from otamax.scenario.loader import parse_change
    from otamax.scenario.tree import from_python

    given = [(key, from_python(value, f"--{key}")) for key, value in flags.items() if value is not None]
    return [*(parse_change(text, "--set") for text in changes or ()), *given]


def read_scenario(path: Path, changes: list[str] | None = None, **flags: object) -> "Scenario":
    """Load a scenario with its changes, and print its warnings."""
    from otamax.cli.console import warn
    from otamax.scenario.loader import load_with

    scenario = load_with(path, read_changes(changes, **flags))
    for warning in scenario.warnings:
        warn(warning)
    return scenario


def read_limits(max_tx_gain_db: float | None, bands: list[str] | None) -> "Limits":
    from otamax.errors import InputError
    from sdr_node.errors import RefusedError
    from sdr_node.limits import DEFAULT_BANDS_MHZ, DEFAULT_MAX_TX_GAIN_DB, Limits, parse_band

    try:
        allowed = tuple(map(parse_band, bands or ())) or DEFAULT_BANDS_MHZ
    except RefusedError as error:
        raise InputError(str(error)) from error
    return Limits(DEFAULT_MAX_TX_GAIN_DB if max_tx_gain_db is None else max_tx_gain_db, allowed)
