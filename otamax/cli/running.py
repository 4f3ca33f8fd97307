"""The commands that run a scenario: `demo`, `simulate`, `run` and `controller`."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from otamax.cli import options as o
from sdr_node.host import lasting_imports

if TYPE_CHECKING:
    from otamax.bench.run import Local, Remote
    from otamax.engine.interfaces import RunListener, Start
    from otamax.engine.result import Result
    from otamax.scenario.loader import Scenario

Runner = Callable[[Sequence["RunListener"]], Generator["Result", None, None]]


def present(
    scenario: "Scenario",
    runner: Runner,
    trials: int | None,
    as_json: bool,
    listeners: Sequence["RunListener"] = (),
) -> "Result":
    """Run, and print each result as it comes. Returns the last one."""
    from otamax.cli import console
    from otamax.errors import BenchError
    from otamax.scenario.derive import protocol_of
    from otamax.views.summary.outcome import TrialOutcome, tally
    from otamax.words import provenance

    statuses: list[str] = []
    broken, is_extreme = 0, protocol_of(scenario).seeks_the_extreme()
    with ExitStack() as stack:
        progress = stack.enter_context(console.progress(trials or 1))
        for result in stack.enter_context(closing(runner([*listeners, progress]))):
            statuses.append(result.status)
            broken += result.bench_error is not None
            with progress.hidden():
                for warning in result.warnings:
                    console.warn(warning)
                if as_json:
                    print(result.to_json(), flush=True)
                elif (trials or 1) > 1 and not result.trace:
                    console.show_outcome(TrialOutcome.of(result, is_extreme))
                elif result.bench_error is None and progress.start is not None:
                    console.show_result(result, is_extreme, _initial(scenario, result, progress.start))
    if (trials or 1) > 1 and not as_json:
        origin = provenance(result.level, result.radios)
        console.show(f"\n{trials} trials of {result.protocol}, {origin}: {tally(statuses)}", "bold")
    if result.record is not None and result.level != "bench":
        console.say(f"Recorded to {result.record}")
    if broken:
        raise BenchError(f"the bench failed in {broken} of {trials} trials. {result.record} has the details.")
    return result


def _initial(scenario: "Scenario", result: "Result", start: "Start") -> dict[str, Any]:
    """The nodes' initial values, by name.

    A node process may bring its own, and a simulated trial may have run in another process.
    """
    from otamax.scenario.derive import values_of

    values = start.values if start.trial == result.trial else values_of(scenario, result.trial)
    return dict(zip(scenario.names, values.tolist(), strict=True))


def _live_port(live: bool, port: int | None) -> int | None:
    """The live page's port: None for no page, and 0 for any free one."""
    return 0 if live and port is None else port


@contextmanager
def _watchers(scenario: "Scenario", live_port: int | None) -> Iterator[list["RunListener"]]:
    """The run's further listeners: the live page, if it has a port."""
    if live_port is None:
        yield []
        return
    from otamax.cli.console import say
    from otamax.views.live.server import live_page

    with live_page(scenario, live_port, say) as view:
        yield [view]


def _finish(flags: o.RunFlags, scenario: "Scenario", runner: Runner, live_port: int | None = None) -> None:
    """Run and print the trials, and exit with the command's status."""
    with _watchers(scenario, live_port) as listeners:
        result = present(scenario, runner, flags.trials, flags.as_json, listeners)
    raise Exit(0 if flags.trials is not None or result.status == "agreed" else 1)


def _serve(flags: o.RunFlags, scenario: "Scenario", where: "Remote", live_port: int | None) -> None:
    """Print the result of each question that the robots ask."""
    from otamax.api import served_results
    from otamax.cli import console
    from otamax.scenario.derive import protocol_of
    from otamax.views.summary.outcome import TrialOutcome

    is_extreme = protocol_of(scenario).seeks_the_extreme()
    wanted = (flags.trials, flags.trace, flags.out, flags.record_iq, console.say)
    with (
        _watchers(scenario, live_port) as listeners,
        closing(served_results(scenario, where, *wanted, listeners)) as results,
    ):
        for result in results:
            for warning in result.warnings:
                console.warn(warning)
            if flags.as_json:
                print(result.to_json(), flush=True)
            else:
                console.show_outcome(TrialOutcome.of(result, is_extreme))


