"""The command `otamax`. Commands import what they need when they run, so that --help is quick."""

import os
import signal
import sys
from typing import Annotated

import typer

from otamax.cli import bench_setup, node, records, running, studies
from otamax.cli.exits import guarded
from sdr_node.host import system

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for _module in (running, node, bench_setup, records, studies):
    for _command in _module.COMMANDS:
        app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("otamax", version("otamax"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Max-consensus over the air. Start with `otamax demo`.

    Exit status: 0 agreed, 1 did not agree, 2 bad input, 3 the bench failed.
    """


def main() -> None:
    """The entry point of `otamax`."""
    # The matrices here are small, and threads only get in each other's way. This must precede numpy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for number in system.ENDING_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, _: sys.exit(128 + number))  # unwinding silences the radios
    guarded("otamax", lambda: app(prog_name="otamax"))
