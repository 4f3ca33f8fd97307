"""Writes the record that a robot keeps of its own questions. docs/records.md describes it."""

import json
import logging
import time
from itertools import count
from pathlib import Path
from typing import Any

from otamax import files
from otamax.errors import DiskError, InputError
from otamax.record import layout
from otamax.record.writer import software
from otamax.scenario.loader import Scenario, dump_scenario
from sdr_node.config import digest
from sdr_node.values.program_messages import RobotConfig

FORMAT = 1
SUFFIX = ".robot.jsonl"


def _new_file(folder: Path, stem: str) -> Path:
    """A file for one life of a robot's program. An earlier one is never touched."""
    for number in count(1):
        path = folder / f"{stem}{'' if number == 1 else f'-{number}'}{SUFFIX}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            path.touch(exist_ok=False)
        except OSError as error:
            if not path.exists():
                raise InputError(
                    f"{folder}: cannot write here: {error.strerror}. Choose another `out`."
                ) from error
        else:
            break
    return path


class RobotLog:
    """One robot's events, as lines of JSON in the `folder`. With none, nothing is kept.

    `zero_s` is added to every time, so that a real robot's are those of the calendar.
    """

    def __init__(
        self,
        folder: Path | None,
        team: Scenario,
        config: RobotConfig,
        level: str,
        radio: str | None,
        zero_s: float,
    ) -> None:
        self._zero_s, self._path = zero_s, None
        if folder is not None:
            started = time.strftime("%Y%m%d-%H%M%S")
            self._path = _new_file(folder, f"{layout.file_stem(config.index, config.name)}-{started}")
            head = {
                "format": FORMAT,
                "name": config.name,
                "names": config.names,
                "run": f"{digest(config.nonce, config.names):016x}",
                "quorum": config.quorum,
                "level": level,
                "radio": radio,
                "software": software(),
                "scenario": dump_scenario(team),
            }
            self._write(head)

    def note(self, kind: str, at_s: float, **facts: Any) -> None:
        if self._path is not None:
            self._write({"kind": kind, "time_s": round(self._zero_s + at_s, 6)} | facts)

    def answered(self, at_s: float, answer: Any) -> None:
        self.note("answer", at_s, **vars(answer))

    def _write(self, entry: dict[str, Any]) -> None:
        """A full disk must not stop a robot, so that only ends its record."""
        assert self._path is not None
        try:
            files.append(self._path, (json.dumps(entry) + "\n").encode())
        except DiskError as error:
            logging.getLogger("otamax").warning("%s The robot goes on with no record.", error)
            self._path = None
