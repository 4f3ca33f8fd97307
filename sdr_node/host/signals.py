"""Turns a signal into an event, so that no exception cuts the powering down short."""

import signal
import threading
from queue import SimpleQueue

from sdr_node.host.system import ENDING_SIGNALS, wait_for_end_of_input


def set_on_signals(stopping: threading.Event) -> list[int]:
    """Set `stopping` on Ctrl-C or a signal to end, and return a list that takes each signal's number.

    This watches only signals. `stop_on_signals` can also watch for the end of the parent process.
    """
    caught: list[int] = []
    arrivals: SimpleQueue[None] = SimpleQueue()

    def handle(number: int, _: object) -> None:
        # This may interrupt `stopping.wait` while it holds the lock that `stopping.set` needs.
        caught.append(number)
        arrivals.put(None)

    def relay() -> None:
        arrivals.get()
        stopping.set()

    threading.Thread(target=relay, daemon=True).start()
    for number in (signal.SIGINT, *ENDING_SIGNALS):
        is_ignored = signal.getsignal(number) == signal.SIG_IGN  # as under nohup
        if number in (signal.SIGINT, signal.SIGTERM) or not is_ignored:
            signal.signal(number, handle)
    return caught


def stop_on_signals(stopping: threading.Event, attached: bool) -> None:
    """Call `set_on_signals` and, if `attached`, also set `stopping` when the parent closes standard input."""
    set_on_signals(stopping)

    def watch() -> None:
        wait_for_end_of_input()
        stopping.set()

    if attached:
        threading.Thread(target=watch, daemon=True).start()
