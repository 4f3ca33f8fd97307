"""The commands that prepare and tend a bench: `init`, `check`, `doctor`, `keys` and `silence`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from otamax.cli import options as o
from otamax.errors import BenchError, InputError
from sdr_node.host import lasting_imports


def init(
    words: Annotated[
        list[str] | None, Argument(metavar="[FILE] [URI]...", help="Where to write (bench.yaml), and radios.")
    ] = None,
    radio: Annotated[
        list[str] | None, Option(metavar="URI", help="A radio; repeatable. By default every Pluto on USB.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Where to write.")] = None,
    frequency: Annotated[str, Option(metavar="HZ", help="The carrier.")] = "915 MHz",
) -> None:
    """Write a scenario for the Plutos on USB. Never overwrites a file, and transmits nothing."""
    from otamax.bench.first_scenario import write_bench
    from otamax.cli import console

    uris = [word for word in words or () if ":" in word]
    paths = [Path(word) for word in words or () if word not in uris] + ([out] if out else [])
    if len(paths) > 1:
        raise InputError(f"{paths[0]} and {paths[1]} both name the file. Give one, and radios as URIs.")
    path = paths[0] if paths else Path("bench.yaml")
    for line in write_bench(path, [*uris, *(radio or ())], frequency, console.warn):
        console.show(line)
    console.show(f"Wrote {path}. Check that you may use its frequency, then run: otamax doctor {path}")


def check(
    path: o.ScenarioFile,
    changes: o.Set = None,
    resolved: Annotated[
        bool, Option("--resolved", help="Print the scenario with every default filled in.")
    ] = False,
    bundle: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Write it here with the files that it names, for another host."),
    ] = None,
) -> None:
    """Read a scenario and say what it holds. Runs nothing and touches no radio."""
    with lasting_imports():
        from otamax.cli import console
        from otamax.scenario.bundle import write_bundle
        from otamax.scenario.derive import topology_of
        from otamax.scenario.loader import dump_scenario
        from otamax.scenario.reach import hops_across, usable, usable_from_db, with_snr
        from otamax.scenario.table_notes import describe_tables
        from otamax.words import list_some

    scenario = o.read_scenario(path, changes)
    if bundle is not None:
        console.say(f"Wrote {write_bundle(scenario, bundle)}")
    if resolved:
        print(dump_scenario(scenario), end="")
        return
    given = [node.value for node in scenario.nodes if node.value is not None]
    values = [number for value in given for number in (value if isinstance(value, tuple) else (value,))]
    if scenario.values is None and not scenario.counted and len(given) < len(scenario.nodes):
        names = list_some([node.name for node in scenario.nodes if node.value is None])
        console.warn(f"{path}: no value for {names}. Start each with --value or --value-from.")
    every = with_snr(scenario, topology_of(scenario))
    links = usable(scenario, every)
    radios = sum(node.radio is not None for node in scenario.nodes)
    console.show(
        f"{path} is valid: {scenario.protocol}, range [{scenario.range[0]:g}, {scenario.range[1]:g}]"
    )
    console.show(
        f"{len(scenario.nodes):,} nodes"
        + (f" with vectors of {scenario.elements:,} elements" if scenario.elements else "")
        + (f", values from {min(values):.12g} to {max(values):.12g}" if values else "")
    )
    hops, dead = hops_across(scenario, links), len(every.senders) - len(links.senders)
    shape = f"at most {hops} hops across" if len(links.parts) == 1 else f"in {len(links.parts)} parts"
    too_weak = (
        f"; {dead:,} more are under {usable_from_db(scenario):.0f} dB SNR, too weak for {scenario.protocol}"
    )
    when = " at the start" if scenario.changes_over_time else ""
    for line in describe_tables(scenario):
        console.show(line)
    console.show(
        f"Simulated network{when}: {len(links.senders):,} directed links, {shape}{too_weak if dead else ''}"
    )
    console.show(
        f"{radios} nodes name a radio; {scenario.radio.frequency_hz / 1e6:g} MHz, "
        f"transmit gain {scenario.radio.tx_gain_db:g} dB"
    )


def doctor(
    path: Annotated[Path | None, Argument(metavar="[SCENARIO]", help="A scenario file.")] = None,
    radio: Annotated[str | None, Option(metavar="URI", help="Examine this one radio alone.")] = None,
    name: Annotated[
        str | None, Option(help="With --radio: its node in the scenario, by default the first.")
    ] = None,
    radios: o.Radios = None,
    changes: o.Set = None,
    as_json: o.Json = False,
    max_tx_gain_db: o.MaxTxGain = None,
    allow_band: o.AllowBand = None,
    report: Annotated[
        Path | None, Option(metavar="FILE", help="Write versions, settings, timings and captures as JSON.")
    ] = None,
    save: Annotated[
        Path | None, Option(metavar="FILE", help="Write the measured bench as a scenario.")
    ] = None,
    bind: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Examine nodes that are started by hand, and connect here."),
    ] = None,
    keys: o.Keys = None,
    wait: o.Wait = 120.0,
) -> None:
    """Measure every radio and link, time a round, and say what to fix. Transmits."""
    from otamax import files
    from otamax.bench.doctor.examine import examine
    from otamax.bench.doctor.lone_radio import lone_scenario
    from otamax.bench.run import Local, Remote
    from otamax.cli import console
    from sdr_node.host import DEFAULT_ADDRESS

    if path is None and radio is None:
        raise InputError("name a scenario, or one radio with --radio URI.")
    if radio is None and name is not None:
        raise InputError("--name applies to --radio. Add that, or remove this.")
    if radio is not None and any(flag is not None for flag in (radios, save, bind, keys)):
        raise InputError(
            "--radio examines one radio on this host. Remove --radios, --save, --bind and --keys."
        )
    where: Local | Remote = Local.from_flags(radios, max_tx_gain_db, allow_band)
    if bind is not None or keys is not None:
        if radios or max_tx_gain_db is not None or allow_band:
            raise InputError(
                "nodes that are started by hand choose their own radios and limits. "
                "Remove --radios, --max-tx-gain-db and --allow-band, and give each sdr-node its own."
            )
        where = Remote(bind or DEFAULT_ADDRESS, keys, wait)
    if path is not None and radio is None:
        scenario = o.read_scenario(path, changes)
    else:
        scenario = lone_scenario(path, changes or [], str(radio), name)
    for wanted in filter(None, (report, save)):
        files.check_new(wanted)
    with console.progress() as progress:
        found = examine(scenario, where, progress, console.say)
    if report is not None:
        files.create(report, json.dumps(found.report(), allow_nan=False) + "\n")
        console.say(f"Wrote {report}")
    if save is not None and (twin := found.twin()):
        files.create(save, twin)
        console.say(f"Wrote {save}, with {len(found.link_snr_db)} of {len(scenario.nodes)} radios")
    elif save is not None:
        console.warn(f"No link was measured, so {save} is not written.")
    if as_json:
        print(json.dumps(found.to_dict(), allow_nan=False))
    else:
        for title, header, rows in found.tables():
            console.show(title, "bold")
            console.table(header, rows)
        console.show(found.summary())
        console.show(found.timing())
        for finding in found.findings:
            console.show(f"{finding.severity}: {finding.text}\n  What to do: {finding.advice}")
        if not found.findings:
            console.show("No faults found.", "bold green")
    raise Exit(3 if any(finding.severity == "fault" for finding in found.findings) else 0)


def keys(
    path: o.ScenarioFile,
    out: Annotated[Path, Option(metavar="FOLDER", help="Where to write.")] = Path("keys"),
) -> None:
    """Make keys for the controller and each node. Keeps the ones that exist."""
    from otamax.bench.keys import make_keys
    from otamax.cli import console
    from otamax.words import list_some
    from sdr_node.host import key_file

    made = make_keys(out, names := o.read_scenario(path).names)
    console.show(f"Made keys for {list_some(made)} in {out}" if made else f"{out} already has every key.")
    console.show("A node's host needs controller.key and its own nodes/NAME.key_secret, and no other secret.")
    for name in names:
        if (file := key_file(out, name, secret=True)).stem != name:
            console.show(f"That of {name} is nodes/{file.name}.")


def silence(
    path: Annotated[Path | None, Argument(metavar="[SCENARIO]", help="A scenario that names radios.")] = None,
    radio: Annotated[list[str] | None, Option(metavar="URI", help="A radio to silence; repeatable.")] = None,
) -> None:
    """Power down every transmitter."""
    from concurrent.futures import ThreadPoolExecutor

    from otamax.bench.silence import silence_radio
    from otamax.cli import console

    if path is None and not radio:
        raise InputError("name a scenario, or a radio with --radio URI.")
    named = [node.radio for node in o.read_scenario(path).nodes if node.radio] if path else []
    uris = [uri for uri in dict.fromkeys([*named, *(radio or [])]) if not uri.startswith("sim:")]
    if not uris:
        console.show("No real radio is named, so there is nothing to silence.")
        return
    with ThreadPoolExecutor(16) as pool:  # one radio that hangs must not keep the others on the air
        problems = list(pool.map(silence_radio, uris))
    for uri, problem in zip(uris, problems, strict=True):
        console.show(problem or f"{uri}: transmit oscillator down")
    if failed := sum(problem is not None for problem in problems):
        raise BenchError(
            f"{failed} of {len(uris)} radios could not be silenced. Run this on their hosts, or unplug them."
        )


COMMANDS: list[Callable[..., None]] = [init, check, doctor, keys, silence]
