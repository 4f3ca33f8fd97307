"""The commands that run one node: `otamax node` and `otamax join`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from otamax.cli import options as o
from otamax.errors import InputError

Radio = Annotated[str | None, Option(metavar="URI", help="By default the one that the scenario names.")]


def node(
    path: o.ScenarioFile,
    name: Annotated[str, Option(help="This node's name.")],
    seconds: Annotated[float, Option("--for", metavar="SECONDS", help="How long to stay on the air.")],
    radio: Radio = None,
    value: Annotated[str | None, Option(help="Use this value, or a vector such as 3,4.5.")] = None,
    value_from: Annotated[
        str | None,
        Option(metavar="SOURCE", help="A file, cmd:COMMAND, a named pipe, or - for standard input."),
    ] = None,
    max_age: Annotated[
        float | None, Option(metavar="SECONDS", help="How long a line from a pipe or from - holds.")
    ] = None,
    follow: Annotated[
        bool, Option("--follow", help="Read --value-from again and again, and forget old values.")
    ] = False,
    window: Annotated[
        int | None,
        Option(min=4, max=10**6, metavar="STEPS", help="For --follow: the steps in a window (48)."),
    ] = None,
    seed: o.Seed = None,
    changes: o.Set = None,
    max_tx_gain_db: o.MaxTxGain = None,
    allow_band: o.AllowBand = None,
) -> None:
    """Run one `async` or `follow` node with no controller. Prints a line of JSON for each new result."""
    from otamax.bench.run import Local
    from otamax.cli.console import warn
    from otamax.client.autonomous import run_autonomous

    if window is not None and not follow:
        raise InputError("--window applies to --follow. Add that, or remove this.")
    changes = [*(changes or ()), *([f"options.window={window}"] if window else [])]
    scenario = o.read_scenario(path, changes, seed=seed, protocol="follow" if follow else "async")
    run_autonomous(
        scenario,
        name=name,
        uri=radio,
        seconds=seconds,
        value=value,
        value_from=value_from,
        max_age_s=max_age,
        limits=Local.from_flags(None, max_tx_gain_db, allow_band).limits,
        warn=warn,
    )


def join(
    path: o.ScenarioFile,
    name: Annotated[str, Option(help="This robot's name.")],
    radio: Radio = None,
    nonce: Annotated[
        str | None, Option(metavar="TEXT", help="The same for all robots, and new for each run.")
    ] = None,
    quorum: Annotated[
        str | None, Option(metavar="majority|N", help="Go on without absent robots, down to so many.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FOLDER", help="Keep this robot's record here.")] = None,
    controller: Annotated[
        str | None, Option(metavar="ADDRESS", help="Of `otamax controller --serve`, if there is one.")
    ] = None,
    keys: o.Keys = None,
    changes: o.Set = None,
    max_tx_gain_db: o.MaxTxGain = None,
    allow_band: o.AllowBand = None,
) -> None:
    """A robot's node. Each line of input is its value in the next question, and gets one line of JSON."""
    from otamax.bench.run import Local
    from otamax.client import joining
    from otamax.client.lines import answer_lines

    scenario = o.read_scenario(path, changes)
    limits = Local.from_flags(None, max_tx_gain_db, allow_band).limits
    wanted: Any = int(quorum) if quorum and quorum.isdecimal() else quorum
    with (
        joining.join(
            scenario,
            name=name,
            radio=radio,
            nonce=nonce,
            quorum=wanted,
            out=out,
            controller=controller,
            keys=keys,
            max_tx_gain_db=limits.max_tx_gain_db,
            bands_mhz=limits.bands_mhz,
        ) as robot,
        open(0, encoding="utf-8-sig", errors="replace", closefd=False) as lines,
    ):
        answer_lines(robot, lines, scenario.elements, partial(print, flush=True))


COMMANDS: list[Callable[..., None]] = [node, join]
