"""Stands in for a fork of warm_server.py, where the caller needs a process of its own: a shell, or loky.

    python -IS stand_in.py ADDRESS DESCRIPTORS WORDS...

It hands its streams and the listed descriptors to a fork that runs `python WORDS`. It passes signals on,
and ends as the fork does. If it is killed, the server kills the fork.
"""

import json
import os
import signal
import socket
import sys


def main(address, descriptors, *words):
    kept = json.loads(descriptors)
    request = {
        "words": words,
        "environment": dict(os.environ),
        "folder": os.getcwd(),
        "descriptors": [0, 1, 2, *kept],
        "new_session": False,
        "stand_in": os.getpid(),
    }
    connection = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    connection.connect("\0" + address)
    socket.send_fds(connection, [json.dumps(request).encode()], request["descriptors"])
    fork = int(connection.recv(32))
    for descriptor in kept:
        os.close(descriptor)
    passed_on = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    for number in passed_on:
        signal.signal(number, lambda number, _: os.kill(fork, number))
    status = int(connection.recv(32))
    if status < 0:
        if -status in passed_on:
            signal.signal(-status, signal.SIG_DFL)
        signal.raise_signal(-status)
    os._exit(status)


if __name__ == "__main__":
    main(*sys.argv[1:])
