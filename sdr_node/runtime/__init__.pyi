from .autonomous.ideal_station import IdealFrame
from .autonomous.loop import AFTER_A_STEP
from .autonomous.questions import MOST_LINGER_S
from .autonomous.robot import robot_loop
from .autonomous.timed_run import TimedRun
from .commanded import messages
from .node_options import NodeOptions

__all__ = ["AFTER_A_STEP", "MOST_LINGER_S", "IdealFrame", "NodeOptions", "TimedRun", "messages", "robot_loop"]
