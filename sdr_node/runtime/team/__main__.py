"""Started by `otamax.join`, with its messages on standard input and output."""

import logging
import os
import sys

from sdr_node.errors import NodeError, RefusedError
from sdr_node.host.signals import set_on_signals
from sdr_node.runtime.team.messages import Ask, Failed, Joining, Leave, Outbox, unpack
from sdr_node.runtime.team.served import ServedNode
from sdr_node.runtime.team.unserved import UnservedNode
from sdr_node.values.program import Program

_LAST_WORDS_S = 1.0


def main() -> None:
    pipe, outbox = open(os.dup(0), "rb"), Outbox(open(os.dup(1), "wb"))  # noqa: SIM115
    os.dup2(2, 1)  # what a driver or a protocol prints is no message
    if (joining := next(unpack(pipe, Joining), None)) is None:
        return
    name = joining.names[joining.index]
    logging.basicConfig(format=f"otamax node {name.replace('%', '%%')}: %(message)s")
    program = Program(joining.program, unpack(pipe, Ask | Leave), outbox)
    try:
        node = UnservedNode(joining, program) if joining.controller is None else ServedNode(joining, program)
        set_on_signals(node.stopping)
        program.begin(node.stopping)
        node.serve()
    except NodeError as error:
        outbox.send(Failed(str(error), refused=isinstance(error, RefusedError)))
        sys.exit(2 if isinstance(error, RefusedError) else 3)
    finally:
        outbox.close(_LAST_WORDS_S)


if __name__ == "__main__":
    main()
