"""What a person sees in the terminal. Progress and warnings go to standard error."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from baseband.arrays import Bools
from otamax.engine.interfaces import RunListener, Start
from otamax.engine.result import Result
from otamax.views.summary.nodes import Standings
from otamax.views.summary.numbers import PLAIN_DIGITS, shown
from otamax.views.summary.outcome import TrialOutcome
from otamax.words import provenance
from sdr_node.telemetry import RoundTelemetry

_out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
_err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)
_warned: set[str] = set()

_LOG_EVERY_S = 3.0  # where there is no terminal to redraw
_MOST_ROWS = 60


def say(text: str) -> None:
    """Print a note on standard error."""
    _err.print(text)


def show(text: str, style: str | None = None) -> None:
    """Print a line of the result on standard output."""
    _out.print(text, style=style)


def warn(text: str) -> None:
    """Print a warning, but each only once, and not without end."""
    if text not in _warned and len(_warned) < 30:
        _warned.add(text)
        _err.print(f"warning: {text}", style="yellow")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    drawn = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for number, title in enumerate(header):
        drawn.add_column(Text(title), justify="right" if number else "left", overflow="fold")
    for row in rows:
        drawn.add_row(*(Text(str(cell)) for cell in row))
    Console(width=None if _out.is_terminal else 200).print(drawn)


class Progress(RunListener):
    """One line that says what the run is doing."""

    def __init__(self, spinner: Spinner | None, live: Live | None, trials: int) -> None:
        self._spinner, self._live, self._trials = spinner, live, trials
        self._shown_s = time.monotonic()
        self.start: Start | None = None

    def status(self, text: str) -> None:
        if self._spinner is not None:
            self._spinner.update(text=Text(text))
        elif time.monotonic() - self._shown_s > _LOG_EVERY_S:
            self._shown_s = time.monotonic()
            say(text)

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """Hide the spinner while a result is printed, which would otherwise follow it on its line."""
        if self._live is not None:
            self._live.stop()
        yield
        if self._live is not None:
            self.status("")
            self._live.start()

    def began(self, start: Start) -> None:
        self.start = start

    def stepped(self, trial: int, round_: int, telemetry: RoundTelemetry, present: Bools) -> None:
        states = telemetry.x[present]
        which = f"trial {trial} (0 to {self._trials - 1}), " if self._trials > 1 else ""
        self.status(f"{which}round {round_}: states from {states.min():.6g} to {states.max():.6g}")


@contextmanager
def progress(trials: int = 1) -> Iterator[Progress]:
    """A progress line for a run: a spinner at a terminal, and else a note every few seconds."""
    if not _err.is_terminal:
        yield Progress(None, None, trials)
        return
    spinner = Spinner("dots", "starting")
    with Live(
        spinner, console=_err, transient=True, refresh_per_second=8, redirect_stdout=_out.is_terminal
    ) as live:
        yield Progress(spinner, live, trials)


def show_outcome(outcome: TrialOutcome) -> None:
    show(f"{outcome.label}: {outcome.verdict}")


def _show_nodes(standings: Standings) -> None:
    names = list(standings.initial or standings.states | standings.absent)
    if len(names) > _MOST_ROWS:
        judged = [name for name in standings.states if name not in standings.unjudged]
        names = sorted(judged, key=lambda name: -abs(standings.error(name)))[:10]
        show(f"The 10 of {len(standings.states):,} nodes with the largest error:")
    rows = [standings.row(name) for name in names]
    if standings.initial:
        table(["node", "initial", "final", "error"], rows)
    else:
        table(["node", "final", "error"], [(row.name, row.state, row.error) for row in rows])


def show_result(result: Result, is_extreme: bool, initial: dict[str, Any] | None = None) -> None:
    """Print one trial in full: its nodes, its trace if it has one, and its verdict."""
    show(f"\n{result.protocol}, {provenance(result.level, result.radios)}", "bold")
    if result.final and result.true_max is not None:
        _show_nodes(Standings.of(result, initial or {}))
    if result.trace:
        names = list(result.trace[0])
        rounds = (
            [k, *(shown(x[name], PLAIN_DIGITS) if name in x else "" for name in names)]
            for k, x in enumerate(result.trace)
        )
        table(["k", *names], rounds)
    outcome = TrialOutcome.of(result, is_extreme)
    for line in outcome.findings:
        show(line)
    show(outcome.verdict, "bold green" if result.status == "agreed" else "bold red")
