"""The last question that a robot has asked, which outlasts its program. It never asks one twice."""

import os
import sqlite3
from pathlib import Path

import platformdirs

from otamax.errors import InputError
from sdr_node.config import digest

STATE_VARIABLE = "OTAMAX_STATE_DIR"


class QuestionCount:
    """A count in memory, for a robot that has no nonce to keep it under."""

    last = -1

    def claim(self, number: int) -> None:
        """Note a number above `last`, before anything of its question is sent."""
        self.last = number

    def close(self) -> None:
        """Let the robot's next program have the count."""


def count_file(*identity: object) -> Path:
    """The file for the count of the robot that these things identify."""
    folder = Path(os.environ.get(STATE_VARIABLE) or platformdirs.user_state_path("otamax"))
    return folder / "questions" / f"{digest(*identity):016x}.sqlite"


class StoredCount(QuestionCount):
    """A count on disk, which survives a loss of power. Only one program at a time can have it."""

    def __init__(self, path: Path, name: str) -> None:
        self._path = path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)
        except (OSError, sqlite3.Error) as error:
            raise self._cannot_keep(error) from error
        try:
            self._database.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                "CREATE TABLE IF NOT EXISTS asked AS SELECT -1 AS last;"
            )
            (self.last,) = self._database.execute("SELECT last FROM asked").fetchone()
        except sqlite3.Error as error:
            self.close()
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise self._cannot_keep(error) from error
            raise InputError(
                f'another program on this host has joined with the name "{name}" and the same nonce. '
                "Give each robot its own name, or close the other."
            ) from error

    def _cannot_keep(self, error: Exception) -> InputError:
        return InputError(
            f"{self._path}: cannot keep the count of questions: {error}. Without it a restart could give a "
            f"second answer. Set {STATE_VARIABLE} to a folder that can be written, and that is kept."
        )

    def claim(self, number: int) -> None:
        try:
            self._database.execute("UPDATE asked SET last = ?", (number,))
        except sqlite3.Error as error:
            raise self._cannot_keep(error) from error
        self.last = number

    def close(self) -> None:
        self._database.close()
