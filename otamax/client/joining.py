"""`otamax.join`: opens a robot's node on its radio."""

import os
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Literal

from msgspec import structs

from otamax.client import arguments
from otamax.client.asker import Asker
from otamax.client.node import Node
from otamax.client.node_process import ProcessLink
from otamax.client.question_count import QuestionCount, StoredCount, count_file
from otamax.errors import InputError
from otamax.record.robot_log import RobotLog
from otamax.scenario.derive import check_protocol, rules_of
from otamax.scenario.loader import Scenario
from otamax.words import may_be_real
from sdr_node.config import DEFAULT_BANDS_MHZ, DEFAULT_MAX_TX_GAIN_DB
from sdr_node.host import DEFAULT_ADDRESS
from sdr_node.values.program_messages import RobotConfig

Quorum = Literal["majority"] | int | None


def without_a_controller(team: Scenario) -> Scenario:
    """The scenario as a team with no controller runs it."""
    return structs.replace(team, protocol="async", proof=True, pace=1.0)


def join(
    scenario: Scenario | str | Path,
    *,
    name: str,
    radio: str | None = None,
    nonce: str | None = None,
    quorum: Quorum = None,
    out: str | Path | None = None,
    controller: str | None = None,
    keys: str | Path | None = None,
    max_tx_gain_db: float = DEFAULT_MAX_TX_GAIN_DB,
    bands_mhz: Sequence[tuple[float, float]] = DEFAULT_BANDS_MHZ,
) -> Node:
    """Open the node called `name` on its `radio`, for a robot's own program. It is silent until `ask`.

    With no `controller`, all robots need the same `nonce`: any text that the team chooses anew for each run.
    With a `quorum`, "majority" or a number of robots, the team goes on without those that are absent.
    `out` is a folder for this robot's record.
    `controller` is the address of `otamax controller --serve`, and `keys` the folder of keys for it.
    The node refuses a gain above `max_tx_gain_db`, and a signal outside `bands_mhz`.
    Raises InputError for bad input, and BenchError if the radio cannot be opened.
    """
    team = arguments.checked_scenario(scenario, "join")
    index = arguments.place_of_robot(team, name)
    if not (uri := _text("radio", radio) or team.nodes[index].radio):
        raise InputError(f'{team.source} names no radio for "{team.names[index]}". Pass its URI as `radio`.')
    address, nonce = _address(controller, keys is not None), _text("nonce", nonce)
    if address is None:
        if not nonce.strip():
            raise InputError(
                "a team with no controller needs a `nonce`: any text, the same for all robots and new for "
                "each run. Otherwise a frame of an earlier run could pass for an answer."
            )
        team = without_a_controller(team)
    check_protocol(team)
    config = RobotConfig(
        tuple(team.names),
        index,
        uri,
        team.radio,
        rules_of(team),
        arguments.checked_limits(team, max_tx_gain_db, bands_mhz),
        nonce,
        address,
        None if keys is None else str(arguments.checked_path("keys", keys).resolve()),
        str(team.folder.resolve()),
        os.getpid(),
        arguments.checked_quorum(quorum, len(team.names)),
    )
    return _open(team, config, None if out is None else arguments.checked_path("out", out))


def _text(argument: str, given: object) -> str:
    return "" if given is None else arguments.checked_text(argument, given)


def _address(controller: object, has_keys: bool) -> str | None:
    if controller is not None and not isinstance(controller, str):
        raise arguments.refusal("controller", controller, f'Give its address, such as "{DEFAULT_ADDRESS}".')
    return _text("controller", controller) or (DEFAULT_ADDRESS if has_keys else None)


def _open(team: Scenario, config: RobotConfig, out: Path | None) -> Node:
    with ExitStack() as undo:
        link = ProcessLink(config)
        undo.callback(link.close)
        kind = link.wait_until_ready()["kind"]
        count = _count_of(config, kind)
        undo.callback(count.close)
        log = RobotLog(out, team, config, "bench", kind, zero_s=time.time() - link.now_s())
        log.note("joined", link.now_s())
        undo.pop_all()
    return Node(team, config.index, Asker(team, config, link, count, log), link)


def _count_of(config: RobotConfig, kind: str) -> QuestionCount:
    """The robot's count under its nonce. Each simulated radio has its own, as its air is a world apart."""
    if not config.nonce:
        return QuestionCount()
    air = "" if may_be_real(kind) else config.uri
    return StoredCount(count_file(config.nonce, config.names, config.name, air), config.name)
