"""The commands that run many trials: `compare`, `sweep` and `reproduce`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Option

from otamax.cli import options as o
from sdr_node.host import lasting_imports

_COMPARE_TRIALS = 20

Count = Annotated[
    int | None,
    Option(
        min=1,
        metavar="N",
        help="Trials for each setting: by default 20 in `compare` and 100 in `sweep`, or with "
        "--reliability the fewest that can show it.",
    ),
]
Share = Annotated[
    float | None,
    Option(
        metavar="SHARE",
        help="Find and confirm the cheapest frame and duration with which this share of trials agrees, "
        "such as 0.99.",
    ),
]


def compare(
    path: o.ScenarioFile,
    level: o.Level = o.LevelName.iq,
    trials: Count = None,
    reliability: Share = None,
    rounds: o.Rounds = None,
    seed: o.Seed = None,
    changes: o.Set = None,
    workers: o.Workers = None,
    as_json: o.Json = False,
) -> None:
    """Simulate every protocol but `follow` on the same network and seeds."""
    with lasting_imports():
        from otamax.cli import console, study_tables
        from otamax.studies import compare as study
        from otamax.studies.reliability import Reliability
        from otamax.studies.stored_sweep import shortfall_warnings

    goal = None if reliability is None else Reliability.checked(reliability, trials)
    trials = goal.trials if goal else trials or _COMPARE_TRIALS
    scenario = o.read_scenario(path, changes, rounds=rounds, seed=seed)
    variants = study.built_in_variants(scenario)
    with console.progress() as progress:
        if goal is None:
            summaries = study.compare(variants, level.value, trials, workers, progress.status)
        else:
            summaries = study.compare_at_reliability(scenario, level.value, goal, workers, progress.status)
    for warning in shortfall_warnings(summaries, ["protocol"]) if goal else ():
        console.warn(warning)
    if as_json:
        print("\n".join(map(json.dumps, summaries)))
        return
    console.show(
        f"{len(scenario.nodes)} nodes, {trials} trials of each protocol, simulated at {level.value}", "bold"
    )
    if goal is None:
        study_tables.show_summaries(summaries, ["protocol"], variants)
    else:
        study_tables.show_findings(summaries, ["protocol"], goal)


def sweep(
    path: o.ScenarioFile,
    vary: Annotated[
        list[str],
        Option(
            metavar="KEY=A,B,C", help="A key and its values; repeatable. nodes=4,20 sizes a random network."
        ),
    ],
    trials: Count = None,
    reliability: Share = None,
    level: o.Level = o.LevelName.iq,
    protocol: o.Protocol = None,
    rounds: o.Rounds = None,
    seed: o.Seed = None,
    changes: o.Set = None,
    out: Annotated[
        Path | None, Option(metavar="FOLDER", help="Where to write; by default under results/.")
    ] = None,
    workers: o.Workers = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    resume: Annotated[
        bool,
        Option("--resume", help="Reuse the trials of your own code: neither it nor its data has changed."),
    ] = False,
) -> None:
    """Simulate a grid of settings; write CSV and a plot. Run it again to resume."""
    with lasting_imports():
        from otamax.cli import console, study_tables
        from otamax.studies.reliability import Reliability
        from otamax.studies.sweep import DEFAULT_TRIALS, Axis, Sweep

    goal = None if reliability is None else Reliability.checked(reliability, trials)
    axes = [Axis.parse(text) for text in vary]
    all_changes = o.read_changes(changes, protocol=protocol, rounds=rounds, seed=seed)
    study = Sweep(path, all_changes, axes, level.value, out, resume, goal)
    if study.resume_warning:
        console.warn(study.resume_warning)
    for warning in study.warnings:
        console.warn(warning)
    command = "the same command with --resume goes on" if study.runs_user_code else "the same command resumes"
    console.say(f"Writing to {study.folder}. After an interruption, {command}.")
    with console.progress() as progress:
        found = study.run(trials or DEFAULT_TRIALS, workers, scheduler, progress.status, console.say)
    if goal is None:
        study_tables.show_summaries(found.summary, list(found.vary), study.scenarios)
    else:
        study_tables.show_findings(found.summary, list(found.vary), goal)
    for warning in found.warnings:
        console.warn(warning)
    console.show(f"Wrote trials.csv, summary.csv, sweep.png and sweep.pdf to {study.folder}")
    console.show("For a paper, each measure is also a figure of its own there, such as sweep-error.pdf.")


def reproduce(
    out: o.Out = None,
    level: Annotated[
        o.LevelName, Option(help="For the comparison with TDMA; iq takes minutes.")
    ] = o.LevelName.ideal,
    networks: Annotated[
        int, Option(min=1, max=10_000, metavar="N", help="Random networks, of 3 to 100 nodes.")
    ] = 100,
    seed: Annotated[int, Option(min=0, max=2**63 - 1)] = 1,
    workers: o.Workers = None,
) -> None:
    """The paper's Examples 1 to 6 and its comparison with TDMA, as figures and CSV."""
    import numpy as np

    from otamax.cli import console
    from otamax.files import new_folder
    from otamax.studies import paper

    folder = new_folder(out, "paper", Path("results"))
    (folder / "logs").rmdir()
    with console.progress() as progress:
        examples = paper.reproduce_examples(folder, seed)
        rows = paper.reproduce_comparison(folder, seed, level.value, networks, workers, progress.status)
    console.show("The round from which every node holds the maximum", "bold")
    reached = [e["agreed_at"] or f"{e['final_error']:.3g} short at the end" for e in examples]
    lines = ([e["example"], e["protocol"], e["paper"], k] for e, k in zip(examples, reached, strict=True))
    console.table(["example", "protocol", "paper", "otamax"], lines)
    console.show(f"Median cost ratio at {level.value}; TDMA wins below 1", "bold")
    groups = {
        f"{low}-{high}": [row for row in rows if low <= row["nodes"] <= high]
        for low, high in ((3, 9), (10, 19), (20, 49), (50, 79), (80, 100))
    }
    table = []
    for title, pair in paper.RACES.items():
        found = [
            ratio[np.isfinite(ratio)] for ratio in (paper.ratios(group, *pair) for group in groups.values())
        ]
        table.append([title, *(f"{np.median(ratio):.2g}" if len(ratio) else "-" for ratio in found)])
    console.table(["nodes", *groups], table)
    console.show(f"Figures and CSV are in {folder}")


COMMANDS: list[Callable[..., None]] = [compare, sweep, reproduce]