def _bench(flags: o.RunFlags, scenario: "Scenario", where: "Local | Remote") -> Runner:
    """What runs the flags' trials on this bench."""
    from otamax.api import bench_results
    from otamax.cli.console import say

    return partial(
        bench_results, scenario, where, flags.trials or 1, flags.trace, flags.out, flags.record_iq, say
    )


def demo(
    out: o.Out = None,
    as_json: o.Json = False,
    copy: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Run nothing; copy the examples, hardware/ and deploy/ here."),
    ] = None,
) -> None:
    """Watch six node processes find a maximum through a simulated channel."""
    if copy is not None:
        from otamax.cli.handouts import copy_handouts

        return print(f"Copied {copy_handouts(copy)} files. Try: otamax simulate {copy / 'bench.yaml'}")
    from otamax.bench.run import Local
    from otamax.cli import console
    from otamax.record.reader import read_run
    from otamax.views.report.page import write_report

    results = []
    for protocol, changes in (("finite-time", []), ("async", ["resolution=0.1", "rounds=20"])):
        scenario = o.read_scenario(Path(__file__).parents[1] / "demo.yaml", changes, protocol=protocol)
        console.say(f"Starting a controller, a channel and {len(scenario.nodes)} nodes for {protocol}")
        runner = _bench(o.RunFlags(Path(), out=out and out / protocol), scenario, Local())
        results.append(present(scenario, runner, None, as_json))
        report = write_report(read_run(str(results[-1].record)))
        (console.say if as_json else console.show)(f"Report: {report}\n")
    raise Exit(0 if all(result.status == "agreed" for result in results) else 1)


@o.with_run_flags
def simulate(flags: o.RunFlags, level: o.Level = o.LevelName.iq) -> None:
    """Run all nodes in one process."""
    from otamax.studies.pool import WorkerPool

    with closing(WorkerPool.for_trials(flags.trials or 1)) as pool:
        pool.start_ahead(flags.trials or 1, level.value, recorded=flags.out is not None or flags.record_iq)
        with lasting_imports():
            from otamax.api import simulated_results

        scenario, wanted = flags.scenario(), (flags.trials or 1, flags.trace, flags.out, flags.record_iq)
        _finish(flags, scenario, partial(simulated_results, scenario, level.value, *wanted, pool=pool))


@o.with_run_flags
def run(
    flags: o.RunFlags,
    radios: o.Radios = None,
    live: o.Live = False,
    live_port: o.LivePort = None,
    max_tx_gain_db: o.MaxTxGain = None,
    allow_band: o.AllowBand = None,
) -> None:
    """Start a controller and a process for each node on this host."""
    with lasting_imports():
        from otamax.bench.run import Local

    scenario, where = (
        flags.scenario(),
        Local.from_flags(radios, max_tx_gain_db, allow_band),
    )
    _finish(flags, scenario, _bench(flags, scenario, where), _live_port(live, live_port))


@o.with_run_flags
def controller(
    flags: o.RunFlags,
    bind: Annotated[str, Option(metavar="ADDRESS", help="Where nodes connect.")] = "tcp://127.0.0.1:5570",
    keys: o.Keys = None,
    wait: o.Wait = 120.0,
    live: o.Live = False,
    live_port: o.LivePort = None,
    serve: Annotated[
        bool, Option("--serve", help="Run the questions that robots ask, until Ctrl-C or for --trials N.")
    ] = False,
) -> None:
    """The controller alone, for nodes started by hand or on other hosts."""
    from otamax.bench.run import Remote

    scenario, where = flags.scenario(), Remote(bind, keys, wait)
    if serve:
        return _serve(flags, scenario, where, _live_port(live, live_port))
    _finish(flags, scenario, _bench(flags, scenario, where), _live_port(live, live_port))


COMMANDS: list[Callable[..., None]] = [demo, simulate, run, controller]
