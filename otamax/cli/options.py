"""Arguments that several commands share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import update_wrapper
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from otamax.scenario.loader import Scenario
    from otamax.scenario.loading.changes import Change


class LevelName(StrEnum):
    """The choices of --level."""

    ideal = "ideal"
    iq = "iq"


class RadioKind(StrEnum):
    """The choices of --radios."""

    sim = "sim"
    virtual_pluto = "virtual-pluto"


ScenarioFile = Annotated[Path, Argument(metavar="SCENARIO", help="A scenario file.")]
RunFolder = Annotated[Path, Argument(metavar="RUN", help="The folder that a run wrote.")]
Level = Annotated[LevelName, Option(help="ideal is the paper's channel; iq is sample by sample.")]
Protocol = Annotated[
    str | None, Option(help="asymptotic, finite-time, robust, exact, async, tdma, or module:Class.")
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
Live = Annotated[bool, Option("--live", help="Show the rounds on a page on loopback, one each round_s.")]
LivePort = Annotated[
    int | None, Option(min=0, max=65535, metavar="PORT", help="Like --live, on this port and not a free one.")
]
Radios = Annotated[
    RadioKind | None, Option(help="The simulated radios for nodes that name none (default: sim).")
]
MaxTxGain = Annotated[float | None, Option(metavar="DB", help="The limit for real radios (default: -20).")]
AllowBand = Annotated[
    list[str] | None, Option(metavar="LOW:HIGH", help="A band in MHz for real radios; repeatable.")
]
Keys = Annotated[Path | None, Option(metavar="FOLDER", help="From `otamax keys`; needed beyond loopback.")]
Wait = Annotated[float, Option(min=0, metavar="SECONDS", help="How long to wait for the nodes.")]
Workers = Annotated[
    int | None, Option(min=1, metavar="N", help="Processes to use; by default one for each core.")
]


@dataclass(frozen=True)
class RunFlags:
    """What `simulate`, `run` and `controller` all take."""

    path: ScenarioFile
    protocol: Protocol = None
    rounds: Rounds = None
    seed: Seed = None
    changes: Set = None
    trials: Trials = None
    as_json: Json = False
    trace: Trace = False
    out: Out = None
    record_iq: RecordIq = False

    def scenario(self) -> "Scenario":
        return read_scenario(
            self.path, self.changes, protocol=self.protocol, rounds=self.rounds, seed=self.seed
        )


def with_run_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer the fields of RunFlags in place of the command's first parameter."""
    shared, particular = inspect.signature(RunFlags).parameters, inspect.signature(command).parameters

    def spread(**given: Any) -> None:
        command(RunFlags(**{name: given.pop(name) for name in shared}), **given)

    update_wrapper(spread, command, ("__name__", "__doc__"))
    spread.__signature__ = inspect.Signature([*shared.values(), *list(particular.values())[1:]])  # type: ignore[attr-defined]
    spread.__annotations__ = RunFlags.__annotations__ | command.__annotations__
    return spread


def read_changes(changes: list[str] | None, **flags: object) -> list["Change"]:
    """The changes to a scenario: those of --set, and then the flags that were given."""
    from otamax.formats.text.tree import from_python
    from otamax.scenario.loading.changes import parse_change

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
