"""What a robot's `Node` needs of its surroundings: a process and the host's clock, or a simulation."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol

from sdr_node.values import program_messages

OnReport = Callable[[program_messages.Report], None]


class NodeLink(Protocol):
    """The program's end of the way to its node, and the time that both keep."""

    on_report: OnReport
    """Gets what the node says, perhaps in another thread. A node that has ended says `Failed`."""

    def revive(self) -> None:
        """Start the node anew if it has ended. It must not take up a question of the old one."""

    def send(self, message: program_messages.Request | program_messages.Move) -> None: ...

    def now_s(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...

    def call_later(self, seconds: float, work: Callable[[], None]) -> Callable[[], None]:
        """Have `work` done after so long. Returns what calls that off."""

    def new_future(self) -> Future[Any]:
        """A future whose `result` waits by this clock."""

    def close(self) -> None:
        """End the node, once it has passed its last proof on."""
