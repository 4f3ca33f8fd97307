"""The commands that read a run's record: `report` and `replay`."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from otamax.cli import options as o
from otamax.errors import InputError
from sdr_node.host import lasting_imports

_REPLAYABLE = ("guard", "tolerance", "receiver")


def report(
    paths: Annotated[
        list[Path], Argument(metavar="RUN...", help="The folder that a run wrote, or robots' own records.")
    ],
    trial: Annotated[
        int | None, Option(min=0, help="The only trial to draw; by default the first, and up to five more.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FOLDER", help="Where to write; by default RUN/report.")
    ] = None,
) -> None:
    """Draw a run as one HTML page, with each figure as PDF and PNG too."""
    with lasting_imports():
        from otamax.record.reader import read_run
        from otamax.record.team_logs import are_robot_logs, read_runs
        from otamax.views.report.page import write_report
        from otamax.views.report.team import write_team_report

    if not are_robot_logs(paths):
        return print(write_report(read_run(paths[0]), trial, out))
    if trial is not None:
        raise InputError("--trial is for a controller's record. A page of robots' records has all questions.")
    folder = paths[0] if paths[0].is_dir() else paths[0].parent
    print(write_team_report(read_runs(paths), out or folder / "report"))


def replay(
    folder: o.RunFolder,
    changes: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Change guard, tolerance or a receiver.* key."),
    ] = None,
    allow_protocol: Annotated[
        str | None, Option(metavar="MODULE:CLASS", help="Let a record load this protocol, from this folder.")
    ] = None,
    as_json: o.Json = False,
    trace: o.Trace = False,
) -> None:
    """Run the receiver and the protocol over a run's captures again."""
    with lasting_imports():
        from otamax.cli import console
        from otamax.record import replay as replaying
        from otamax.record.reader import read_run, scenario_of
        from otamax.scenario.loading.changes import parse_change
        from sdr_node.errors import RefusedError
        from sdr_node.protocols import protocol_for

    for change in changes or ():
        if change.partition("=")[0].partition(".")[0].strip().lower() not in _REPLAYABLE:
            raise InputError(
                f"--set {change}: the captures are already made. Change only {', '.join(_REPLAYABLE)}."
            )
    record = read_run(folder)
    scenario = scenario_of(record, [parse_change(change, "--set") for change in changes or ()])
    try:  # a record may come from anyone, so it does not get to choose code
        kind = protocol_for(scenario, [allow_protocol or ""], [Path()])
    except RefusedError as error:
        raise InputError(f"{folder}: {error}") from error
    agreed = True
    for replayed in replaying.replay(record, scenario, trace):
        agreed &= replayed.result.status == "agreed"
        for warning in replayed.result.warnings:
            console.warn(warning)
        if as_json:
            extra = {"replay_difference": replayed.difference, "departs_at": replayed.departs_at}
            print(json.dumps(json.loads(replayed.result.to_json()) | extra), flush=True)
        else:
            console.show_result(replace(replayed.result, question=None), kind.seeks_the_extreme())
            console.show(f"Largest difference from the recorded states: {replayed.difference:.3g}")
    raise Exit(0 if agreed or len(record.trials) > 1 else 1)


COMMANDS: list[Callable[..., None]] = [report, replay]
