from .autonomous.questions import MOST_LINGER_S
from .autonomous.timed_run import TimedRun
from .commanded import messages
from .node_options import NodeOptions

__all__ = ["MOST_LINGER_S", "NodeOptions", "TimedRun", "messages"]
