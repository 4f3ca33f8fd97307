"""The command `sdr-node`. It uses argparse, since fifty of these start on one host."""

import argparse
import logging
import sys
import unicodedata
from pathlib import Path

from sdr_node.config.settings import Value
from sdr_node.config.transmit_limits import DEFAULT_BANDS_MHZ, DEFAULT_MAX_TX_GAIN_DB, Limits
from sdr_node.errors import NodeError, RefusedError
from sdr_node.host.access import DEFAULT_ADDRESS
from sdr_node.host.clock import HostClock
from sdr_node.host.signals import stop_on_signals
from sdr_node.runtime.commanded.loop import CommandedLoop
from sdr_node.runtime.node_options import NodeOptions
from sdr_node.values.flags import source_from_flags
from sdr_node.values.numbers import parse_flag


def _value(text: str) -> Value:
    try:
        return parse_flag(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text[:40]!r} is no number and no vector: {error}") from error


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sdr-node",
        description="One otamax node on one radio. Prints each trial's result as a line of JSON.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--name", required=True, help="this node's name in the scenario")
    add(
        "--radio",
        required=True,
        metavar="URI",
        help="ip:ADDRESS, usb:B.D.I, serial:NUMBER, sim:HOST:PORT or another driver's",
    )
    add("--controller", default=DEFAULT_ADDRESS, metavar="ADDRESS", help="default: %(default)s")
    add("--keys", type=Path, metavar="FOLDER", help="from `otamax keys`; needed beyond loopback")
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--value", type=_value, help="use this value, or a vector such as 3,4.5")
    source.add_argument(
        "--value-from", metavar="SOURCE", help="a file, cmd:COMMAND, a named pipe, or - for standard input"
    )
    add("--max-age", type=float, metavar="SECONDS", help="how long a line from a pipe or from - holds")
    add("--max-tx-gain-db", type=float, metavar="DB", help=f"default: {DEFAULT_MAX_TX_GAIN_DB}")
    bands = ", ".join(f"{low:g}:{high:g}" for low, high in DEFAULT_BANDS_MHZ)
    add("--allow-band", action="append", metavar="LOW:HIGH", help=f"in MHz, repeatable; default: {bands}")
    add(
        "--allow-protocol", action="append", default=[], metavar="MODULE:CLASS", help="a protocol of your own"
    )
    add("--protocol-path", type=Path, action="append", default=[], metavar="FOLDER", help="where to find it")
    add("--stay", action="store_true", help="wait for the next controller when a run ends")
    add("--attached", action="store_true", help=argparse.SUPPRESS)  # exit when standard input closes
    return parser


def main() -> None:
    arguments = _parser().parse_args()
    name = unicodedata.normalize("NFC", arguments.name)
    logging.basicConfig(format=f"sdr-node {name.replace('%', '%%')}: %(message)s")
    try:
        if not (0 < len(name) <= 64 and name.isprintable()):
            raise RefusedError("--name needs 1 to 64 printable characters.")
        limits = Limits.from_flags(arguments.max_tx_gain_db, arguments.allow_band)
        allowed, folders = tuple(arguments.allow_protocol), (*arguments.protocol_path, Path())
        source = source_from_flags(arguments.value, arguments.value_from, arguments.max_age)
        options, clock = NodeOptions(name, source, limits, allowed, folders), HostClock()
        loop = CommandedLoop(
            options, arguments.radio, arguments.controller, clock, arguments.keys, arguments.stay
        )
        stop_on_signals(clock.stopping, arguments.attached)
        loop.run()
    except NodeError as error:
        logging.error("%s", error)
        sys.exit(2 if isinstance(error, RefusedError) else 3)
